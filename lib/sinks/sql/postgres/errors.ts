import { type ErrorCode, messageOf, systemCode } from '../../../core/errors.js';
import { DatabaseError } from '../dialect.js';
import { pg } from './driver.js';

const CODES: [sqlState: RegExp, code: ErrorCode][] = [
  [/^(22|23|P0001|54000|44000)/, 'ETL_REFUSED'],
  [/^(40001|40P01|55P03|57014)/, 'ETL_CONTENTION'],
  [/^(08|57P0|53300|25P03|25006)/, 'ETL_CONNECTION'],
  [/^(28|42501)/, 'ETL_ACCESS'],
  [/^53100/, 'ETL_DISK_FULL'],
];

export function classify(cause: unknown, label: string): DatabaseError {
  if (!(cause instanceof pg.DatabaseError)) {
    const refusal = /password|SASL|SSL|certificate/i.test(messageOf(cause)) && !/^E[A-Z]+$/.test(systemCode(cause));
    const hint = refusal ? { hint: 'Check the password, and sslmode and sslrootcert in the URL.' } : {};
    return new DatabaseError(refusal ? 'ETL_ACCESS' : 'ETL_CONNECTION', `${label}: ${messageOf(cause)}.`, {
      cause,
      ...hint,
    });
  }
  const state = cause.code ?? '';
  const code = CODES.find(([pattern]) => pattern.test(state))?.[1] ?? 'ETL_TARGET';
  const about = state === '23505' ? 'duplicate key' : state === '42P01' ? 'missing table' : undefined;
  const column = /, column ([^:]+):/.exec(cause.where ?? '')?.[1];
  const detail = `${cause.message}${column ? ` (column ${column})` : ''}.${cause.detail ? ` ${cause.detail.slice(0, 300)}` : ''}`;
  return new DatabaseError(code, code === 'ETL_REFUSED' ? detail : `${label}: ${detail}`, { cause }, about);
}
