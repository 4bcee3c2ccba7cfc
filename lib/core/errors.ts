/**
 * What the engine does about an error: `config` stops with exit status 2, `record` rejects one record, `transient` is
 * retried, `input` fails the file, and `fatal` fails the run.
 */
export type ErrorKind = 'config' | 'record' | 'transient' | 'input' | 'fatal';

export const ERROR_CODES = {
  ETL_USAGE: ['config', 'An option or argument is wrong.'],
  ETL_PIPELINE: ['config', 'The pipeline file has a mistake.'],
  ETL_JOB: ['config', 'The job file has a mistake, or asks for what is not supported.'],
  ETL_SQL: ['config', 'SQL cannot be parsed, or names what does not exist.'],
  ETL_NO_INPUT: ['config', 'An input does not exist or cannot be opened.'],
  ETL_NO_RECORDS: ['config', 'The input holds no record of the given name.'],
  ETL_SCHEMA: ['config', 'A table in the target does not fit the pipeline.'],
  ETL_MALFORMED: ['record', 'A record is not well-formed.'],
  ETL_ENCODING: ['record', 'A record holds bytes that are not valid in its encoding.'],
  ETL_CAST: ['record', 'A value does not fit the type of its column.'],
  ETL_REQUIRED: ['record', 'A key or a required value is missing.'],
  ETL_FUNCTION: ['record', 'A cleaning function threw an error.'],
  ETL_REFERENCE: ['record', 'A value refers to a row that does not exist.'],
  ETL_REFUSED: ['record', 'The database refuses a row, or would alter it.'],
  ETL_LIMIT: ['record', 'A record is past a limit.'],
  ETL_CONNECTION: ['transient', 'A server cannot be reached, or the connection was lost.'],
  ETL_CONTENTION: ['transient', 'A deadlock or a lock time-out ended the transaction.'],
  ETL_CORRUPT: ['input', 'The input is truncated, or broken outside its records.'],
  ETL_CHANGED: ['fatal', 'The input differs from the one that an unfinished load had read.'],
  ETL_DESTRUCTIVE: ['fatal', 'An overwrite or an undo would delete rows that it was not meant to.'],
  ETL_EVOLVE: ['fatal', 'A record has data that its tables have no place for, under `--evolve fail`.'],
  ETL_CONFLICT: ['fatal', 'Another process has committed the same range of the input.'],
  ETL_ACCESS: ['fatal', 'A server refuses the credentials, or a privilege is missing.'],
  ETL_DISK_FULL: ['fatal', 'There is no space left.'],
  ETL_SOURCE: ['fatal', 'A database that is being read reported another error.'],
  ETL_INVALID: ['fatal', 'A table that is being extracted breaks one of its rules.'],
  ETL_TARGET: ['fatal', 'The target reported another error.'],
  ETL_STORAGE: ['fatal', 'A disk, a file server or a bucket reported another error.'],
  ETL_QUERY: ['fatal', 'A query failed while it ran.'],
  ETL_EXISTS: ['fatal', 'The output of a job exists, and may not be replaced.'],
  ETL_VERSION: ['fatal', 'The target was written by a newer etl-stream, or a worker has another version.'],
  ETL_QUEUE: ['fatal', 'The workers could not finish a job.'],
  ETL_TOO_MANY_ERRORS: ['fatal', 'More records were bad than `--max-errors` allows.'],
  ETL_CRASHED: ['fatal', 'The daemon died several times at the same place in a file.'],
  ETL_STOPPED: ['fatal', 'The load was interrupted, and can be resumed.'],
  ETL_CALLBACK: ['fatal', 'A callback that was given to the library threw an error, or rejected.'],
  ETL_OUTPUT_CLOSED: ['fatal', 'The reader of standard output has gone.'],
  ETL_INTERNAL: ['fatal', 'A fault in etl-stream itself.'],
} as const satisfies Record<string, readonly [ErrorKind, string]>;

export type ErrorCode = keyof typeof ERROR_CODES;

/** Byte offsets count the input after decompression and decoding to UTF-8. Lines start at 1. */
export interface Position {
  source: string;
  line?: number;
  byte?: number;
}

/** An error as plain data, which is cheap to create for each bad record and can be sent between threads. */
export interface Problem {
  code: ErrorCode;
  reason: string;
  hint?: string;
  /** Only the start of the record's text was kept, so the record must not be loaded from that text. */
  isTruncated?: boolean;
}

export class EtlError extends Error implements Problem {
  override readonly name = 'EtlError';
  readonly hint: string | undefined;
  readonly position: Position | undefined;

  constructor(
    readonly code: ErrorCode,
    readonly reason: string,
    details: { hint?: string; position?: Position; cause?: unknown } = {},
  ) {
    super(details.position ? `${formatPosition(details.position)}: ${reason}` : reason, { cause: details.cause });
    this.hint = details.hint;
    this.position = details.position;
  }

  static of(problem: Problem, position?: Position): EtlError {
    return new EtlError(problem.code, problem.reason, { hint: problem.hint, position });
  }

  get kind(): ErrorKind {
    return ERROR_CODES[this.code][0];
  }
}

/** Thrown for one bad record. It does not extend Error, because a stack trace costs more than reading the record. */
export class BadRecord implements Problem {
  constructor(
    readonly code: ErrorCode,
    readonly reason: string,
    readonly hint?: string,
  ) {}
}

export function formatPosition({ source, line, byte }: Position): string {
  const lineText = line === undefined ? '' : ` line ${formatCount(line)}`;
  return `${source}${lineText}${byte === undefined ? '' : ` (byte ${formatCount(byte)})`}`;
}

export function formatCount(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',');
}

const MAX_QUOTED_LENGTH = 80;

/** A user's value as it appears in a message: quoted, and truncated if it is long. */
export function quoteValue(value: string): string {
  return JSON.stringify(value.length > MAX_QUOTED_LENGTH ? `${value.slice(0, MAX_QUOTED_LENGTH - 3)}...` : value);
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

export function hasKind(error: unknown, kind: ErrorKind): error is EtlError {
  return error instanceof EtlError && error.kind === kind;
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): boolean {
  return error instanceof EtlError && codes.includes(error.code);
}

/** An error that is not an EtlError is a bug in etl-stream, so its stack trace becomes the message. */
export function asEtlError(error: unknown): EtlError {
  if (error instanceof EtlError) return error;
  return new EtlError('ETL_INTERNAL', (error as Error | undefined)?.stack ?? String(error), { cause: error });
}

/** The `code` that Node and the drivers put on their errors, or an empty string. */
export function systemCode(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : '';
}
