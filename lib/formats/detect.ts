import { Ascii, skipSpace } from '../core/ascii.js';
import { EtlError } from '../core/errors.js';
import { detectCsv } from './csv/detect-csv.js';
import { type Detected, type FormatHints, tokenizerOf } from './hints.js';
import type { FormatOptions } from './index.js';
import { detectJson, looksLikeJson } from './json/detect-json.js';
import { skipByteOrderMarks } from './lines.js';
import { detectRecords } from './xml/detect-records.js';

const CSV_HINTS = ['separator', 'quote', 'escape', 'header', 'skipLines', 'comment', 'nullValue', 'trim'] as const;
const TEXT: Detected<FormatOptions> = {
  format: { name: 'text', records: [] },
  description: 'plain text, a row a line',
};

const XML_START = /^<([?!]|[\p{L}_:][^\s<>@,;]*(\s|\/?>|$))/u;
const BINARY_SAMPLE_BYTES = 8192;
/** The control characters that text files use for layout, terminal colours and separators. */
const TEXT_CONTROLS = Buffer.from('\t\n\v\f\r\x01\x1b\x1e\x1f');
/** A sample is binary if it has at least this many other control characters, and at least one in so many bytes. */
const MIN_BINARY_CONTROLS = 3;
const BYTES_PER_BINARY_CONTROL = 40;

/**
 * Decides how to read an input from its first bytes, which are in UTF-8. `complete` says that `head` is the whole
 * input.
 */
export function detectFormat(head: Buffer, complete: boolean, hints: FormatHints): Detected<FormatOptions> {
  const start = skipSpace(head, skipByteOrderMarks(head, 0));
  if (start === head.length && complete && !hints.format) {
    return { format: detectCsv(head, complete, hints).format, description: 'an empty input' };
  }
  const name = hints.format ?? guessName(head, start, hints);
  if (name === 'xml') return detectXml(head, complete, hints);
  if (name === 'json') return detectJson(head, complete, hints);
  if (name === 'text') return TEXT;

  const { convincing, ...csv } = detectCsv(head, complete, hints);
  const isDeclared = name === 'csv' || CSV_HINTS.some((hint) => hints[hint] !== undefined);
  const hasCsvExtension = /\.[ct]sv(\.\w+)?$/i.test(hints.fileName ?? '');
  return convincing || isDeclared || hasCsvExtension ? csv : { ...TEXT, tentative: csv.tentative };
}

/** Returns undefined for CSV and plain text, which the caller tells apart. */
function guessName(head: Buffer, start: number, hints: FormatHints): FormatHints['format'] {
  if (XML_START.test(head.toString('utf8', start, start + 200))) return 'xml';
  if (hints.jsonLayout || looksLikeJson(head)) return 'json';
  refuseBinary(head.subarray(0, BINARY_SAMPLE_BYTES));
  const hasJsonExtension = /\.(json|jsonl|ndjson)(\.\w+)?$/i.test(hints.fileName ?? '');
  const startsWithBracket = head[start] === Ascii.OpenBrace || head[start] === Ascii.OpenBracket;
  return hasJsonExtension && startsWithBracket ? 'json' : undefined;
}

function detectXml(head: Buffer, complete: boolean, hints: FormatHints): Detected<FormatOptions> {
  const records = hints.record?.length ? hints.record : detectRecords(head, complete);
  const { keyElement, kindAttribute } = hints;
  const shown = (selector: string): string => (selector.includes('/') ? selector : `<${selector}>`);
  return {
    format: {
      name: 'xml',
      records,
      contextNames: [],
      tokenizer: tokenizerOf(hints),
      ...(keyElement && { keyElement }),
      ...(kindAttribute && { kindAttribute }),
    },
    description: records.length > 0 ? `XML with the records in ${records.map(shown).join(', ')}` : 'XML',
  };
}

function refuseBinary(sample: Buffer): void {
  const controls = sample.filter((byte) => byte < Ascii.Space && !TEXT_CONTROLS.includes(byte)).length;
  const isBinary = controls >= MIN_BINARY_CONTROLS && controls >= sample.length / BYTES_PER_BINARY_CONTROL;
  const isPdf = sample.toString('latin1', 0, 5) === '%PDF-';
  if (!isBinary && !isPdf) return;
  if (sample.toString('latin1', 0, 3) === 'ORC') {
    throw new EtlError('ETL_CORRUPT', 'ORC is not supported.', { hint: 'Export it as Parquet.' });
  }
  throw new EtlError('ETL_CORRUPT', 'the input is binary data, and not XML, JSON, CSV, plain text, Parquet or Avro.', {
    hint: 'Export it in one of those formats. If it is text, name its --encoding or its --format.',
  });
}
