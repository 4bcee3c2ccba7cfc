import { createInterface } from 'node:readline';
import { EtlError } from '../core/errors.js';
import { printable } from '../telemetry/text.js';

/**
 * Returns if the user agrees, with `--yes` or on a terminal, to what the command has just shown. Otherwise it throws,
 * for exit status 2.
 */
export async function confirm(question: string, yes: boolean | undefined): Promise<void> {
  if (yes) return;
  const hasTerminal = process.stdin.isTTY && process.stderr.isTTY;
  if (hasTerminal && /^y(es)?$/i.test((await ask(`${printable(question)} [y/N] `)).trim())) return;
  throw new EtlError('ETL_USAGE', 'nothing was changed.', { hint: hasTerminal ? undefined : 'Add --yes to go ahead.' });
}

/** The end of the input counts as an empty answer. */
async function ask(prompt: string): Promise<string> {
  process.stderr.write(prompt);
  const lines = createInterface({ input: process.stdin });
  try {
    for await (const line of lines) return line;
    return '';
  } finally {
    lines.close();
  }
}
