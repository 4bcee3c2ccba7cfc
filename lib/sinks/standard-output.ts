import { EtlError, messageOf, systemCode } from '../core/errors.js';

/** Writes at the pace of the reader. */
export async function print(pieces: Iterable<string> | AsyncIterable<string | Buffer>): Promise<void> {
  // Each write's callback gets the error too, and deals with it.
  if (!process.stdout.listeners('error').includes(ignore)) process.stdout.on('error', ignore);
  for await (const piece of pieces) {
    const error = await new Promise<Error | null | undefined>((resolve) => process.stdout.write(piece, resolve));
    if (error) throw outputError(error);
  }
}

/** Prints JSON Lines. Among several tables, each row says which is its own. */
export function printRows(table: string, objects: string[], several: boolean): Promise<void> {
  const opening = several ? `{"_table":${JSON.stringify(table)},` : '{';
  return print([objects.map((json) => `${opening}${json.slice(1)}\n`).join('')]);
}

function ignore(): void {}

function outputError(cause: Error): EtlError {
  const codes = { EPIPE: 'ETL_OUTPUT_CLOSED', ENOSPC: 'ETL_DISK_FULL' } as const;
  const code = codes[systemCode(cause) as keyof typeof codes] ?? 'ETL_TARGET';
  return new EtlError(code, `standard output cannot be written: ${messageOf(cause)}`, { cause });
}
