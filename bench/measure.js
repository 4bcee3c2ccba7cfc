// Times whole processes.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createWriteStream, existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { installDebian, program } from '../test/support/programs.js';

export const quote = (word) => `'${word.replaceAll("'", "'\\''")}'`;

/** The shell command for etl-stream. GNU time notes its peak memory, so that a pipe's other end does not count. */
export function etl(...words) {
  return [program('time'), '-f', '%M', '-o', PEAK_FILE, process.execPath, 'bin/etl-stream.js', ...words, '--json']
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

/** Times a script of this folder that needs lxml. */
export function lxml(script, ...words) {
  const python = '/usr/bin/python3';
  const probe = ['-c', 'import importlib.util as u; print(u.find_spec("lxml"))'];
  if (!existsSync(python) || !execFileSync(python, probe).includes('lxml')) installDebian(['python3-lxml']);
  return measure([python, join('bench', script), ...words].map(quote).join(' '));
}

/** The path of a generated input. It is written from `pieces()` once, and kept. */
export async function dataFile(name, pieces) {
  const path = join('bench', 'data', name);
  if (existsSync(path)) return path;
  mkdirSync(join('bench', 'data'), { recursive: true });
  await pipeline(pieces(), createWriteStream(`${path}.part`, { highWaterMark: 1 << 20 }));
  renameSync(`${path}.part`, path);
  return path;
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export async function inFolder(work) {
  const folder = mkdtempSync(join(tmpdir(), 'etl-bench-'));
  try {
    return await work(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
