// The session that holds a load's locks can end at any time, as when an administrator or a proxy ends it.
import { Readable } from 'node:stream';
import { query } from '../support/clients.js';
import { FULL_ONLY, onEachDatabase, skipFileWithout } from '../support/harness.js';
import { countOf } from '../support/loading.js';
import { SERVERS } from '../support/sessions.js';
import { until } from '../support/until.js';
import { countsIn, lines, loadPipe, pausedLoad, records, waitingLoad } from './taking-turns.js';
import { loadJson } from './write-paths.js';

await skipFileWithout(FULL_ONLY);

/** Ends the sessions that the test's load has in this database. */
async function endSessions(to, kind) {
  const { username } = new URL(to);
  const sessions = () =>
    query(
      to,
      kind === 'mysql'
        ? `SELECT id FROM information_schema.processlist WHERE user = '${username}'`
        : "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'etl-stream'",
    );
  for (const [id] of await sessions())
    await query(to, kind === 'mysql' ? `KILL ${id}` : `SELECT pg_terminate_backend(${id})`);
  await until(async () => (await sessions()).length === 0);
}

onEachDatabase(
  'a load takes back a lost lock, so that the next load waits again',
  async (t, to, kind) => {
    const first = await pausedLoad(to);
    await endSessions(to, kind);
    first.input.write(lines(500, 100));
    await until(async () => (await countOf(to, 'turns')) === 600);
    const second = await waitingLoad(to);
    first.input.end(lines(600, 100));
    t.match(await Promise.all([first.loading, second.loading]), [{ loaded: 700 }, { loaded: 50 }]);
    t.same(await countsIn(to), ['750|750|750']);
  },
  SERVERS,
);

onEachDatabase(
  'a load whose table was used while its lock was lost stops, rejects nothing, and resumes',
  async (t, to, kind) => {
    const first = await pausedLoad(to);
    await endSessions(to, kind);
    t.match(await loadJson(to, records(1000, 50), { table: 'turns' }), { loaded: 50 });
    first.input.end(lines(500, 100));
    await t.rejects(first.loading, { code: 'ETL_CONFLICT', message: /lost its lock on turns/ });
    t.equal(await countOf(to, '_etl_rejects'), 0);
    t.match(await loadPipe(to, Readable.from([lines(0, 600)])), { resumed: 500, loaded: 100 });
    t.same(await countsIn(to), ['650|650|650']);
  },
  SERVERS,
);
