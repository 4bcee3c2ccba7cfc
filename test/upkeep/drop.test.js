// The command `drop`.
import { join } from 'node:path';
import tap from 'tap';
import { forgetTables } from '../../dist/inference/forget-tables.js';
import { load } from '../../dist/index.js';
import { dropTables } from '../../dist/sinks/sql/drop/drop-tables.js';
import { History } from '../../dist/sinks/sql/ledger/history.js';
import { query } from '../support/clients.js';
import { command, file, folder, FULL_ONLY, onEachDatabase, start } from '../support/harness.js';
import { countOf, FILMS, inputOf, ITEMS, loadInto, pipelineOf, rowsOf, xmlOf } from '../support/loading.js';
import { contentsOf, filesIn } from '../support/parquet.js';
import { SERVERS } from '../support/sessions.js';
import { until } from '../support/until.js';

const SHOP = file(
  'shop.xml',
  `<shop day="1"><item><id>1</id><tag>a</tag><tag>b</tag></item><item><id>2</id><tag>c</tag></item>
   <order><no>7</no><line>x</line><line>y</line></order><order><no>8</no></order></shop>`,
);

const infer = (to, input, options) => load({ inputs: input, to, workers: 0, ...options });
const drop = (to, table) => command(['drop', table, '--to', to, '--yes']);

async function tablesOf(to) {
  const schema = to.startsWith('mysql') ? 'DATABASE()' : 'current_schema()';
  const names = await rowsOf(to, `SELECT table_name FROM information_schema.tables WHERE table_schema = ${schema}`);
  return names.filter((name) => !/^_etl_(loads|ranges|rejects|state|tables)$/.test(name));
}

async function leftIn(to) {
  const stored = ['_etl_loads', '_etl_ranges', '_etl_rejects', '_etl_tables'];
  const left = await rowsOf(to, "SELECT name FROM _etl_state WHERE name NOT IN ('turn', 'commit')");
  for (const table of stored) if ((await countOf(to, table)) > 0) left.push(table);
  return [...(await tablesOf(to)), ...left];
}

onEachDatabase(
  'each root table takes its own family, and the last takes the envelope and the loads',
  async (t, to) => {
    await infer(to, SHOP, { tidy: true });
    const before = await tablesOf(to);
    const asked = await command(['drop', 'item', '--to', to]);
    t.match(asked, { status: 2, stderr: /the table item\n[^]*stay.*: shop\.\n.*drop order too[^]*Add --yes/ });
    t.match(await drop(to, 'shop'), { status: 2, stderr: /not a root table: it belongs to item/ });
    t.match(await drop(to, 'iten'), { status: 2, stderr: /Did you mean "item"/ });
    t.same(await tablesOf(to), before);

    t.equal((await drop(to, 'item')).status, 0);
    t.same(
      await tablesOf(to),
      before.filter((name) => !/item|tag/.test(name)),
    );
    t.equal(await countOf(to, '_etl_loads'), 1);
    t.equal((await drop(to, 'order')).status, 0);
    t.same(await leftIn(to), []);
    t.equal((await infer(to, SHOP, { tidy: true })).loaded, 4);
    t.same(await tablesOf(to), before);
  },
  FULL_ONLY,
);

onEachDatabase(
  'a pipeline’s tables go, unless something of the user’s depends on them',
  async (t, to, kind) => {
    const tables = { ...FILMS, notes: { each: 'note', columns: { note: { path: '.' } } } };
    await loadInto(to, tables, [{ id: 1, star: 'a', tag: 'x', note: 'n' }, { id: 'bad' }]);
    await query(to, 'CREATE VIEW recent AS SELECT * FROM tags');
    t.match(await drop(to, 'films'), { status: 2, stderr: /the view recent depends on tags/ });
    await query(to, 'DROP VIEW recent');
    await query(to, 'CREATE TABLE mine (film integer, CONSTRAINT to_film FOREIGN KEY (film) REFERENCES films (id))');
    const key = kind === 'duckdb' ? '.*' : 'to_film';
    t.match(await drop(to, 'films'), { status: 2, stderr: new RegExp(`foreign key ${key} of mine depends on films`) });
    t.match(await drop(to, 'mine'), { status: 2, stderr: /the table mine is yours/ });
    t.equal(await countOf(to, 'tags'), 1);
    await query(to, 'DROP TABLE mine');
    t.match(await drop(to, 'films'), { status: 0, stderr: /1 load and 1 reject/ });
    t.same(await leftIn(to), []);
  },
  FULL_ONLY,
);

onEachDatabase(
  'what a drop by hand, a killed drop or a failed overwrite has left is cleared',
  async (t, to, kind) => {
    await infer(to, inputOf([{ id: 1, a: [1, 2], b: [1, 2] }, { id: 2 }]));
    const cut = file('cut.xml', xmlOf([{ id: 3 }, { id: 4 }, { id: 5 }]).slice(0, -12));
    await t.rejects(infer(to, cut, { write: 'overwrite' }));
    t.match((await tablesOf(to)).join(), /_etl_new_r_/);
    await query(to, 'DROP TABLE r__a');
    await query(to, kind === 'mysql' ? 'SET foreign_key_checks = 0; DROP TABLE r' : 'DROP TABLE r CASCADE');
    t.equal((await drop(to, 'r')).status, 0);
    t.same(await leftIn(to), []);

    await query(to, 'CREATE TABLE own (id integer)');
    await infer(to, file('own.csv', 'id,extra\n1,x\n'));
    await query(to, 'DROP TABLE own');
    t.match(await drop(to, 'own'), { status: 0, stderr: /the table own__rescued/ });
    t.same(await leftIn(to), []);
  },
  FULL_ONLY,
);

onEachDatabase(
  'a running load is waited for, or named',
  async (t, to) => {
    const records = xmlOf(Array.from({ length: 200_000 }, (_, id) => ({ id, v: 'x' })));
    const running = async (...words) => {
      const loading = start([...words, '--to', to]);
      loading.child.stdin.write(records.slice(0, -5));
      await until(async () => (await countOf(to, '_etl_loads').catch(() => 0)) > 0);
      return () => (loading.child.stdin.end('</d>\n'), loading.ended);
    };
    let finish = await running('--pipeline', pipelineOf(ITEMS));
    t.match(await drop(to, 'items'), { status: 1, stderr: /is writing to these tables/ });
    t.equal((await finish()).status, 0);
    t.equal((await drop(to, 'items')).status, 0);

    finish = await running();
    const dropping = start(['drop', 'r', '--to', to, '--yes']);
    let said = '';
    dropping.child.stderr.on('data', (text) => (said += text));
    await until(() => said.includes('waiting for it'));
    t.equal((await finish()).status, 0);
    t.equal((await dropping.ended).status, 0);
    t.same(await leftIn(to), []);
  },
  { ...SERVERS, ...FULL_ONLY },
);

tap.test('in a folder of Parquet files, the other tables’ files stay as they are', FULL_ONLY, async (t) => {
  const lake = join(folder(), 'lake');
  const to = `parquet:${lake}`;
  const data = () => filesIn(lake).filter((path) => !path.startsWith('_etl'));
  await infer(to, file('other.csv', 'id\n1\n2\n'));
  const others = data();
  const input = inputOf([{ id: 1, star: 'a', tag: 'x' }]);
  await loadInto(to, FILMS, input);
  const before = contentsOf(lake);
  t.equal((await command(['drop', 'films', '--to', to])).status, 2);
  t.same(contentsOf(lake), before);
  t.equal((await drop(to, 'films')).status, 0);
  t.same(data(), others);
  t.equal((await loadInto(to, FILMS, input)).loaded, 1);
  t.same(await rowsOf(to, 'tags'), ['1|1']);
  t.same(await rowsOf(to, 'SELECT id FROM other'), ['1', '2']);
});

tap.test('a drop that ended before it published is finished by the next drop or load', FULL_ONLY, async (t) => {
  const lake = join(folder(), 'lake');
  const to = `parquet:${lake}`;
  const dropUnpublished = () => History.use(to, (history) => dropTables(history, 't', forgetTables, () => {}));
  await infer(to, file('t.csv', 'id\n1\n2\n'));
  await dropUnpublished();
  await infer(to, file('t.csv', 'id\n3\n4\n'));
  t.same(await rowsOf(to, 'SELECT id FROM t'), ['3', '4']);
  await dropUnpublished();
  t.match((await drop(to, 't')).stderr, /has no table t/);
  t.same(filesIn(join(lake, 't')), []);
});
