import type { EnvelopeOptions } from '../parts.js';

/** A stored format, as part of FormatOptions: do not rename the properties. */
export interface JsonOptions {
  name: 'json';
  /** The paths of the arrays or maps under keys, such as `data/items`. In a key, `~1` is `/` and `~0` is `~`. */
  records: string[];
  /**
   * The records are top-level values, one to a line (`lines`) or laid out in any way (`values`), or they are the items
   * of arrays, or the members of objects (`map`).
   */
  layout: 'lines' | 'values' | 'array' | 'map';
  /** Names for the items of records that are arrays. A record of just these names is a header, and is skipped. */
  columnNames?: string[];
  /** The column at which every record begins its line, if there is one. It marks the end of a broken record. */
  indent?: number;
  tokenizer: 'scanner' | 'sax';
  envelope?: EnvelopeOptions;
}

/** Adds a key to a path, escaped as in a JSON Pointer. The empty key is written `~`. */
export function childPath(path: string, key: string): string {
  return (path && `${path}/`) + (key.replaceAll('~', '~0').replaceAll('/', '~1') || '~');
}
