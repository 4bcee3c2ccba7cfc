import { Engine } from '../../dist/engine/index.js';
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { file, onEachDatabase } from '../support/harness.js';
import { FILMS, inputOf, ITEMS, pipelineOf, rowsOf, times } from '../support/loading.js';
import { SMALL } from './support.js';

const SERVERS = { kinds: ['postgres', 'mysql'] };

function engineFor(t, options) {
  const engine = new Engine();
  t.teardown(() => engine.close());
  return (input, more) => engine.load({ inputs: [input], ...SMALL, ...options, ...more });
}

onEachDatabase(
  'each load of an engine is complete when it resolves, and has its own counts',
  async (t, to) => {
    const loadFile = engineFor(t, { to, pipeline: pipelineOf(FILMS), maxErrors: 1 });
    await loadFile(inputOf([1, 1].map((id, n) => ({ id, v: `v${n}`, star: 'a', tag: 'x' }))));
    t.same(await rowsOf(to, 'films'), ['1|v1']);
    await t.rejects(query(to, "INSERT INTO casts (film, star) VALUES (9, 'a')"), /foreign key/);
    for (const id of [2, 3, 4]) {
      const summary = await loadFile(inputOf([{ id, star: 'a' }, { id: 'bad' }]));
      t.has(summary, { read: 2, loaded: 1, rejected: 1, tables: { films: 1, tags: 0 } });
    }
  },
  SERVERS,
);

onEachDatabase(
  'a row of an earlier load is no repeat, since anyone may have changed it',
  async (t, to) => {
    const loadFile = engineFor(t, { to, pipeline: pipelineOf(ITEMS) });
    for (const id of [2, 3, 4, 5]) {
      // It runs inside the load, where the pause cannot end the run that the engine has kept open.
      let changed = id === 2;
      const verify = async () => void (changed ||= await query(to, "UPDATE items SET v = 'changed'"));
      t.has(await loadFile(inputOf([{ id: 1, v: 'a' }, { id }]), { verify }), { loaded: 2, duplicates: 0 });
    }
    t.same(await rowsOf(to, 'items WHERE id = 1'), ['1|a']);
  },
  SERVERS,
);

onEachDatabase(
  'an engine that is never idle lets another load have the table',
  async (t, to) => {
    const loadFile = engineFor(t, { to, table: 'events' });
    const event = (n) => file('e.jsonl', `{"n":${n},"tags":[{"a":1}]}\n`);
    let [files, other, ended] = [0];
    for (; !ended; files++) {
      await loadFile(event(files));
      if (files === 2)
        other = load({ inputs: [event(-1)], to, table: 'events', ...SMALL }).finally(() => (ended = true));
    }
    await other;
    await loadFile(event(files));
    t.same(await query(to, 'SELECT COUNT(*), COUNT(DISTINCT n), MAX(_id) FROM events'), [
      times(3, () => `${files + 2}`),
    ]);
  },
  { kinds: ['postgres'] },
);

onEachDatabase(
  'inputs that share a parser keep their own names and columns',
  async (t, to) => {
    const engine = new Engine();
    const paths = ['a,b\n1,x\n', 'a,b\n2,y\n', 'a,b\n3,z\n', 'b,a\nw,4\n'].map((text) => file('in.csv', text));
    for (const path of paths) await engine.load({ inputs: [path], ...SMALL, to, table: 'log', sourceColumn: 'origin' });
    // It keeps the file open for a moment, and DuckDB's lock does not bar a second instance in the same process.
    await engine.close();
    t.same(
      await rowsOf(to, 'SELECT a, b, origin FROM log'),
      paths.map((path, n) => `${n + 1}|${'xyzw'[n]}|${path}`),
    );
  },
  { kinds: ['duckdb'] },
);
