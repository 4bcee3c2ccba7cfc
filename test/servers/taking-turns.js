// Two inferred loads into one table, of which the first reads a pipe that pauses.
import { PassThrough } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { load } from '../../dist/index.js';
import { countOf, rowsOf, times } from '../support/loading.js';
import { until } from '../support/until.js';
import { loadJson } from './write-paths.js';

export const records = (from, count) => times(count, (n) => ({ n: from + n, pad: 'x'.repeat(10_000) }));
export const lines = (from, count) =>
  records(from, count)
    .map((record) => `${JSON.stringify(record)}\n`)
    .join('');

export function loadPipe(to, input) {
  return load({ inputs: [input], to, table: 'turns', batchSize: 100, workers: 0, bloomMb: 1, cacheMb: 1 });
}

/** Resolves when 500 records are committed, and the load waits for more. */
export async function pausedLoad(to) {
  const input = new PassThrough();
  const loading = loadPipe(to, input);
  loading.catch(() => {});
  input.write(lines(0, 500));
  await until(async () => (await countOf(to, 'turns')) === 500);
  return { input, loading };
}

/** Starts a load of 50 records, and resolves when it says that it waits. */
export async function waitingLoad(to) {
  const notices = [];
  const loading = loadJson(to, records(1000, 50), { table: 'turns', onNotice: (notice) => notices.push(notice) });
  await until(() => notices.join().includes('Another process is loading into turns'));
  return { loading };
}

export function countsIn(to) {
  return rowsOf(to, 'SELECT COUNT(*), COUNT(DISTINCT n), COUNT(DISTINCT _id) FROM turns');
}

export async function checkLoadsTakeTurns(t, to, pauseMs) {
  const first = await pausedLoad(to);
  await setTimeout(pauseMs);
  const second = await waitingLoad(to);
  first.input.end(lines(500, 100));
  t.match(await Promise.all([first.loading, second.loading]), [
    { loaded: 600, rejected: 0 },
    { loaded: 50, rejected: 0 },
  ]);
  t.same(await countsIn(to), ['650|650|650']);
}
