import { constants } from 'node:os';
import { type ErrorCode, messageOf, systemCode } from '../../core/errors.js';
import { CONNECTION_LIMIT_HINT } from '../connecting.js';
import { DatabaseError } from '../errors.js';

const DUPLICATE_KEY = [1062, 1586];
const MISSING_TABLE = 1146;
const NAME_TAKEN = [1061, 1823, 1826];
const CONNECTION_LIMIT = [1040, 1203, 1226];
const SECURE_TRANSPORT_REQUIRED = 3159;
/** A column cannot be widened, because an index has all of it. */
const INDEX_TOO_LONG = [1071, 1170];
const NO_PUBLIC_KEY = 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED';

const NUMBERS: [code: ErrorCode, numbers: number[]][] = [
  [
    'ETL_REFUSED',
    [1048, 1263, 1264, 1265, 1292, 1300, 1366, 1367, 1369, 1406, 1416, 1526, 1644, 1690, 3140, 3819, 4025],
  ],
  ['ETL_CONTENTION', [1205, 1213, 1317, 1412, 1969, 3024]],
  ['ETL_CONNECTION', [...CONNECTION_LIMIT, 1053, 1158, 1159, 1160, 1161, 1290, 1836, 1927, 4031]],
  ['ETL_ACCESS', [1044, 1045, 1130, 1142, 1143, 1227, 1698, SECURE_TRANSPORT_REQUIRED]],
  ['ETL_DISK_FULL', [1021, 1114]],
];

export function classify(cause: unknown, label: string): DatabaseError {
  if (cause instanceof DatabaseError) return cause;
  const { errno = 0, sqlState } = cause as { errno?: number; sqlState?: string };
  const message = `${messageOf(cause).replace(/\.$/, '')}.`;
  if (sqlState === undefined) return driverError(cause, label, message);
  const code = codeOf(errno, sqlState, message);
  if (code === 'ETL_REFUSED') return refusal(errno, message, cause);
  return new DatabaseError(
    code,
    `${label}: ${message}`,
    { cause, ...hintFor(errno) },
    errno === MISSING_TABLE ? 'missing table' : isNameTaken(errno, message) ? 'name taken' : undefined,
  );
}

/** For a foreign key's name, MariaDB gives only InnoDB's error for a duplicate. */
function isNameTaken(errno: number, message: string): boolean {
  return NAME_TAKEN.includes(errno) || message.includes('errno: 121');
}

function codeOf(errno: number, sqlState: string, message: string): ErrorCode {
  const listed = NUMBERS.find(([, numbers]) => numbers.includes(errno));
  if (listed) return listed[0];
  if (/^(22|23|45)/.test(sqlState)) return 'ETL_REFUSED';
  // A full disk comes under many error numbers, with the system's text in the server's message.
  return /No space left/.test(message) ? 'ETL_DISK_FULL' : 'ETL_TARGET';
}

/** Whether a login failed only because its connection was in plain text. */
export function needsTls(cause: unknown): boolean {
  return systemCode(cause) === NO_PUBLIC_KEY || (cause as { errno?: number }).errno === SECURE_TRANSPORT_REQUIRED;
}

function hintFor(errno: number): { hint?: string } {
  if (CONNECTION_LIMIT.includes(errno)) return { hint: CONNECTION_LIMIT_HINT };
  if (INDEX_TOO_LONG.includes(errno))
    return { hint: 'If you have indexed the column, index only its start, as in name(100).' };
  if (errno !== SECURE_TRANSPORT_REQUIRED) return {};
  return { hint: 'The server accepts only TLS. Set ssl-mode=REQUIRED in the URL, or MYSQL_SSL_MODE=REQUIRED.' };
}

/** An error that the server did not send. */
function driverError(cause: unknown, label: string, message: string): DatabaseError {
  const denied = (reason: string, hint: string): DatabaseError =>
    new DatabaseError('ETL_ACCESS', `${label}: ${reason}`, { cause, hint });
  const code = systemCode(cause);
  if (code === NO_PUBLIC_KEY) {
    // The server gives the same answer to a wrong password as to a password that it has not cached.
    return denied(
      'either the password is wrong, or the server needs TLS or its RSA public key to check it.',
      'Check the password. Then use TLS, or name a copy of the key with server-public-key-path=FILE in the URL. ' +
        'On a network that you trust, get-server-public-key=true fetches the key. ' +
        'The variables are MYSQL_SERVER_PUBLIC_KEY_PATH and MYSQL_GET_SERVER_PUBLIC_KEY.',
    );
  }
  if (code === 'HANDSHAKE_NO_SSL_SUPPORT') {
    return denied(
      'the server does not offer TLS.',
      'Turn TLS on in the server, or set ssl-mode=PREFERRED in the URL, or MYSQL_SSL_MODE=PREFERRED.',
    );
  }
  if (code === 'HANDSHAKE_SSL_ERROR' && !isSocketError(cause as Error))
    return denied(message, 'Check ssl-mode and ssl-ca in the URL, or MYSQL_SSL_MODE and MYSQL_SSL_CA.');
  return new DatabaseError('ETL_CONNECTION', `${label}: ${message}`, { cause });
}

/**
 * The driver overwrites the code of any error in the TLS handshake, so a network error is recognised by fields that
 * Node puts only on the errors of a socket.
 */
function isSocketError(error: Error): boolean {
  return 'localAddress' in error || ('errno' in error && error.errno !== -constants.errno.EPROTO);
}

/**
 * The error for a row that the server refuses. The row's number is removed from the server's message, since it refers
 * to a statement that the user never sees.
 */
export function refusal(errno: number, message: string, cause?: unknown): DatabaseError {
  const about = DUPLICATE_KEY.includes(errno) ? 'duplicate key' : undefined;
  return new DatabaseError('ETL_REFUSED', message.replace(/ at row \d+/, ''), { cause }, about);
}
