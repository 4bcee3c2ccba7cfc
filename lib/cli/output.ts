/** Everything that the commands print goes through here: results to standard output, messages to standard error. */
import { print } from '../sinks/standard-output.js';
import { type Log, type LogOptions, openLog } from '../telemetry/logger.js';
import { ProgressPrinter } from '../telemetry/progress.js';
import { jsonLine, printable } from '../telemetry/text.js';

export { print };

export function printLines(lines: string[]): Promise<void> {
  return print(lines.map((line) => `${printable(line)}\n`));
}

export function printJson(value: object): Promise<void> {
  return print([jsonLine(value)]);
}

export function printsToTerminal(): boolean {
  return process.stdout.isTTY;
}

export function say(...lines: string[]): void {
  process.stderr.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

/** For a command whose messages share standard error with a progress bar. */
export function openConsole(): ProgressPrinter {
  return new ProgressPrinter(process.stderr);
}

/** For a command that runs as a service. */
export function openServiceLog(options: LogOptions): Promise<Log> {
  return openLog(process.stderr, options);
}

/** A reader of the help or the messages may close its pipe early. `print` still sees the errors of its own writes. */
export function ignoreClosedPipes(): void {
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
}
