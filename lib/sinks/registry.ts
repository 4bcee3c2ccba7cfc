import { EtlError } from '../core/errors.js';
import { inSchema } from '../db/in-schema.js';
import { dialectFor } from '../db/registry.js';
import { NullSink } from './null-sink.js';
import type { Sink, SinkOptions } from './sink.js';
import { printRows } from './standard-output.js';

/** The folder or URL of a Parquet target, or undefined for any other target. */
export function lakeOf(target: string): string | undefined {
  if (target === 'parquet:')
    throw new EtlError('ETL_USAGE', 'parquet: needs a folder.', { hint: 'Write parquet:DIR.' });
  if (target.startsWith('parquet:')) return target.slice('parquet:'.length);
  return target.startsWith('s3://') ? target : undefined;
}

/** Each sink is imported only when a target needs it, to keep start-up fast. */
export async function createSink(target: string, options: SinkOptions): Promise<Sink> {
  if (target === 'null') return new NullSink();
  if (target === '-') {
    const { JsonSink } = await import('./json-sink.js');
    return new JsonSink('standard output', printRows, options);
  }
  const lake = lakeOf(target);
  if (lake !== undefined) {
    const { openStore } = await import('../storage/open-store.js');
    const root = await openStore(lake);
    const { ParquetSink } = await import('./parquet/parquet-sink.js');
    return new ParquetSink(root, options);
  }
  const [dialect, { SqlSink }] = await Promise.all([dialectFor(target), import('./sql/sql-sink.js')]);
  const shared = options.connections?.through(target, dialect) ?? dialect;
  return new SqlSink(
    dialect.targetLabel ?? dialect.label,
    options.schema === undefined ? shared : inSchema(shared, options.schema),
    options,
  );
}
