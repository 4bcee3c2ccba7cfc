// What most tests need: scratch files, empty databases, and the command.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { crc32 } from 'node:zlib';
import tap from 'tap';
import { createDatabase } from './clients.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CORPUS = process.env.ETL_CORPUS;
export const NEEDS_CORPUS = { skip: !CORPUS && 'ETL_CORPUS is not set' };
export const LONG = process.env.ETL_LONG === '1';
export const DATABASES = ['postgres', 'mysql', 'duckdb'];

const scratch = mkdtempSync(join(tmpdir(), 'etl-test-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

export function folder() {
  return mkdtempSync(join(scratch, 'd'));
}

/** Writes a file, by default into a folder of its own, and returns its path. */
export function file(name, content, into = folder()) {
  mkdirSync(dirname(join(into, name)), { recursive: true });
  writeFileSync(join(into, name), content);
  return join(into, name);
}

/** `{ url, certificate }` of the server that test/run.js started, if it could. */
export function server(kind) {
  return JSON.parse(process.env[`ETL_TEST_${kind.toUpperCase()}`] ?? 'null');
}

export function needs(kind) {
  return { skip: kind !== 'duckdb' && !server(kind) && `there is no ${kind} server; run this through npm test` };
}

export async function emptyDatabase(kind) {
  if (kind === 'duckdb') return join(folder(), 'test.duckdb');
  return createDatabase(server(kind).url, `t${randomUUID().replaceAll('-', '')}`);
}

/** All the choices in a long run. Otherwise one, which depends only on the name of the test. */
function sampled(name, choices) {
  return choices.filter((_, index) => LONG || index === crc32(name) % choices.length);
}

/**
 * A test for each database, or in a short run for one of them unless it is `always` for all.
 * `body` gets the test, an empty target and its kind.
 */
export function onEachDatabase(name, body, { kinds = DATABASES, skip = false, always = false } = {}) {
  for (const kind of always ? kinds : sampled(name, kinds)) {
    tap.test(`${kind}: ${name}`, { skip: skip || needs(kind).skip }, async (t) =>
      body(t, await emptyDatabase(kind), kind),
    );
  }
}

/** Starts the command in a scratch folder. `ended` gives its status, output and, with --json, its summary. */
export function start(words, { env, cwd = folder() } = {}) {
  const child = spawn(process.execPath, [join(ROOT, 'bin/etl-stream.js'), ...words], {
    cwd,
    env: { ...process.env, ...env },
  });
  child.stdin.on('error', () => {});
  const ended = Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]).then(
    ([stdout, stderr, [status, signal]]) => {
      const summary = words.includes('--json') && stdout ? JSON.parse(stdout.trimEnd().split('\n').at(-1)) : undefined;
      return { status, signal, stdout, stderr, summary };
    },
  );
  return { child, ended };
}

export function command(words, { input = '', ...options } = {}) {
  const { child, ended } = start(words, options);
  child.stdin.end(input);
  return ended;
}
