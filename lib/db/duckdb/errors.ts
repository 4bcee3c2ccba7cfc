import { type ErrorCode, messageOf } from '../../core/errors.js';
import { DatabaseError } from '../errors.js';

/** DuckDB's errors have no codes, so they are classified by their messages. */
const CODES: [message: RegExp, code: ErrorCode][] = [
  [/No space left|ENOSPC|quota exceeded|file too large/i, 'ETL_DISK_FULL'],
  [/Permission denied|read-only/i, 'ETL_ACCESS'],
  [/^(Constraint|Conversion|Out of Range) Error|Malformed JSON|constraint violat/, 'ETL_REFUSED'],
  [/Could not set lock|^TransactionContext Error: .*onflict/, 'ETL_CONTENTION'],
];

export function classify(cause: unknown, label: string): DatabaseError {
  const message = messageOf(cause).split('\n')[0];
  const code = CODES.find(([pattern]) => pattern.test(message))?.[1] ?? 'ETL_TARGET';
  const hint = /set lock/.test(message) ? { hint: 'Only one process at a time can have a DuckDB file open.' } : {};
  const about = /duplicate key/i.test(message) ? 'duplicate key' : undefined;
  return new DatabaseError(code, code === 'ETL_REFUSED' ? message : `${label}: ${message}`, { cause, ...hint }, about);
}
