import { cpSync, existsSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { checkTarget, TABLES, workload } from '../faults/workload.js';
import { query } from '../support/clients.js';
import { DATABASES, file, folder } from '../support/harness.js';
import { countOf, inputOf, ITEMS, pipelineOf, rowsOf, TAGS, times, xmlOf } from '../support/loading.js';
import { holding } from '../support/sessions.js';
import { until } from '../support/until.js';
import { CURRENT } from './build.js';
import { COUNT, interrupt } from './interrupt.js';
import { onEachTarget, SERVERS } from './support.js';

const { records, expected } = workload(COUNT);
const [pipeline, xml, xmlFile] = [pipelineOf(TABLES), xmlOf(records), inputOf(records)];
const OLD_ROW = inputOf([{ id: -1, v: 'old' }]);

/** Checks that the release left one load midway, in this state. Resolves with the records that it had committed. */
async function checkMidway(t, to, state) {
  const [[found, read], ...others] = await query(
    to,
    `SELECT state, SUM(records_read) FROM _etl_loads JOIN _etl_ranges ON id = load_id
     WHERE state <> 'finished' GROUP BY id, state`,
  );
  t.strictSame([found, others], [state, []], `the release left a load that is ${state}`);
  t.ok(read > 0 && read < COUNT, `with ${read} records`);
  return Number(read);
}

async function checkResumed(t, words, committed, input) {
  t.has(await CURRENT.json(words, { input, status: 3 }), { resumed: committed, read: COUNT - committed });
}

async function checkPending(t, to) {
  t.ok(
    await countOf(to, '_etl_tables WHERE references_pending = 1'),
    'the release left indexes and references pending',
  );
  if (to.startsWith('postgres')) t.ok(await countOf(to, '_etl_tables WHERE key_pending = 1'), 'and primary keys');
}

// Each database has both sources and both signals. All four pairs on each would take long, and show no more.
for (const [source, signal, state, databases] of [
  ['file', 'SIGKILL', 'running', ['postgres', 'mariadb']],
  ['file', 'SIGTERM', 'stopped', ['mysql', 'duckdb']],
  ['pipe', 'SIGKILL', 'running', ['mysql', 'duckdb']],
  ['pipe', 'SIGTERM', 'stopped', ['postgres', 'mariadb']],
]) {
  onEachTarget(
    `a ${source} resumes after ${signal}, and the pending constraints are added`,
    async (t, old, to) => {
      const input = source === 'pipe' ? xml : undefined;
      const words = [input ? '-' : xmlFile, '--pipeline', pipeline, '--to', to];
      await interrupt(old, words, signal, input);
      const committed = await checkMidway(t, to, state);
      await checkPending(t, to);
      await checkResumed(t, words, committed, input);
      await checkTarget(t, to, expected);
    },
    databases,
  );
}

onEachTarget(
  'the load of another file adds the pending constraints, and keeps the last version of each key',
  async (t, old, to) => {
    const words = ['--pipeline', pipelineOf(ITEMS), '--to', to];
    await interrupt(old, words, 'SIGKILL', xml);
    const committed = await checkMidway(t, to, 'running');
    await checkPending(t, to);
    if (to.startsWith('postgres')) {
      const [[late]] = await query(to, "SELECT tablename FROM pg_tables WHERE tablename LIKE '_etl_late%'");
      t.ok(await countOf(to, late), 'later versions wait in a work table');
    }
    await CURRENT.stdout([inputOf([{ id: -1, v: 'new' }]), ...words]);
    const good = records.slice(0, committed).filter(({ id }) => id !== 'bad');
    const latest = new Map(good.map(({ id, v }) => [id, `${id}|${v}`]));
    t.strictSame(await rowsOf(to, 'items'), ['-1|new', ...latest.values()].sort());
    t.strictSame(await rowsOf(to, 'SELECT key_pending, references_pending FROM _etl_tables'), ['0|0']);
    await t.rejects(query(to, "INSERT INTO items VALUES (-1, 'again')"), /duplicate/i);
  },
  DATABASES,
);

onEachTarget(
  'an overwrite resumes in its work tables',
  async (t, old, to) => {
    await old.stdout([OLD_ROW, '--pipeline', pipeline, '--to', to]);
    const words = [xmlFile, '--pipeline', pipeline, '--to', to, '--write', 'overwrite'];
    await interrupt(old, words, 'SIGKILL');
    const committed = await checkMidway(t, to, 'running');
    t.equal(await countOf(to, "_etl_state WHERE name LIKE 'overwrite%'"), 1);
    t.strictSame(await rowsOf(to, 'log'), ['-1|old']);
    await checkResumed(t, words, committed);
    await checkTarget(t, to, expected);
  },
  DATABASES,
);

onEachTarget(
  'an overwrite that was killed before it could move its rows in is completed',
  async (t, old, to) => {
    await old.stdout([OLD_ROW, '--pipeline', pipeline, '--to', to]);
    const words = [xmlFile, '--pipeline', pipeline, '--to', to, '--write', 'overwrite'];
    const blocker = await holding(to, 'SELECT * FROM films FOR UPDATE');
    const { child, ended } = old.start(words);
    try {
      await until(() => countOf(to, "_etl_loads WHERE state = 'staged'"));
    } finally {
      child.kill('SIGKILL');
      await ended;
      await blocker.close();
    }
    t.strictSame(await rowsOf(to, 'SELECT state FROM _etl_loads'), ['finished', 'staged']);
    // The rejects are published by this run, so it is the one to report them.
    t.has(await CURRENT.json(words, { status: 3 }), { read: 0, resumed: COUNT });
    await checkTarget(t, to, expected);
  },
  SERVERS,
);

// The ledger holds the state of the reader, which each format has in a form of its own.
const items = times(COUNT, (n) => ({ id: n % 5 === 4 ? 'bad' : n, v: `v${n}` }));
const FORMATS = {
  'items.csv': `id;v\n${items.map(({ id, v }) => `${id};${v}\n`).join('')}`,
  'items.json': JSON.stringify({ page: { items: items.map((item) => ({ ...item, tags: [item.v] })) } }),
};
for (const [name, databases] of [
  ['items.csv', ['postgres', 'mysql']],
  ['items.json', ['mariadb', 'duckdb']],
]) {
  onEachTarget(
    `an inferred load of ${name} resumes`,
    async (t, old, to) => {
      const words = [file(name, FORMATS[name]), '--table', 'items', '--schema', 'id INT', '--to', to];
      await interrupt(old, words, 'SIGKILL');
      await checkResumed(t, words, await checkMidway(t, to, 'running'));
      const rows = items.flatMap(({ id, v }) => (id === 'bad' ? [] : [`${id}|${v}`])).sort();
      t.strictSame(await rowsOf(to, 'SELECT id, v FROM items'), rows);
      t.equal(await countOf(to, '_etl_rejects'), COUNT - rows.length);
      const tags = 'SELECT id, value FROM items JOIN items__tags ON _parent_id = items._id';
      if (name.endsWith('.json')) t.strictSame(await rowsOf(to, tags), rows);
    },
    databases,
  );
}

async function checkLake(t, to) {
  for (const table of ['films', 'stars', 'casts', 'log']) t.strictSame(await rowsOf(to, table), expected[table], table);
  t.strictSame(await rowsOf(to, TAGS), expected.tags);
  t.strictSame(await rowsOf(to, 'SELECT line, code FROM _etl_rejects'), expected.rejects);
}

onEachTarget(
  'a killed load resumes from its work file',
  async (t, old, to) => {
    const words = [xmlFile, '--pipeline', pipeline, '--to', to];
    await interrupt(old, words, 'SIGKILL');
    const work = join(to.slice('parquet:'.length), '_etl/work');
    const database = readdirSync(work).find((name) => name.endsWith('.duckdb'));
    // Opening the file would change it.
    const copy = folder();
    cpSync(work, copy, { recursive: true });
    await checkResumed(t, words, await checkMidway(t, join(copy, database), 'running'));
    await checkLake(t, to);
  },
  ['parquet'],
);

onEachTarget(
  'a commit that broke off while its files were renamed is completed',
  async (t, old, to) => {
    const lake = to.slice('parquet:'.length);
    const words = ['--pipeline', pipeline, '--to', to, '--retry-seconds', '0'];
    const { child, ended } = old.start(words);
    child.stdin.write(xml);
    await until(() => child.exitCode !== null || existsSync(join(lake, '_etl/work')));
    // A link to nowhere looks like a missing folder, but no file can be moved into it.
    symlinkSync('nowhere', join(lake, 'log'));
    child.stdin.end();
    t.has(await ended, { status: 1 });
    t.ok(existsSync(join(lake, '_etl/loading/journal')), 'the release left its journal');
    rmSync(join(lake, 'log'));
    // Without the work file, only the journal leads to the rows.
    rmSync(join(lake, '_etl/work'), { recursive: true });
    t.has(await CURRENT.json(['status', '--to', to]), { loads: [{ read: COUNT }] });
    await checkLake(t, to);
  },
  ['parquet'],
);
