import type { Limits } from '../core/limits.js';
import { Names } from '../core/names.js';
import { RecordTree } from '../core/record-tree.js';
import type { BoundaryGuess, RecordReader } from './reader.js';
import { xmlBoundaryGuess } from './xml/boundary.js';
import { type XmlOptions, XmlReader } from './xml/xml-reader.js';

/** A format with all that was decided about how to read it. Plain data, so that it can go to a worker. */
export type FormatOptions = XmlOptions;

export function createReader(format: FormatOptions, limits: Limits): { reader: RecordReader; tree: RecordTree } {
  const tree = new RecordTree(new Names(format.name === 'xml'));
  return { reader: new XmlReader(tree, format, limits), tree };
}

export function boundaryGuess(format: FormatOptions): BoundaryGuess {
  return xmlBoundaryGuess(format.records);
}
