import { type ErrorCode, messageOf, systemCode } from '../../../core/errors.js';
import { DatabaseError } from '../dialect.js';

const DUPLICATE_KEY = [1062, 1586];
const MISSING_TABLE = 1146;

const NUMBERS: [code: ErrorCode, numbers: number[]][] = [
  ['ETL_REFUSED', [1048, 1263, 1264, 1265, 1292, 1300, 1366, 1367, 1406, 1416, 1644, 1690, 3140, 3819, 4025]],
  ['ETL_CONTENTION', [1205, 1213, 1317, 1412, 1969, 3024]],
  ['ETL_CONNECTION', [1040, 1053, 1158, 1159, 1160, 1161, 1290, 1836, 1927, 4031]],
  ['ETL_ACCESS', [1044, 1045, 1130, 1142, 1143, 1227, 1698, 3159]],
  ['ETL_DISK_FULL', [1021, 1114]],
];

export function classify(cause: unknown, label: string): DatabaseError {
  if (cause instanceof DatabaseError) return cause;
  const { errno = 0, sqlState } = cause as { errno?: number; sqlState?: string };
  const message = `${messageOf(cause).replace(/\.$/, '')}.`;
  if (sqlState === undefined) {
    const tls = /SSL|CERT|TLS|SIGNATURE/.test(systemCode(cause));
    const hint = tls ? { hint: 'Check ssl-mode and ssl-ca in the URL.' } : {};
    return new DatabaseError(tls ? 'ETL_ACCESS' : 'ETL_CONNECTION', `${label}: ${message}`, { cause, ...hint });
  }
  const listed = NUMBERS.find(([, numbers]) => numbers.includes(errno))?.[0];
  const code =
    listed ??
    (/^(22|23|45)/.test(sqlState) ? 'ETL_REFUSED' : /No space left/.test(message) ? 'ETL_DISK_FULL' : 'ETL_TARGET');
  if (code === 'ETL_REFUSED') return refusal(errno, message, cause);
  return new DatabaseError(
    code,
    `${label}: ${message}`,
    { cause },
    errno === MISSING_TABLE ? 'missing table' : undefined,
  );
}

/** The row's number is dropped from the message, since it counts in a statement that the user never sees. */
export function refusal(errno: number, message: string, cause?: unknown): DatabaseError {
  const about = DUPLICATE_KEY.includes(errno) ? 'duplicate key' : undefined;
  return new DatabaseError('ETL_REFUSED', message.replace(/ at row \d+/, ''), { cause }, about);
}
