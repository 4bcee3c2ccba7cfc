import { EtlError } from '../core/errors.js';
import { redact } from '../core/secrets.js';
import type { Dialect } from './dialect.js';

/** Each driver is imported only when a target needs it. */
const DATABASES: [pattern: RegExp, open: (target: string) => Promise<Dialect>][] = [
  [/^(mysql|mariadb)($|:\/\/)/, async (target) => (await import('./mysql/dialect.js')).mysql(target)],
  [/^postgres(ql)?($|:\/\/)/, async (target) => (await import('./postgres/dialect.js')).postgres(target)],
  [/^(?!\w+:\/\/).+\.duckdb$/, async (target) => (await import('./duckdb/dialect.js')).duckdb(target)],
];

export async function dialectFor(target: string): Promise<Dialect> {
  const database = DATABASES.find(([pattern]) => pattern.test(target));
  if (database) return database[1](target);
  throw new EtlError('ETL_USAGE', `"${redact(target)}" is not a target.`, {
    hint: 'Use mysql://..., postgres://..., mysql, postgres, NAME.duckdb, parquet:DIR, s3://..., - or null.',
  });
}
