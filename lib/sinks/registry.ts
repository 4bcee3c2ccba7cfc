import { EtlError } from '../core/errors.js';
import { dialectFor } from '../db/registry.js';
import { NullSink } from './null-sink.js';
import type { Sink, SinkOptions } from './sink.js';
import { printRows } from './standard-output.js';

/** The folder or URL of a target that is Parquet files. */
export function lakeOf(target: string): string | undefined {
  if (target === 'parquet:')
    throw new EtlError('ETL_USAGE', 'parquet: needs a folder.', { hint: 'Write parquet:DIR.' });
  return target.startsWith('parquet:') ? target.slice('parquet:'.length) : /^s3:\/\//.test(target) ? target : undefined;
}

export async function createSink(target: string, options: SinkOptions): Promise<Sink> {
  if (target === 'null') return new NullSink();
  if (target === '-') return new (await import('./json-sink.js')).JsonSink('standard output', printRows, options);
  const lake = lakeOf(target);
  if (lake !== undefined) {
    const root = await (await import('../storage/open-store.js')).openStore(lake);
    return new (await import('./parquet/parquet-sink.js')).ParquetSink(root, options);
  }
  const [dialect, { SqlSink }] = await Promise.all([dialectFor(target), import('./sql/sql-sink.js')]);
  return new SqlSink(dialect.label, options.connections?.through(target, dialect) ?? dialect, options);
}
