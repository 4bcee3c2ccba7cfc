import { jsonRow } from '../../db/duckdb/value-sql.js';
import { inputFormat } from '../../sources/input-format.js';
import { textWriter, timeOptions } from '../output/text-writer.js';
import { type RecordFormat, recordFileReader } from '../records/record-file-reader.js';
import { scalarOptions } from '../records/scalars.js';
import type { FileFormat } from './format.js';

export const sparkJson: FileFormat = {
  reader(options, schema) {
    const multiLine = options.flag('multiLine');
    const infer = !options.flag('primitivesAsString') && options.flag('inferSchema') !== false;
    const resolveFormat: RecordFormat['resolveFormat'] = async (input, content) => {
      const isArray = /^\s*\[/.test((await content.peek(1024)).toString('utf8', 0, 1024));
      const jsonLayout = isArray ? 'array' : multiLine === undefined ? undefined : multiLine ? 'values' : 'lines';
      // As in Spark, an object is a row, also where a load would take it for a wrapper around the rows.
      return (await inputFormat(input, content, { format: 'json', jsonLayout, record: isArray ? undefined : ['.'] }))
        .format;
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
