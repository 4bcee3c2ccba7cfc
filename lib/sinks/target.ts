import { EtlError } from '../core/errors.js';
import { redact } from '../core/secrets.js';
import { NullSink } from './null-sink.js';
import type { Sink, SinkOptions } from './sink.js';
import type { Dialect } from './sql/dialect.js';
import { printRows } from './standard-output.js';

/** Each driver is imported only when a target needs it. */
const DATABASES: [pattern: RegExp, open: (target: string) => Promise<Dialect>][] = [
  [/^(mysql|mariadb)($|:\/\/)/, async (target) => (await import('./sql/mysql/dialect.js')).mysql(target)],
  [/^postgres(ql)?($|:\/\/)/, async (target) => (await import('./sql/postgres/dialect.js')).postgres(target)],
  [/^(?!\w+:\/\/).+\.duckdb$/, async (target) => (await import('./sql/duckdb/dialect.js')).duckdb(target)],
];

export async function dialectFor(target: string): Promise<Dialect> {
  const database = DATABASES.find(([pattern]) => pattern.test(target));
  if (database) return database[1](target);
  throw new EtlError('ETL_USAGE', `"${redact(target)}" is not a target.`, {
    hint: 'Use mysql://..., postgres://..., mysql, postgres, NAME.duckdb, parquet:DIR, s3://..., - or null.',
  });
}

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
