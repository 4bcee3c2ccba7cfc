import { CommanderError } from 'commander';
import { asEtlError } from '../core/errors.js';
import { ExitStatus } from './exit-status.js';
import { ignoreClosedPipes, say } from './output.js';
import { createProgram } from './program.js';

/** Runs the command line, and returns the exit status. */
export async function main(argv: string[]): Promise<ExitStatus> {
  ignoreClosedPipes();
  let status = ExitStatus.Done;
  const program = createProgram((commandStatus) => {
    status = commandStatus;
  });
  try {
    await program.parseAsync(argv, { from: 'user' });
    return status;
  } catch (error) {
    return reportError(error);
  }
}

function reportError(thrown: unknown): ExitStatus {
  // Commander has printed its own message.
  if (thrown instanceof CommanderError) return thrown.exitCode === 0 ? ExitStatus.Done : ExitStatus.Usage;
  const { code, kind, message, hint } = asEtlError(thrown);
  if (code === 'ETL_OUTPUT_CLOSED') return ExitStatus.Done;
  const lines = code === 'ETL_INTERNAL' ? message.split('\n') : [`error: ${message}`];
  if (hint !== undefined) lines.push(hint);
  lines[lines.length - 1] += ` [${code}]`;
  say(...lines);
  return kind === 'config' ? ExitStatus.Usage : ExitStatus.Failed;
}
