import { CommanderError } from 'commander';
import { asEtlError } from '../core/errors.js';
import { printable } from '../telemetry/text.js';
import { ExitStatus } from './exit-status.js';
import { createProgram } from './program.js';

/** Runs the command line, and returns the exit status. */
export async function main(argv: string[]): Promise<ExitStatus> {
  // A reader of the help or the messages may leave early. Results go through `print`, which gets its own errors.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  let status = ExitStatus.Done;
  try {
    await createProgram((reported) => (status = reported)).parseAsync(argv, { from: 'user' });
    return status;
  } catch (error) {
    return report(error);
  }
}

function report(error: unknown): ExitStatus {
  if (error instanceof CommanderError) return error.exitCode === 0 ? ExitStatus.Done : ExitStatus.Usage;
  const known = asEtlError(error);
  if (known.code === 'ETL_OUTPUT_CLOSED') return ExitStatus.Done;
  const lines = [
    ...(known.code === 'ETL_INTERNAL' ? known.message.split('\n') : [`error: ${known.message}`]),
    known.hint,
  ];
  process.stderr.write(
    `${lines
      .filter((line) => line !== undefined)
      .map(printable)
      .join('\n')} [${known.code}]\n`,
  );
  return known.kind === 'config' ? ExitStatus.Usage : ExitStatus.Failed;
}
