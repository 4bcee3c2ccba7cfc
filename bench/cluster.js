// Workers with one thread each, on ten times the movies: 2 GB by default.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { startRedis, startWorker } from '../test/cluster/support.js';
import { etl, measure } from './measure.js';
import { moviesData } from './movies.js';

export function clusterCases({ count }) {
  const words = () => [join(moviesData(10 * count), 'movies.xml'), '--pipeline', 'movies', '--to', 'null'];
  let records;
  const checked = (run) => {
    assert.equal(run.summary.read, (records ??= run.summary.read));
    assert.equal(run.summary.rejected, 0);
    return run;
  };

  /** The workers are up before the clock starts, as a service is, but have not loaded anything yet. */
  async function withWorkers(number) {
    const redis = await startRedis();
    const workers = await Promise.all(Array.from({ length: number }, () => startWorker(redis)));
    try {
      return checked(await measure(etl(...words(), '--queue', redis.url)));
    } finally {
      await Promise.all([redis.halt(), ...workers.map((worker) => worker.stop())]);
    }
  }
  const ofOne = [];
  const oneWorker = (round) => (ofOne[round] ??= withWorkers(1));

  return [
    {
      name: 'Queue: one worker, to null',
      beside: 'one thread, no queue',
      ours: oneWorker,
      other: async () => checked(await measure(etl(...words(), '--workers', '0'))),
      atMost: 1.2,
    },
    {
      name: 'Queue: two workers, to null',
      beside: 'one worker',
      ours: () => withWorkers(2),
      other: oneWorker,
      timesAsFast: 1.6,
    },
  ];
}
