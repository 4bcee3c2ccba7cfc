// Ends a build's load midway.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { folder } from '../support/harness.js';
import { until } from '../support/until.js';

/** Enough records that a file has hundreds of batches to go when the signal comes. */
export const COUNT = 2000;
const REJECTS_BEFORE_SIGNAL = 8;

/**
 * Sends `signal` once a few batches have committed, and resolves with the end of the command. The input must have bad
 * records, as their copies in files show the progress even while DuckDB is locked. A pipe gets half of its `input`.
 */
export async function interrupt(build, words, signal, input = '') {
  const rejects = join(folder(), 'rejects');
  const { child, ended } = build.start([...words, '--batch-size', '5', '--bad-records-path', rejects]);
  child.stdin.write(input.slice(0, input.length / 2));
  try {
    await until(() => child.exitCode !== null || linesIn(rejects) >= REJECTS_BEFORE_SIGNAL);
  } finally {
    child.kill(signal);
  }
  return ended;
}

function linesIn(path) {
  const texts = existsSync(path) ? readdirSync(path).map((name) => readFileSync(join(path, name), 'utf8')) : [];
  return texts.join('').split('\n').length - 1;
}
