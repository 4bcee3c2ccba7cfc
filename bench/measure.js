// Times whole processes.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { program } from '../test/support/programs.js';

export const quote = (word) => `'${word.replaceAll("'", "'\\''")}'`;

/** The shell command for etl-stream. GNU time notes its peak memory, so that a pipe's other end does not count. */
export function etl(...words) {
  return [
    program('time', 'time'),
    '-f',
    '%M',
    '-o',
    PEAK_FILE,
    process.execPath,
    'bin/etl-stream.js',
    ...words,
    '--json',
  ]
    .map(quote)
    .join(' ');
}

const PEAK_FILE = join(tmpdir(), `etl-bench-${process.pid}.peak`);

/** Runs a shell command, and gives its seconds. For etl-stream it also gives the summary and the peak memory. */
export async function measure(command, input = '') {
  const started = performance.now();
  const child = spawn('sh', ['-c', command]);
  child.stdin.on('error', () => {}).end(input);
  const [output, errors, [status]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
  const seconds = (performance.now() - started) / 1000;
  if (status !== 0 && status !== 3) throw new Error(`${command}\nended with status ${status}:\n${errors}`);
  if (!command.includes(PEAK_FILE)) return { seconds };
  const megabytes = (Number(readFileSync(PEAK_FILE, 'utf8').trim().split('\n').at(-1)) * 1024) / 1e6;
  return { seconds, megabytes, summary: JSON.parse(output) };
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
