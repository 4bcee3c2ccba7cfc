import { type ErrorCode, messageOf } from '../../core/errors.js';
import { CONNECTION_LIMIT_HINT } from '../connecting.js';
import { DatabaseError } from '../errors.js';
import { pg } from './driver.js';

export const NOT_AUTHORIZED = '28000';
export const TOO_MANY_CONNECTIONS = '53300';
const QUERY_CANCELED = '57014';
/**
 * A row-level policy that refuses a row gives the same SQLSTATE as a missing privilege. Only the routine that reports
 * the error differs.
 */
const ROW_POLICY_CHECK = 'ExecWithCheckOptions';

/** Some types, such as hstore and tsquery, report a bad value as an error of syntax or an internal error. */
const INPUT_ERROR = /^(42|0A|XX000)/;

const HINTS: Record<string, { hint: string } | undefined> = {
  [NOT_AUTHORIZED]: {
    hint:
      'Check the user, and that pg_hba.conf has a line for this host, user and database. ' +
      'A hostssl line needs TLS, and a hostnossl line forbids it: sslmode=prefer tries both.',
  },
  [QUERY_CANCELED]: { hint: 'If a statement_timeout in the URL or in PGOPTIONS ended the statement, raise it.' },
  [TOO_MANY_CONNECTIONS]: { hint: CONNECTION_LIMIT_HINT },
};

const CREATION_HINT = {
  hint:
    'A load creates its _etl_ tables, and any missing table, in the first schema of the search path. ' +
    'Run GRANT USAGE, CREATE ON SCHEMA for this user, or put a schema of its own first: options=-csearch_path%3DNAME,public.',
};

const RECOVERABLE: Record<string, DatabaseError['about']> = {
  '23505': 'duplicate key',
  '42P01': 'missing table',
  '42P07': 'name taken',
  '42710': 'name taken',
};
/** The detail of an error may quote a whole row. */
const LONGEST_DETAIL = 300;

const CODES: [sqlState: RegExp, code: ErrorCode][] = [
  [/^(22|23|P0001|54000|44000)/, 'ETL_REFUSED'],
  [/^(40001|40P01|55P03|57014)/, 'ETL_CONTENTION'],
  [/^(08|57P0|53300|25P03|25006)/, 'ETL_CONNECTION'],
  [/^(28|42501)/, 'ETL_ACCESS'],
  [/^53100/, 'ETL_DISK_FULL'],
];

export function classify(cause: unknown, label: string): DatabaseError {
  if (cause instanceof DatabaseError) return cause;
  if (!(cause instanceof pg.DatabaseError))
    return new DatabaseError('ETL_CONNECTION', `${label}: ${messageOf(cause)}.`, { cause });
  const state = cause.code ?? '';
  const listed = CODES.find(([pattern]) => pattern.test(state))?.[1] ?? 'ETL_TARGET';
  // Postgres names the column of a failed COPY only in the text of the error's context.
  const column = /, column ([^:]+):/.exec(cause.where ?? '')?.[1];
  const isBadValue = column !== undefined && listed === 'ETL_TARGET' && INPUT_ERROR.test(state);
  const code = isBadValue || cause.routine === ROW_POLICY_CHECK ? 'ETL_REFUSED' : listed;
  const summary = column ? `${cause.message} (column ${column}).` : `${cause.message}.`;
  const detail = cause.detail ? `${summary} ${cause.detail.slice(0, LONGEST_DETAIL)}` : summary;
  return new DatabaseError(
    code,
    code === 'ETL_REFUSED' ? detail : `${label}: ${detail}`,
    { cause, ...(isCreationDenied(cause) ? CREATION_HINT : HINTS[state]) },
    RECOVERABLE[state],
  );
}

/** A schema that the user may not use is skipped on the search path, which may leave none. */
function isCreationDenied({ message }: Error): boolean {
  return /^(permission denied for schema|no schema has been selected)/.test(message);
}
