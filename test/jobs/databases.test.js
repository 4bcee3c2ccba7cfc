import { join } from 'node:path';
import tap from 'tap';
import { load } from '../../dist/index.js';
import { runJob } from '../../dist/jobs/job.js';
import { startProxy } from '../faults/proxy.js';
import { query } from '../support/clients.js';
import { file, onEachDatabase, ROOT } from '../support/harness.js';
import { rowsOf as tableRows } from '../support/loading.js';
import { SERVERS } from '../support/sessions.js';
import { dump } from '../support/tables.js';
import {
  csv,
  filesIn,
  input,
  job,
  jsonOf,
  lines,
  linesOf,
  newPath,
  output,
  parquetRows,
  rowsOf,
  select,
  sql,
} from './support.js';

const save = (path, mode) => ({ name: 'save-as-table', path, mode });

/** The options that a Spark job has for a database. */
function jdbcOptions(target) {
  if (target.endsWith('.duckdb')) return { url: `jdbc:duckdb:${target}` };
  const { protocol, host, pathname, username, password } = new URL(target);
  return {
    url: `jdbc:${protocol.replace('postgres', 'postgresql')}//${host}${pathname}`,
    user: username,
    password,
    driver: 'any',
  };
}

onEachDatabase('save-as-table and its modes', async (t, to) => {
  const write = (values, mode) => job([sql(`select ${values}`), save('Items', mode)], { to });
  t.match(await write("1 id, 'a' v"), { outputs: [{ name: 'Items', rows: 1 }] });
  await t.rejects(write("2 id, 'b' v"), { code: 'ETL_EXISTS' });
  await write("3 id, 'c' v", 'ignore');
  await write("'d' V, 4 id", 'append');
  t.strictSame(await tableRows(to, '"Items"'), ['1|a', '4|d']);
  await t.rejects(write('5 id, 1 other', 'append'), { code: 'ETL_SCHEMA', message: /no column "other"/ });
  await job([sql('select id + 1 id, v from items'), save('items', 'overwrite')], { to });
  t.strictSame(await tableRows(to, '"Items"'), ['2|a', '5|d'], 'it may overwrite the table that it reads');
  await write('6.5 price', 'overwrite');
  t.strictSame(await select('select * from default.items', { to }), [{ price: 6.5 }]);

  const failing = sql("select if(range < 9000, range, error('late')) n from range(9001)");
  for (const name of ['items', 'fresh'])
    await t.rejects(job([failing, save(name, 'overwrite')], { to }), { message: /late/ });
  const here = to.startsWith('mysql') ? 'DATABASE()' : 'current_schema()';
  const tables = await query(
    to,
    `SELECT table_name FROM information_schema.tables
     WHERE table_schema = ${here} AND (table_name LIKE '%etl_job%' OR table_name = 'fresh')`,
  );
  t.strictSame([await tableRows(to, '"Items"'), tables], [['6.5'], []]);
});

onEachDatabase("a user's table keeps its constraints, and its rows if the new ones are refused", async (t, to) => {
  await query(to, "CREATE TABLE mine (id integer PRIMARY KEY, v varchar(9), note varchar(9) DEFAULT 'none')");
  const copy = newPath();
  await job([csv('id,v\n1,a\n'), output('mine', { format: 'jdbc', mode: 'overwrite' }, jdbcOptions(to))]);
  await t.rejects(job([csv('id,v\n2,b\n2,c\n'), save('mine', 'overwrite')], { to }), { message: /duplicate/i });
  await job([sql('select * from mine'), csv('id,v\n3,c\n'), save('mine', 'overwrite'), output(copy)], { to });
  t.strictSame([await tableRows(to, 'mine'), lines(await parquetRows(copy))], [['3|c|none'], ['1|a|none']]);
});

onEachDatabase('values go there and back unchanged', async (t, to, kind) => {
  const values = `select 9007199254740993 big, 12345678901234567890.12 exact, 0.1::double + 0.2::double ratio, true flag, date '0007-05-06' as day,
    timestamp '2024-02-29 10:00:00.123456' moment, unhex('00ff5c') bytes, unnest(['C:\\temp', '\\N', e'a\\tb\\r\\n😀', '', null]) as text`;
  await select(`create table t as ${values}; create table nested as select [{'a': 'x\\y'}] items`, { to });
  const expected = (await jsonOf(values)).map((row) => (kind === 'mysql' ? row.replace('true', '1') : row));
  t.strictSame(await jsonOf('from t', { to }), expected);
  t.strictSame(await select('from nested', { to }), [{ items: [{ a: 'x\\y' }] }]);
});

onEachDatabase(
  'columns and filters are pushed down, and the result is the same',
  async (t, target) => {
    await query(target, 'CREATE TABLE t (id integer, name varchar(9), price decimal(5, 2), day date, secret text)');
    await query(
      target,
      "INSERT INTO t VALUES (1, 'a', 1.5, '2024-01-01', ''), (2, 'A', 2.5, '2024-01-02', ''), (3, 'B', NULL, NULL, ''), (4, 'b''', 9, '2024-01-04', '')",
    );
    const table = input('jdbc', undefined, { ...jdbcOptions(target), dbtable: 't' });
    const cases = [
      ['id > 1 and price <= 2.5', '2', /^SELECT id, price FROM t WHERE id > 1 AND price <= 2.50$/],
      ["name in ('a', \"b'\")", '1,4', /WHERE name(::text)? IN \('a', /],
      ["name > 'Z'", '1,4', /^SELECT id, name FROM t$/],
      ["day >= '2024-01-02' and day < '2024-01-04'", '2', /WHERE day >= '2024-01-02' AND day < '2024-01-04'$/],
      ['price is null', '3', /WHERE price IS NULL$/],
      ['id = 1 or price > 5', '1,4', /^SELECT id, price FROM t$/],
    ];
    for (const [conditions, ids, sent] of cases) {
      const operators = [table, { name: 'filter', conditions }, { name: 'select', select: 'id' }];
      const plan = [];
      await job([...operators, output(newPath())], { onPlan: (more) => plan.push(...more) });
      t.match(plan.find((line) => line.startsWith('Sent to')).replace(/^.*?: |["`]/g, ''), sent);
      t.notMatch(plan.join(), new URL(target).password);
      t.equal((await linesOf(operators)).join(), ids, conditions);
    }

    const [few, all] = [newPath(), newPath()];
    const view = { name: 'view', 'view-name': 'v' };
    await job([
      table,
      view,
      sql('select a.name, b.price from v a, v b where a.id = 1 and b.id = 4'),
      output(few),
      sql('select count(*), max(day) from v'),
      output(all),
    ]);
    t.strictSame([lines(await parquetRows(few)), lines(await parquetRows(all))], [['a|9'], ['4|2024-01-04']]);

    const { url, ...login } = jdbcOptions(target);
    const rows = await rowsOf([
      {
        name: 'input',
        format: 'jdbc',
        url: `${url}?tcpKeepAlive=true`,
        ...login,
        query: 'SELECT max(id) AS top FROM t;',
      },
    ]);
    t.strictSame(
      [rows, rows.summary.notices],
      [[{ top: 4 }], 'operator 1 (input): warning: the option tcpKeepAlive is not honoured.'],
    );
  },
  SERVERS,
);

onEachDatabase(
  'only what is pushed down is read from the server, also beside Parquet and a function of the user',
  async (t, to, _kind, database) => {
    await query(to, 'CREATE TABLE t (id integer)');
    await query(to, 'INSERT INTO t VALUES (1), (2)');
    // Reading the second row of the last column is an error.
    await query(to, 'CREATE VIEW v AS SELECT id, (SELECT u.id FROM t u WHERE u.id <= t.id) AS fragile FROM t');
    const [path, udf] = [newPath(), [file('f.mjs', 'export const same = (x) => x;')]];
    await job([sql('select 2 id'), output(path)]);
    await t.rejects(select('from v', { to }), { code: 'ETL_SOURCE' });
    t.strictSame(await select('from v where id = 1', { to }), [{ id: 1, fragile: 1 }]);
    // MySQL computes all the columns of this view, whichever are selected.
    const from = database === 'mysql' ? 't' : 'v';
    t.strictSame(await select(`select same(id) id from ${from} join '${path}' using (id)`, { to, udf }), [{ id: '2' }]);
  },
  SERVERS,
);

onEachDatabase(
  'a lost connection is tried again, but not a commit that may have been made',
  async (t, to) => {
    let cuts = [];
    const proxy = await startProxy(to, (message) => (cuts[0]?.test(message) && cuts.shift() ? 'reply' : undefined));
    t.teardown(proxy.close);
    const copy = (name, mode) => job([sql('select id from t where id > 1'), save(name, mode)], { to: proxy.url });
    const [lookUp, read, write] = [/information_schema.tables/, /WHERE .id. > 1/, /FROM STDIN|LOAD DATA|INSERT INTO/];
    await query(to, 'CREATE TABLE t (id integer)');
    await query(to, 'INSERT INTO t VALUES (1), (2), (3)');

    cuts = [lookUp, /LIMIT 0/, lookUp, read, /CREATE TABLE/, write];
    t.match(await copy('u'), { outputs: [{ rows: 2 }], notices: /Trying again/ });
    cuts.push(write);
    await copy('u', 'append');
    cuts.push(/^.{5,7}COMMIT/s);
    await t.rejects(copy('u', 'append'), { code: 'ETL_CONNECTION', hint: /look whether u has the rows/ });
    t.strictSame([cuts, await tableRows(to, 'u')], [[], ['2', '2', '2', '3', '3', '3']]);
    const here = to.startsWith('mysql') ? 'DATABASE()' : "'public'";
    const tables = await query(to, `SELECT table_name FROM information_schema.tables WHERE table_schema = ${here}`);
    t.strictSame(tables.flat().sort(), ['t', 'u']);
  },
  SERVERS,
);

onEachDatabase(
  'a name means the table that comes first in the search path',
  async (t, to) => {
    const own = new URL(to).username;
    await query(to, `CREATE TABLE public.t AS SELECT 1 id; CREATE SCHEMA ${own}; CREATE TABLE ${own}.t AS SELECT 2 id`);
    await job([sql('select id + 10 id from t'), save('t', 'overwrite')], { to });
    t.strictSame([await tableRows(to, 'public.t'), await tableRows(to, `${own}.t`)], [['1'], ['12']]);
  },
  { kinds: ['postgres'] },
);

onEachDatabase('the example that joins a CSV file to a table', async (t, to) => {
  process.chdir(ROOT);
  await load({ inputs: ['samples/orders.json'], to, workers: 0, bloomMb: 1, cacheMb: 1 });
  const { url, user = '', password = '' } = jdbcOptions(to);
  await runJob('pipelines/reorder.conf', { to, variables: { url, user, DB_PASSWORD: password } });
  t.strictSame(lines((await dump(to, 'parts_to_reorder')).parts_to_reorder.rows), ['Bench vice|Côté Outillage|2']);
});

tap.test('the tables of a lake are its folders', async (t) => {
  const lake = newPath();
  const to = `parquet:${lake}`;
  await load({ inputs: [file('loaded.csv', 'n\n1\n2\n')], to, workers: 0, bloomMb: 1, cacheMb: 1 });
  await job([sql('select n * 2 n from loaded'), { ...save('twice'), partitions: 2, format: 'json' }], { to });
  t.strictSame(
    [await select('select sum(n) n from twice', { to }), filesIn(join(lake, 'twice')).length],
    [[{ n: 6 }], 3],
  );
  await t.rejects(job([sql('select 1'), save('loaded', 'overwrite')], { to }), { code: 'ETL_EXISTS' });
  await t.rejects(job([sql('select 1'), save('../up')], { to }), { code: 'ETL_JOB' });
  t.match(await job([sql('from range(3)'), save('t')], { to: 'null' }), { outputs: [{ rows: 3 }] });
});

tap.test('a query makes no database file', async (t) => {
  const to = newPath('none.duckdb');
  await t.rejects(select('from orders', { to }), { code: 'ETL_SQL', message: /orders does not exist/ });
  await t.rejects(select(`from '${join(to)}'`), { code: 'ETL_NO_INPUT' });
});
