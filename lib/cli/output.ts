import { print } from '../sinks/standard-output.js';
import { printable } from '../telemetry/text.js';

export function printLines(lines: string[]): Promise<void> {
  return print(lines.map((line) => `${printable(line)}\n`));
}

export function say(message: string): void {
  process.stderr.write(`${printable(message)}\n`);
}
