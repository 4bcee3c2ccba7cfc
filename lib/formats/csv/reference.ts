import { parse } from 'csv-parse/sync';
import { Flag, Node, type RecordTree } from '../../core/record-tree.js';
import type { ReferenceParser } from '../base-reader.js';
import type { CsvOptions } from './csv-reader.js';

/** Assembles a row with csv-parse. */
export function csvReference(tree: RecordTree, options: CsvOptions): ReferenceParser {
  const { separator, quote, escape, nullValue, trim, columns } = options;
  const { text, names } = tree;
  return (record) => {
    const rows = parse(record, {
      delimiter: separator,
      record_delimiter: ['\r\n', '\n', '\r'],
      quote: quote || false,
      escape: escape || null,
      relax_quotes: true,
      trim,
      cast: (value, { quoting }) => (!quoting && (value === '' || value === nullValue) ? null : value),
    }) as (string | null)[][];
    if (options.trailingSeparator && rows[0]?.[columns.length] === null) rows[0].pop();
    if (rows.length !== 1 || rows[0].length !== columns.length) throw new Error('the row has other fields.');
    const root = tree.add(names.idOf(''), Node.Document, Flag.Branch, 0, 0);
    rows[0].forEach((value, index) => {
      const start = text.length;
      text.text(value ?? '');
      tree.add(names.idOf(columns[index]), root, value === null ? Flag.Null : 0, start, text.length);
    });
    tree.close(root);
  };
}
