import { EtlError, messageOf, systemCode } from '../core/errors.js';

/** Writes to standard output, and waits for each piece, so that a slow reader holds the writer back. */
export async function print(pieces: Iterable<string> | AsyncIterable<string | Buffer>): Promise<void> {
  // An unhandled 'error' event would end the process. The callback of the write below gets the same error.
  if (!process.stdout.listeners('error').includes(ignore)) process.stdout.on('error', ignore);
  for await (const piece of pieces) {
    const error = await new Promise<Error | null | undefined>((resolve) => process.stdout.write(piece, resolve));
    if (error) throw outputError(error);
  }
}

/** Prints JSON Lines. With several tables, each row gets a `_table` field. */
export function printRows(table: string, objects: string[], severalTables: boolean): Promise<void> {
  const opening = severalTables ? `{"_table":${JSON.stringify(table)},` : '{';
  return print([objects.map((json) => `${opening}${json.slice(1)}\n`).join('')]);
}

function ignore(): void {}

function outputError(cause: Error): EtlError {
  const codes = { EPIPE: 'ETL_OUTPUT_CLOSED', ENOSPC: 'ETL_DISK_FULL' } as const;
  const code = codes[systemCode(cause) as keyof typeof codes] ?? 'ETL_TARGET';
  return new EtlError(code, `standard output cannot be written: ${messageOf(cause)}`, { cause });
}
