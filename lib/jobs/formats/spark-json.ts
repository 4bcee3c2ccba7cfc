import { jsonRow } from '../../db/duckdb/value-sql.js';
import { inputFormat } from '../../sources/input-format.js';
import { textWriter, timeOptions } from '../output/text-writer.js';
import { recordFileReader, type RecordFormat } from '../records/record-file-reader.js';
import { scalarOptions } from '../records/scalars.js';
import type { FileFormat } from './job-format.js';

/** How far to look for the `[` of a top-level array. */
const PEEK_BYTES = 1024;

/** Without the option `multiLine`, the layout is detected. */
function layoutFor(multiLine: boolean | undefined): 'values' | 'lines' | undefined {
  if (multiLine === undefined) return undefined;
  return multiLine ? 'values' : 'lines';
}

/** JSON with Spark's options and defaults. A load's JSON reader does the parsing. */
export const sparkJson: FileFormat = {
  reader(options, schema) {
    const multiLine = options.flag('multiLine');
    const infer = !options.flag('primitivesAsString') && options.flag('inferSchema') !== false;
    const resolveFormat: RecordFormat['resolveFormat'] = async (input, content) => {
      const head = (await content.peek(PEEK_BYTES)).toString('utf8', 0, PEEK_BYTES);
      // As in Spark, a top-level object is a row, even where a load would take it for a wrapper around the rows.
      const hints = /^\s*\[/.test(head)
        ? ({ jsonLayout: 'array' } as const)
        : { jsonLayout: layoutFor(multiLine), record: ['.'] };
      return (await inputFormat(input, content, { format: 'json', ...hints })).format;
    };
    return recordFileReader(
      { typing: { scalars: scalarOptions(options), infer, spark: 'nested' }, schema, resolveFormat },
      options,
    );
  },

  writer(options) {
    const style = timeOptions(options);
    const keepNulls = !options.flag('ignoreNullFields');
    return textWriter('.json', options, (table, duckdb) => ({
      lines: duckdb.lines(jsonRow(table.columns, style, keepNulls), table),
    }));
  },
};
