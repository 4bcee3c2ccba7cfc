import { pipeline } from 'node:stream/promises';
import { EtlError } from '../core/errors.js';
import { outputError } from '../sinks/json-lines-sink.js';
import { printable } from '../telemetry/text.js';

/** Writes to standard output at the pace of its reader. */
export async function print(pieces: Iterable<string> | AsyncIterable<string | Buffer>): Promise<void> {
  await pipeline(pieces, process.stdout, { end: false }).catch((error: Error) => {
    throw error instanceof EtlError || !('syscall' in error) ? error : outputError(error);
  });
}

export function printLines(lines: string[]): Promise<void> {
  return print(lines.map((line) => `${printable(line)}\n`));
}

export function say(message: string): void {
  process.stderr.write(`${printable(message)}\n`);
}
