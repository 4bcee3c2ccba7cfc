// Loads beside other loads, other sessions and other targets.
import { symlinkSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import tap from 'tap';
import { dialectFor } from '../../dist/db/registry.js';
import { connect, query } from '../support/clients.js';
import { emptyDatabase, folder, FULL_ONLY, needs, onEachDatabase, skipFileWithout } from '../support/harness.js';
import {
  countOf,
  FILMS,
  inputOf,
  ITEMS,
  loadInto,
  LOG,
  rejectedIn,
  rowsOf,
  TAGS,
  times,
  xmlOf,
} from '../support/loading.js';
import { holding, SERVERS, waiters } from '../support/sessions.js';
import { until } from '../support/until.js';

await skipFileWithout(FULL_ONLY);

const ALL_DATABASES = needs('postgres', 'mysql');

for (const existing of [false, true]) {
  onEachDatabase(
    `two loads at once, keys 1 to 5,000 and 5,000 to 1, into ${existing ? 'existing tables' : 'an empty database'}`,
    async (t, to) => {
      if (existing) await loadInto(to, FILMS, []);
      const up = times(5000, (n) => ({ id: n + 1, v: 'up', star: `s${n % 700}`, tag: `t${n % 50}` }));
      const down = up.toReversed().map((record) => ({ ...record, v: 'down' }));
      const summaries = await Promise.all(
        [up, down].map((records) => loadInto(to, FILMS, records, { batchSize: 1000 })),
      );
      for (const summary of summaries) t.match(summary, { loaded: 5000, rejected: 0 });
      const counts = await Promise.all(['films', 'stars', 'casts', 'labels'].map((table) => countOf(to, table)));
      t.same(counts, [5000, 700, 5000, 50]);
      t.same(await rowsOf(to, TAGS), up.map(({ id, tag }) => `${id}|${tag}`).sort());
    },
    SERVERS,
  );
}

onEachDatabase(
  'two loads of the same file at once load it once',
  async (t, to) => {
    const input = inputOf(times(1000, (id) => ({ id })));
    const summaries = await Promise.all(times(2, () => loadInto(to, LOG, input, { batchSize: 100 })));
    t.same(summaries.map(({ read }) => read).sort(), [0, 1000]);
    t.equal(await countOf(to, 'log'), 1000);
  },
  SERVERS,
);

onEachDatabase(
  'a reader sees all of an overwrite or none of it',
  async (t, to) => {
    const version = (v, count) => times(count, (id) => ({ id, v, star: `${v}${id}` }));
    await loadInto(to, FILMS, version('old', 300));
    const reader = await connect(to);
    const seen = new Set();
    const look = async () =>
      seen.add(String(await reader.query('SELECT MIN(v), COUNT(*), (SELECT COUNT(*) FROM casts) FROM films')));
    let done = false;
    const loading = loadInto(to, FILMS, version('new', 2000), { write: 'overwrite', batchSize: 400 });
    void loading.finally(() => (done = true));
    while (!done) await look();
    await look();
    await reader.close();
    t.same([...seen], ['old,300,300', 'new,2000,2000']);
  },
  SERVERS,
);

onEachDatabase(
  'a locked table pauses the reading of an endless input',
  async (t, to, kind) => {
    await query(to, 'CREATE TABLE log (id int, v text)');
    const blocker = await holding(to, kind === 'mysql' ? 'LOCK TABLE log READ' : 'LOCK log IN SHARE MODE');
    const padding = 'x'.repeat(64 * 1024);
    let sent = 0;
    let open = true;
    function* endless() {
      yield '<d>';
      while (open && sent < 4000) yield `<r><id>${sent++}</id><pad>${padding}</pad></r>`;
      yield '</d>';
    }
    const loading = loadInto(to, LOG, Readable.from(endless()));
    await until(async () => (await waiters(to)).some(({ sql }) => /^(COPY|LOAD|INSERT)/.test(sql)));
    for (let before = -1; before < sent; await setTimeout(300)) before = sent;
    t.ok(sent * padding.length < 40e6, `it has read ${sent * 64} kB`);
    open = false;
    await blocker.close();
    t.match(await loading, { loaded: sent });
    t.equal(await countOf(to, 'log'), sent);
  },
  SERVERS,
);

tap.test('each target of a fan-out has its own rejects and its own progress', ALL_DATABASES, async (t) => {
  const targets = await Promise.all(['postgres', 'mysql', 'duckdb'].map(emptyDatabase));
  await query(targets[1], 'CREATE TABLE items (id int PRIMARY KEY, v varchar(2))');
  const input = inputOf([{ id: 1, v: 'long' }, { id: 1, v: 'long' }, { id: 'bad' }, { id: 2, v: 'ok' }]);
  await t.rejects(loadInto(targets[0], ITEMS, input, { onError: 'fail' }), { code: 'ETL_CAST' });
  await loadInto(targets[2], ITEMS, input);
  t.match((await loadInto(targets, ITEMS, input)).targets, [
    { resumed: 2, read: 2, rejected: 1 },
    { resumed: 0, read: 4, rejected: 3 },
    { resumed: 4, read: 0 },
  ]);
  t.same(await Promise.all(targets.map((to) => rowsOf(to, 'items'))), [
    ['1|long', '2|ok'],
    ['2|ok'],
    ['1|long', '2|ok'],
  ]);
  t.same(await Promise.all(targets.map(rejectedIn)), [[2], [0, 1, 2], [2]]);
});

tap.test('a target that joined a pipe late does not make the others load it twice', ALL_DATABASES, async (t) => {
  const targets = await Promise.all(SERVERS.kinds.map(emptyDatabase));
  const pipe = () => Readable.from([xmlOf([{ id: 1 }, { id: 'bad' }, { id: 2 }])]);
  await t.rejects(loadInto(targets[0], LOG, pipe(), { onError: 'fail' }), { code: 'ETL_CAST' });
  await loadInto(targets, LOG, pipe());
  // As after a kill between the last steps of the two.
  await query(targets[1], "UPDATE _etl_loads SET state = 'running'");
  await loadInto(targets, LOG, pipe());
  t.same(await Promise.all(targets.map((to) => countOf(to, 'log'))), [2, 2]);
});

onEachDatabase(
  'a load that waits for another to finish its tables says so, and can be stopped',
  async (t, to) => {
    const dialect = await dialectFor(to);
    const other = await dialect.connect(() => {});
    t.teardown(() => other.close());
    await dialect.tryLock(other, 'schema');
    const stop = new AbortController();
    const onNotice = (notice) => /is changing tables/.test(notice) && stop.abort();
    await t.rejects(loadInto(to, LOG, [{ id: 1 }], { signal: stop.signal, onNotice }), { code: 'ETL_STOPPED' });
  },
  SERVERS,
);

tap.test('loads of one process into one DuckDB file take turns, however they name it', async (t) => {
  const to = await emptyDatabase('duckdb');
  const link = join(folder(), 'link');
  symlinkSync(dirname(to), link);
  const targets = { a: to, b: to, c: join(link, basename(to)) };
  const loadWhenFree = (table) =>
    loadInto(targets[table], { [table]: LOG.log }, [{ id: 1, v: table }]).catch((error) => {
      if (error.code === 'ETL_CONTENTION') return loadWhenFree(table);
      throw error;
    });
  await Promise.all(Object.keys(targets).map(loadWhenFree));
  t.same(await rowsOf(to, 'SELECT v FROM a UNION ALL SELECT v FROM b UNION ALL SELECT v FROM c'), ['a', 'b', 'c']);
  await t.rejects(loadInto([to, targets.c], LOG, [], { retrySeconds: 0 }), { message: /open already/ });
});
