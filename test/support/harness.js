// What most tests need: scratch files, empty databases, and the command.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import tap from 'tap';
import { createDatabase } from './clients.js';
import { CI } from './programs.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CORPUS = process.env.ETL_CORPUS;
export const NEEDS_CORPUS = { skip: !CORPUS && 'ETL_CORPUS is not set' };
export const LONG = process.env.ETL_LONG === '1';
/** Every case runs, on every database that it applies to. */
export const FULL = CI || LONG;
/** The options of a test that is too slow for a plain run. */
export const FULL_ONLY = { skip: !FULL && 'slow cases run only with CI=true' };
export const DATABASES = ['postgres', 'mysql', 'mariadb', 'duckdb'];

/** MySQL and MariaDB are of one kind: they share a URL scheme, and most of their SQL. */
export function kindOf(database) {
  return database === 'mariadb' ? 'mysql' : database;
}

const scratch = mkdtempSync(join(tmpdir(), 'etl-test-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

// A test that fails may leave a session or a process open, which would keep its file from ending.
tap.teardown(() => {
  const giveUp = () => {
    console.error('The tests have ended, but something that they started has not.');
    process.exit(1);
  };
  setTimeout(giveUp, 30_000).unref();
});

export function folder() {
  return mkdtempSync(join(scratch, 'd'));
}

/** Writes a file, by default into a folder of its own, and returns its path. */
export function file(name, content, into = folder()) {
  mkdirSync(dirname(join(into, name)), { recursive: true });
  writeFileSync(join(into, name), content);
  return join(into, name);
}

/** `{ url, certificate }` of the server that test/run.js started, or `{ missing }` with the reason why it did not. */
export function server(database) {
  const missing = `there is no ${database} server: run this through npm test`;
  return JSON.parse(process.env[`ETL_TEST_${database.toUpperCase()}`] ?? JSON.stringify({ missing }));
}

/** The options of a test that uses these databases. */
export function needs(...databases) {
  const reasons = databases.filter((each) => each !== 'duckdb').map((each) => server(each).missing);
  return { skip: reasons.find(Boolean) ?? false };
}

/** The options of a test that has all these needs. */
export function needsAll(...options) {
  return { skip: options.map(({ skip }) => skip).find(Boolean) ?? false };
}

/** Ends a file whose tests all have a need that is not met, before it starts anything. */
export async function skipFileWithout(...options) {
  const { skip } = needsAll(...options);
  if (!skip) return;
  await tap.test('all the tests of this file', { skip }, () => {});
  tap.end();
  await new Promise((written) => process.stdout.write('', written));
  process.exit(0);
}

export async function emptyDatabase(database) {
  return database === 'duckdb' ? join(folder(), 'test.duckdb') : createDatabase(server(database).url);
}

let cases = 0;

/** A full run takes all the databases. Otherwise they take turns, among those that are there. */
function chosen(databases) {
  if (FULL || databases.length === 0) return databases;
  const there = databases.filter((database) => !needs(database).skip);
  const choices = there.length > 0 ? there : databases;
  return [choices[cases++ % choices.length]];
}

/**
 * A test for each database of these `kinds`, or for exactly these `databases`. A run that is not full takes one of them.
 * `body` gets the test, an empty target, its kind and its database.
 */
export function onEachDatabase(name, body, { kinds, databases, skip = false } = {}) {
  const all = databases ?? DATABASES.filter((database) => !kinds || kinds.includes(kindOf(database)));
  for (const database of chosen(all)) {
    tap.test(`${database}: ${name}`, { skip: skip || needs(database).skip }, async (t) =>
      body(t, await emptyDatabase(database), kindOf(database), database),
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
