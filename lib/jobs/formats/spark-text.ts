import { EtlError } from '../../core/errors.js';
import { type Column, TEXT_TYPE } from '../../db/duckdb/data-type.js';
import { textSql, typedValue } from '../../db/duckdb/value-sql.js';
import { textWriter } from '../output/text-writer.js';
import { recordFileReader } from '../records/record-file-reader.js';
import { scalarOptions } from '../records/scalars.js';
import type { FileFormat } from './job-format.js';
import { SparkOptions } from './spark-options.js';

/** Spark's `text` format: each line is a row with one column, `value`. */
export const sparkText: FileFormat = {
  reader(options, schema = [{ name: 'value', type: TEXT_TYPE }]) {
    const typing = { scalars: scalarOptions(new SparkOptions()), infer: false };
    const lineColumn = [{ ...onlyColumn(schema), key: 'line' }];
    return recordFileReader(
      { typing, schema: lineColumn, resolveFormat: async () => ({ name: 'text', records: [] }) },
      options,
    );
  },

  writer(options) {
    return textWriter('.txt', options, (table, duckdb) => {
      const column = onlyColumn(table.columns);
      return { lines: duckdb.lines(`coalesce(${textSql(typedValue(column), column.type, {})}, '')`, table) };
    });
  },
};

function onlyColumn<Each extends Column>(columns: Each[]): Each {
  if (columns.length === 1) return columns[0];
  throw new EtlError('ETL_JOB', `a text file has one column, not ${columns.length}.`, {
    hint: 'Select one, or use CSV.',
  });
}
