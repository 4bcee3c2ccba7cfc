import type { Limits } from '../core/limits.js';
import { Names } from '../core/names.js';
import { RecordTree } from '../core/record-tree.js';
import type { ReferenceParser } from './base-reader.js';
import { csvBoundaryGuess } from './csv/boundary.js';
import { CsvPartReader } from './csv/csv-part-reader.js';
import { type CsvOptions, CsvReader } from './csv/csv-reader.js';
import { jsonBoundaryGuess } from './json/boundary.js';
import { JsonPartReader } from './json/json-part-reader.js';
import { JsonReader } from './json/json-reader.js';
import type { JsonOptions } from './json/options.js';
import { lastLineStart } from './lines.js';
import type { EnvelopeOptions } from './parts.js';
import type { BoundaryGuess, RecordReader } from './reader.js';
import { type TextOptions, TextReader } from './text/text-reader.js';
import { xmlBoundaryGuess } from './xml/boundary.js';
import { XmlPartReader } from './xml/xml-part-reader.js';
import { type XmlOptions, XmlReader } from './xml/xml-reader.js';

/**
 * A format with every decision about how to read it, as plain data that can be sent to a worker. A stored format: the
 * ledger keeps it as JSON, to replay rejects. Do not rename the properties.
 */
export type FormatOptions = XmlOptions | JsonOptions | CsvOptions | TextOptions;

export function envelopeOf(format: FormatOptions): EnvelopeOptions | undefined {
  return 'envelope' in format ? format.envelope : undefined;
}

export interface OpenReader {
  reader: RecordReader;
  tree: RecordTree;
}

/** Creates a reader. For JSON and CSV it uses the byte scanner alone, unless `referenceFor` is given. */
export function createReader(
  format: FormatOptions,
  limits: Limits,
  referenceFor?: (tree: RecordTree) => ReferenceParser,
): OpenReader {
  const tree = new RecordTree(new Names(format.name === 'xml'));
  switch (format.name) {
    case 'xml':
      return { reader: new (format.envelope?.stored ? XmlPartReader : XmlReader)(tree, format, limits), tree };
    case 'json': {
      const Reader = format.envelope?.stored ? JsonPartReader : JsonReader;
      return { reader: new Reader(tree, format, limits, referenceFor?.(tree)), tree };
    }
    case 'csv': {
      const Reader = format.envelope?.stored ? CsvPartReader : CsvReader;
      return { reader: new Reader(tree, format, limits, referenceFor?.(tree)), tree };
    }
    case 'text':
      return { reader: new TextReader(tree, limits), tree };
  }
}

/** Like `createReader`, but first loads the reference tokenizer if the format asks for it. */
export async function openReader(format: FormatOptions, limits: Limits): Promise<OpenReader> {
  if (format.name === 'json' && format.tokenizer === 'sax') {
    return createReader(format, limits, (await import('./json/reference.js')).jsonReference);
  }
  if (format.name === 'csv' && format.tokenizer === 'sax') {
    const { csvReference } = await import('./csv/reference.js');
    return createReader(format, limits, (tree) => csvReference(tree, format));
  }
  return createReader(format, limits);
}

export function boundaryGuess(format: FormatOptions): BoundaryGuess {
  switch (format.name) {
    case 'xml':
      return xmlBoundaryGuess(format.records);
    case 'json':
      return jsonBoundaryGuess(format);
    case 'csv':
      return csvBoundaryGuess(format);
    case 'text':
      return (bytes) => lastLineStart(bytes);
  }
}
