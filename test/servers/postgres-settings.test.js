// Settings, encodings and kinds of table that Postgres users have.
import tap from 'tap';
import { load } from '../../dist/index.js';
import { bench, FULL } from '../extract/support.js';
import { job, sql } from '../jobs/support.js';
import { createDatabase, PASSWORD, query } from '../support/clients.js';
import { command, file, FULL_ONLY, onEachDatabase, skipFileWithout } from '../support/harness.js';
import { countOf, ITEMS, loadInto, LOG, rejectedIn, rowsOf } from '../support/loading.js';
import { needsPrograms } from '../support/programs.js';
import { startServer } from '../support/servers.js';
import { checkLoadsTakeTurns } from './taking-turns.js';
import { checkWritePaths, loadJson } from './write-paths.js';

await skipFileWithout(FULL_ONLY);

const onPostgres = (name, body, options) => onEachDatabase(name, body, { kinds: ['postgres'], ...options });
const nameOf = (to) => new URL(to).pathname.slice(1);
const items = (...pairs) => pairs.map(([id, v]) => ({ id, v }));

onPostgres('a publication of all tables stops no way of writing', async (t, to) => {
  await query(to, 'CREATE PUBLICATION everything FOR ALL TABLES');
  await checkWritePaths(t, to);
  const identities = "SELECT relname, relreplident FROM pg_class WHERE relname IN ('films', 'late', 'log', 'saved')";
  t.same(await rowsOf(to, identities), ['films|d', 'late|d', 'log|f', 'saved|f'], 'a key serves where there is one');
});

onPostgres('a table of ours without a replica identity gets one, and a table of the user’s does not', async (t, to) => {
  const save = () => job([sql('select 1 n'), { name: 'save-as-table', path: 'saved', mode: 'overwrite' }], { to });
  await loadInto(to, LOG, items([1, 'a']));
  await save();
  await query(
    to,
    `ALTER TABLE log REPLICA IDENTITY DEFAULT; ALTER TABLE saved REPLICA IDENTITY DEFAULT;
     CREATE TABLE theirs (id int); CREATE PUBLICATION everything FOR ALL TABLES`,
  );
  await loadInto(to, LOG, items([2, 'b']), { write: 'overwrite' });
  await save();
  await loadJson(to, [{ id: 1 }], { table: 'theirs' });
  t.same(await rowsOf(to, 'log'), ['2|b']);
  t.same(await rowsOf(to, "SELECT relreplident FROM pg_class WHERE relname = 'theirs'"), ['d']);
});

/** Makes every ALTER TABLE take this long, as adding a key to a large table does. */
const slowAlter = (
  seconds,
) => `CREATE FUNCTION dawdle() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(${seconds}); END';
  CREATE EVENT TRIGGER dawdle ON ddl_command_end WHEN TAG IN ('ALTER TABLE') EXECUTE FUNCTION dawdle()`;

async function checkTimeOuts(t, to, names) {
  await query(
    to,
    `CREATE VIEW t AS SELECT n AS id, pg_sleep(0.05)::text s FROM generate_series(1, 12) n; ${slowAlter(0.5)}`,
  );
  await query(to, names.map((name) => `ALTER DATABASE ${nameOf(to)} SET ${name} = 400`).join('; '));
  t.match(await loadInto(to, ITEMS, items([1, 'a']), { retrySeconds: 0 }), { loaded: 1 });
  t.equal(await countOf(to, "pg_constraint WHERE conname = 'items_pkey'"), 1);
  t.match(await bench(to).run(FULL, { retrySeconds: 0 }), { loaded: 12 });
  const slow = sql('select count(distinct md5(cast(id as string))) n from range(2000000) t(id)');
  await job([slow, { name: 'save-as-table', path: 'saved' }], { to, retrySeconds: 0 });
  t.same(await rowsOf(to, 'saved'), ['2000000']);
  await checkLoadsTakeTurns(t, to, 800);
}

onPostgres('the server’s time-outs end no load, extract or job', (t, to) =>
  checkTimeOuts(t, to, ['statement_timeout', 'idle_session_timeout', 'idle_in_transaction_session_timeout']),
);

onPostgres('a time-out in the URL is kept, and named when it strikes', async (t, to) => {
  await loadInto(to, LOG, []);
  await query(to, slowAlter(5));
  await t.rejects(loadInto(`${to}?options=-cstatement_timeout%3D500`, ITEMS, items([1, 'a']), { retrySeconds: 0 }), {
    code: 'ETL_CONTENTION',
    hint: /statement_timeout/,
  });
});

for (const [encoding, native] of [
  ['LATIN1', 'café'],
  ['WIN1251', 'чай'],
  ['EUC_JP', '東京'],
]) {
  onPostgres(`a ${encoding} database rejects only the records that it cannot hold`, async (t, other) => {
    await query(other, `CREATE DATABASE ${nameOf(other)}e ENCODING '${encoding}' LOCALE 'C' TEMPLATE template0`);
    const to = `${other}e`;
    const bad = `<r><id>2</id><v>${native} 😀 한</v></r>`;
    const input = file('한.xml', `<d 한="😀">\n<r><id>1</id><v>${native}</v></r>\n${bad}\n<r><id>한</id></r>\n</d>`);
    t.match(await loadInto(to, ITEMS, input), { read: 3, loaded: 1, rejected: 2 });
    t.same(await rowsOf(to, 'items'), [`1|${native}`]);
    const [[raw, base64]] = await query(to, 'SELECT raw, raw_base64 FROM _etl_rejects ORDER BY line');
    t.match(raw, String.raw` \ud83d\ude00 \ud55c</v>`);
    t.equal(Buffer.from(base64, 'base64').toString(), bad);
    t.match(await loadInto(to, ITEMS, input), { read: 0, resumed: 3 }, 'the file is known by its ledger');
    t.match(await command(['rejects', 'export', '--to', to, '--source', '한.xml']), { status: 0, stdout: '😀 한' });

    const named = load({ inputs: [file('named.csv', 'id,한\n1,2\n')], to });
    await t.rejects(named, { code: 'ETL_SCHEMA', message: /table named cannot be created/ });
  });
}

onPostgres('a key that is GENERATED ALWAYS takes the input’s values in every mode', async (t, to) => {
  await query(to, 'CREATE TABLE items (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, v text)');
  await loadInto(to, ITEMS, items([1, 'a']));
  await loadInto(to, ITEMS, items([1, 'b'], [7, 'c']));
  t.same(await rowsOf(to, 'items'), ['1|b', '7|c']);
  await loadInto(to, ITEMS, items([9, 'd']), { write: 'overwrite' });
  t.same(await rowsOf(to, 'items'), ['9|d']);
});

for (const index of ['UNIQUE', '']) {
  onPostgres(`a GENERATED ALWAYS column beside a key ${index && 'that is unique '}may not change`, async (t, to) => {
    await query(to, `CREATE TABLE items (id int GENERATED ALWAYS AS IDENTITY, v text ${index}, w text)`);
    const tables = { items: { key: 'v', columns: { v: {}, id: { type: 'integer' }, w: {} } } };
    await loadInto(to, tables, items([1, 'a'], [2, 'b']));
    await loadInto(to, tables, [
      { id: 1, v: 'a', w: 'new' },
      { id: 5, v: 'b', w: 'new' },
    ]);
    t.same(await rowsOf(to, 'items'), ['1|a|new', '2|b|NULL']);
    t.match(await rowsOf(to, 'SELECT reason FROM _etl_rejects'), [/GENERATED ALWAYS.*"5"/]);
  });
}

onPostgres('a GENERATED ALWAYS column of a merging table keeps its value', async (t, to) => {
  await query(to, 'CREATE TABLE totals (k text PRIMARY KEY, id int GENERATED ALWAYS AS IDENTITY, v int)');
  const tables = {
    totals: { key: 'k', columns: { k: {}, id: { type: 'integer' }, v: { type: 'integer', merge: 'sum' } } },
  };
  await loadInto(to, tables, [{ k: 'a', id: 7, v: 1 }]);
  t.match(
    await loadInto(to, tables, [
      { k: 'a', id: 7, v: 2 },
      { k: 'a', id: 8, v: 4 },
    ]),
    { loaded: 1, rejected: 1 },
  );
  t.same(await rowsOf(to, 'totals'), ['a|7|3']);
});

onPostgres('a table with row-level security is loaded, and its policy rejects single records', async (t, to) => {
  const user = nameOf(to);
  await query(
    to,
    `CREATE TABLE items (id int PRIMARY KEY, v text); ALTER TABLE items ENABLE ROW LEVEL SECURITY;
     CREATE POLICY own ON items USING (true) WITH CHECK (v <> 'theirs');
     CREATE USER ${user} PASSWORD '${PASSWORD}'; GRANT ALL ON items TO ${user}; GRANT CREATE ON SCHEMA public TO ${user}`,
  );
  const asUser = to.replace('etl:', `${user}:`);
  t.match(await loadInto(asUser, ITEMS, items([1, 'a'], [2, 'theirs'], [3, 'c'])), { loaded: 2, rejected: 1 });
  t.same(await rejectedIn(to), [1]);
  await loadInto(asUser, ITEMS, items([1, 'b']));
  await job([sql("select 4 id, 'd' v"), { name: 'save-as-table', path: 'items', mode: 'append' }], { to: asUser });
  t.same(await rowsOf(to, 'items'), ['1|b', '3|c', '4|d']);
  await loadInto(asUser, ITEMS, items([5, 'e']), { write: 'overwrite' });
  t.same(await rowsOf(to, 'items'), ['5|e']);
});

onPostgres('a table that is found further along the search path is named with its schema', async (t, to) => {
  await query(to, 'CREATE SCHEMA staging; CREATE TABLE public.items (id int PRIMARY KEY, v text)');
  const { notices } = await loadInto(
    `${to}?options=-csearch_path%3Dstaging,public`,
    { ...ITEMS, ...LOG },
    items([1, 'a']),
  );
  t.equal(notices, 'items is the table in the schema public, which is further along the search path.');
  t.same([await rowsOf(to, 'public.items'), await rowsOf(to, 'staging.log')], [['1|a'], ['1|a']]);
});

onPostgres('tables whose long names begin alike get keys with names of their own', async (t, to) => {
  const start = 'a_rather_long_name_of_a_section_in_this_record_kind_xxxx';
  const record = Object.fromEntries([...'abcdefghijkl'].map((letter) => [start + letter, [1, 2]]));
  // With this delay, the transactions that add the keys all overlap.
  await loadInto(to, LOG, []);
  await query(to, slowAlter(0.02));
  t.match(await loadJson(to, [record, record], { table: 't', writeConcurrency: 4 }), { loaded: 2 });
  t.equal(await countOf(to, "pg_constraint WHERE contype = 'p' AND conrelid::regclass::text ~ '^t($|__)'"), 13);
});

tap.test('Postgres 18', needsPrograms('postgres18', 'openssl'), async (t) => {
  const { url, stop } = await startServer('postgres18');
  t.teardown(stop);
  const test = (name, body) => t.test(name, async (t) => body(t, await createDatabase(url)));

  await test('constraints that are NOT ENFORCED reject nothing', async (t, to) => {
    await query(
      to,
      `CREATE TABLE parent (id int PRIMARY KEY);
       CREATE TABLE t (id int PRIMARY KEY, qty int CHECK (qty > 0) NOT ENFORCED, p int REFERENCES parent NOT ENFORCED)`,
    );
    const records = [
      { id: 1, qty: -5 },
      { id: 2, qty: 1, p: 99 },
      { id: 1, qty: -6 },
    ];
    for (const write of ['upsert', 'overwrite']) {
      t.match(await loadJson(to, records, { table: 't', key: ['id'], write }), { rejected: 0 });
      t.same(await rowsOf(to, 't'), ['1|-6|NULL', '2|1|99']);
    }
  });

  await test('temporal keys are judged by the server', async (t, to) => {
    await query(
      to,
      `CREATE EXTENSION btree_gist;
       CREATE TABLE price (id int, valid daterange, v int, PRIMARY KEY (id, valid WITHOUT OVERLAPS));
       INSERT INTO price VALUES (1, '[2024-01-01,2025-01-01)', 1);
       CREATE TABLE sale (n int PRIMARY KEY, id int, valid daterange, FOREIGN KEY (id, PERIOD valid) REFERENCES price)`,
    );
    const sale = (n, valid) => ({ n, id: 1, valid });
    const sales = [
      sale(1, '[2024-03-01,2024-03-02)'),
      sale(1, '[2024-03-01,2024-03-09)'),
      sale(2, '[2030-01-01,2030-01-02)'),
    ];
    t.match(await loadJson(to, sales, { table: 'sale', key: ['n'] }), { rejected: 1 });
    t.same(await rowsOf(to, 'sale'), ['1|1|[2024-03-01,2024-03-09)']);
    const prices = ['[2024-01-01,2025-01-01)', '[2024-06-01,2026-01-01)'].map((valid) => ({ id: 1, valid, v: 2 }));
    t.match(await loadJson(to, prices, { table: 'price', key: ['id', 'valid'] }), { loaded: 1, rejected: 1 });
    t.same(await rowsOf(to, 'price'), ['1|[2024-01-01,2025-01-01)|2']);
  });

  await test('transaction_timeout ends nothing', (t, to) => checkTimeOuts(t, to, ['transaction_timeout']));
});
