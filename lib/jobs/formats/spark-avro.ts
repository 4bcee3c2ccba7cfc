import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { EtlError } from '../../core/errors.js';
import { findColumn } from '../../db/duckdb/data-type.js';
import { typedValue } from '../../db/duckdb/value-sql.js';
import type { readAvro } from '../../formats/avro/read-avro.js';
import type { Input } from '../../sources/input.js';
import { BadDataHandler, corruptFileOptions } from '../records/bad-data-handler.js';
import { partitionMembers, TableLoader } from '../records/table-loader.js';
import { withSchema } from '../types/projections.js';
import type { DataFile } from './input-files.js';
import type { FileFormat } from './job-format.js';

type AvroFile = Awaited<ReturnType<typeof readAvro>>;

/** Avro with Spark's options. A load's Avro reader does the decoding. */
export const sparkAvro: FileFormat = {
  reader(options, schema) {
    const policy = corruptFileOptions(options);
    return async ({ files, partitionColumns }, context) => {
      const badData = new BadDataHandler(policy, context);
      const readable = new Map<DataFile, AvroFile['fields']>();
      for (const file of files) {
        const readFields = async ({ fields }: AvroFile): Promise<void> => {
          readable.set(file, fields);
        };
        await badData.readFile(file.input, () => withAvroFile(file.input, readFields));
      }
      const columns = (await import('./avro-schema.js')).mergeColumns([...readable.values()].flat());
      if (columns.length === 0) throw new EtlError('ETL_CORRUPT', 'none of the files is an Avro file with fields.');
      const partitionKeys = partitionColumns.filter(({ name }) => !findColumn(columns, name));
      const table = await TableLoader.fill([...columns, ...partitionKeys], context.duckdb, async (loader) => {
        for (const { input, partition } of context.explaining ? [] : readable.keys()) {
          const members = partitionMembers(partition, partitionKeys);
          const load = async ({ batches }: AvroFile): Promise<void> => {
            for await (const rows of batches) {
              for (const row of rows) loader.lines.text(`{${members}${row.slice(1)}\n`);
              await loader.flush();
            }
          };
          await badData.readFile(input, () => withAvroFile(input, load));
        }
      });
      return schema ? context.duckdb.define(withSchema(table, schema, partitionKeys)) : table;
    };
  },

  writer(options) {
    const codec = options.choice('compression', ['deflate', 'snappy', 'uncompressed', 'none']) ?? 'deflate';
    const name = [options.text('recordNamespace'), options.text('recordName') ?? 'topLevelRecord']
      .filter(Boolean)
      .join('.');
    return {
      extension: '.avro',
      async write({ sql, columns }, file, duckdb) {
        const { avroEncoder, avroValue } = await import('./avro-encoder.js');
        const { stream, toRecords } = avroEncoder(columns, name, codec);
        const values = columns.map((column) => avroValue(typedValue(column), column.type));
        let rows = 0;
        async function* records(): AsyncGenerator<unknown> {
          for await (const chunk of duckdb.stream(`SELECT ${values.join(', ')} FROM ${sql}`)) {
            rows += chunk.rowCount;
            yield* toRecords(chunk);
          }
        }
        await pipeline(records, stream, createWriteStream(file));
        return rows;
      },
    };
  },
};

async function withAvroFile(input: Input, work: (file: AvroFile) => Promise<void>): Promise<void> {
  const { readAvro } = await import('../../formats/avro/read-avro.js');
  const bytes = input.open();
  try {
    await work(await readAvro(bytes, true));
  } finally {
    bytes.destroy();
  }
}
