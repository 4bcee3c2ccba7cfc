// kill -9, then the same command. With ETL_LONG=1 there are over 200 kills; ETL_SEED picks other moments.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { command, folder, LONG, start } from '../support/harness.js';
import { countOf } from '../support/loading.js';
import { waiters } from '../support/sessions.js';
import { until } from '../support/until.js';
import { seeded } from './workload.js';

const KILLS = LONG ? 7 : 2;
export const COUNT = LONG ? 600 : 200;
const below = seeded();

/** The rejects that the command has copied to files tell how far it is, even while it has DuckDB to itself. */
function recordsDone(rejects) {
  const texts = existsSync(rejects) ? readdirSync(rejects).map((name) => readFileSync(join(rejects, name))) : [];
  return 5 * (texts.join('').split('\n').length - 1);
}

/** Kills the command `KILLS` times on its way through `COUNT` records, and then lets it finish. */
export async function killAndResume(t, { words, input = '', targets, afterKill }) {
  const rejects = join(folder(), 'rejects');
  const all = [...words, '--batch-size', '15', '--bad-records-path', rejects, ...targets.flatMap((to) => ['--to', to])];
  let hits = 0;
  for (let kill = 0; kill < KILLS; kill++) {
    const moment = Math.max(recordsDone(rejects), ((kill + below(100) / 100) * 0.6 * COUNT) / KILLS);
    const { child, ended } = start(all);
    child.stdin.end(input);
    await until(() => recordsDone(rejects) > moment || child.exitCode !== null);
    await setTimeout(below(30));
    child.kill('SIGKILL');
    const { signal, stderr } = await ended;
    t.notMatch(stderr, /^error/m);
    const running = await countOf(targets[0], "_etl_loads WHERE state = 'running'");
    if (signal === 'SIGKILL' && running === 1) hits++;
    await afterKill?.();
  }
  t.equal(hits, KILLS, 'every kill hits a load in progress');
  const { status, summary, stderr } = await command([...all, '--json'], { input });
  t.equal(status, 3, 'the last run ends, with records set aside', { stderr });
  t.ok(summary.targets[0].resumed > 0);
  for (const { read, resumed } of summary.targets) t.equal(read + resumed, COUNT);
}

/** Kills the command while the server holds up a statement like `sql`, and runs it again before letting that go on. */
export async function killWhileWaiting(t, to, { first, again, blocker, sql, overlap = true }) {
  const victim = await until(async () => (await waiters(to)).find((waiter) => sql.test(waiter.sql)));
  first.child.kill('SIGKILL');
  t.equal((await first.ended).signal, 'SIGKILL', `killed during ${victim.sql}`);
  let ended = false;
  const second = again().finally(() => (ended = true));
  if (overlap) await until(async () => ended || (await waiters(to)).some(({ id }) => id !== victim.id));
  await blocker.close();
  return second;
}
