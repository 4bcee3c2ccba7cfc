// Columns whose values a server would silently round, cut or misread.
import fc from 'fast-check';
import { load } from '../../dist/index.js';
import { bench, BY_DATE, FULL } from '../extract/support.js';
import { job, sql } from '../jobs/support.js';
import { query } from '../support/clients.js';
import {
  command,
  emptyDatabase,
  file,
  FULL_ONLY,
  needs,
  onEachDatabase,
  ROOT,
  skipFileWithout,
} from '../support/harness.js';
import { ITEMS, loadInto, rejectedIn, rowsOf } from '../support/loading.js';
import { tableIn } from '../support/parquet.js';
import { numbers } from '../support/tables.js';
import { loadJson } from './write-paths.js';

await skipFileWithout(FULL_ONLY);

const MYSQL = { databases: ['mysql'] };
const MYSQL_KIND = { kinds: ['mysql'] };
const POSTGRES = { kinds: ['postgres'] };

/** For each type: what must be stored, as pairs of the input and the stored text, and what must be rejected. */
const TYPES = {
  mysql: {
    'double(10,2)': [{ 1.23: '1.23', '1.500': '1.50' }, ['1.239', '1e-3']],
    'float(10,2)': [{ 19.99: '19.99' }, ['1234567.89']],
    'float(6,1)': [{ 2.5: '2.5' }, ['2.55']],
    time: [{ '23:59:59': '23:59:59', '100:00:00.0': '100:00:00' }, ['23:59:59.7', '235959.7', '2024-01-01 10:00:00']],
    'time(2)': [{ '01:02:03.45': '01:02:03.45' }, ['01:02:03.456']],
    year: [{ 2024: '2024' }, ['24', '0']],
    "enum('b','a','7')": [{ a: 'a', 7: '7' }, ['2']],
    "set('b','a')": [{ 'b,a': 'b,a' }, ['3']],
  },
  postgres: {
    money: [{ 1.23: '$1.23', '$1,200.50': '$1,200.50' }, ['1.239', '$0.001']],
    'time(0)': [{ '23:59:59': '23:59:59' }, ['23:59:59.7', '10:00:00+02', '2024-01-01 10:00']],
    'timetz(1)': [{ '10:00:00.5+02': '10:00:00.5+02' }, ['10:00:00.55+02']],
    'interval(0)': [
      { '1.5 hours': '01:30:00', '2000 ms': '00:00:02' },
      ['1.6 seconds', '00:00:01.6', 'PT1.6S', '1500 ms'],
    ],
    'interval day': [{ '1 mon 2 days': '1 mon 2 days', 3: '3 days' }, ['1 day 02:00', '1.5 days']],
    'interval year': [{ '24 months': '2 years' }, ['1-6', 'P1Y2M']],
    'interval hour to minute': [{ '1 02:30': '1 day 02:30:00' }, ['02:30:15']],
    name: [{ short: 'short' }, ['n'.repeat(64)]],
    int4range: [{ '[1,5)': '[1,5)' }, ['[5,1)']],
    price: [{ 1.5: '1.50' }, ['1.239']],
    dear_price: [{ 1.5: '1.50' }, ['1.239']],
  },
};

onEachDatabase(
  'a value that a column of the user’s would alter is rejected, and its neighbours are stored',
  async (t, to, kind) => {
    if (kind === 'postgres')
      await query(to, 'CREATE DOMAIN price AS numeric(10, 2); CREATE DOMAIN dear_price AS price');
    for (const [type, [stored, rejected]] of Object.entries(TYPES[kind])) {
      await query(to, `DROP TABLE IF EXISTS items; CREATE TABLE items (id int PRIMARY KEY, v ${type})`);
      const records = [...Object.keys(stored), ...rejected].map((v, id) => ({ id, v }));
      t.match(await loadInto(to, ITEMS, records, { reload: true }), { rejected: rejected.length }, type);
      t.same((await query(to, 'SELECT v FROM items ORDER BY id')).flat(), Object.values(stored), type);
    }
  },
  { kinds: ['postgres', 'mysql'] },
);

onEachDatabase(
  'an interval is rejected exactly if the server would cut it',
  async (t, to) => {
    const amount = fc.constantFrom('1', '2', '12', '24', '60', '90', '1000', '1.5', '0.25', '-3');
    const units = fc.subarray(['years', 'mons', 'days', 'hours', 'min'], { minLength: 1, maxLength: 2 });
    const spelled = fc
      .tuple(units, amount, amount)
      .map(([names, ...each]) => names.map((name, n) => `${each[n]} ${name}`).join(' '));
    const others = [
      '10:30',
      '-10:30:00',
      '1:02.5',
      '2 03:00:00',
      '1-0',
      'P1Y',
      'P2W',
      'P1DT2H',
      'PT90M',
      'PT0.25S',
      '5 us',
      '120 s',
    ];
    const values = [...new Set(fc.sample(spelled, { numRuns: 150, seed: 1 })), ...others];
    for (const type of [
      'interval(0)',
      'interval second(2)',
      'interval minute',
      'interval hour',
      'interval day',
      'interval month',
      'interval year',
    ]) {
      await query(to, `DROP TABLE IF EXISTS items; CREATE TABLE items (id int PRIMARY KEY, v ${type})`);
      await loadInto(
        to,
        ITEMS,
        values.map((v, id) => ({ id, v })),
        { reload: true },
      );
      const kept = `SELECT v FROM unnest('{${values.map((v) => `"${v}"`)}}'::text[]) v WHERE v::interval::text = v::interval::${type}::text`;
      t.same(
        (await query(to, 'SELECT id FROM items ORDER BY id')).map(([id]) => values[id]),
        (await query(to, kept)).flat(),
        type,
      );
    }
  },
  POSTGRES,
);

onEachDatabase(
  'BIT columns take numbers and booleans, in a load and in a job',
  async (t, to) => {
    await query(to, 'CREATE TABLE u (id int PRIMARY KEY, flag bit(1), b bit(8), wide bit(64))');
    const csv =
      'id,flag,b,wide\n1,1,5,18446744073709551615\n2,true,255,\n3,false,,\n4,,256,\n5,,-1,\n1,0,6,18446744073709551614\n';
    t.match(await load({ inputs: [file('u.csv', csv)], to, key: ['id'] }), { rejected: 2 });
    await job([sql('select 9 id, true flag, 7 b'), { name: 'save-as-table', path: 'u', mode: 'append' }], { to });
    t.same(await rowsOf(to, 'SELECT id, flag + 0, b + 0, wide + 0 FROM u'), [
      '1|0|6|18446744073709551614',
      '2|1|255|NULL',
      '3|0|NULL|NULL',
      '9|1|7|NULL',
    ]);
  },
  MYSQL_KIND,
);

onEachDatabase(
  'an extract copies a DOUBLE(m, d) or a FLOAT(m, d) into a column of its own type',
  async (t, source, _kind, database) => {
    const to = await emptyDatabase(database);
    const create = 'CREATE TABLE t (id int PRIMARY KEY, d double(10,2), f float(10,2))';
    await query(to, create);
    await query(source, `${create}; INSERT INTO t SELECT n, n * 1.14, n * 19.99 FROM ${numbers('mysql', 2000)}`);
    await bench(source).run(FULL, { to });
    t.same(await rowsOf(to, 't'), await rowsOf(source, 't'));
  },
  MYSQL_KIND,
);

onEachDatabase(
  'a job warns once of each column that rounds its values',
  async (t, to) => {
    await query(to, 'CREATE TABLE u (id int NOT NULL, t time(0), s timestamp(0) NULL)');
    const rows = sql("select id, '10:00:00.7' t, timestamp '2024-01-01 10:00:00' s from range(3) t(id)");
    const { notices } = await job([rows, { name: 'save-as-table', path: 'u', mode: 'append' }], { to });
    t.match(notices.match(/warning: .*/g), { length: 1, 0: '"10:00:00.7" does not fit u.t' });
  },
  { kinds: ['postgres', 'mysql'] },
);

onEachDatabase(
  'the duplicates of a key of many texts are looked for without running out of sort memory',
  async (t, to) => {
    await query(
      to,
      `CREATE TABLE t (a text, b text, c text, d text, e text) COLLATE utf8mb4_general_ci;
       INSERT INTO t SELECT n, n, n, n, n FROM ${numbers('mysql', 500)}`,
    );
    t.match(await bench(to).run({ t: { ...FULL.t, key: [...'abcde'] } }), { loaded: 500 });
  },
  MYSQL_KIND,
);

const AMOUNTS = {
  g: { key: 'k', columns: { k: { type: 'integer' }, amounts: { path: 'a', type: 'decimal', merge: 'distinct' } } },
};
const amounts = (...values) => values.map((a) => ({ k: 1, a }));
const DOCUMENTS = { items: { key: 'id', columns: { id: { type: 'integer' }, v: { type: 'json' } } } };

onEachDatabase(
  'JSON and lists of decimals keep every digit in the tables that we create',
  async (t, to) => {
    const exact = ['150000000000000000000', '12345678901234567.89', '0.000000000000000001', '9088544342.689999'];
    await loadInto(to, AMOUNTS, amounts(...exact));
    await loadInto(to, AMOUNTS, amounts(...exact, '5'));
    t.same(await rowsOf(to, 'SELECT amounts FROM g'), [`[${exact},5]`]);

    const document = '{"z":0.9999999999999999,"wei":123456789012345678901234,"tiny":1e-400,"a":1}';
    await load({ inputs: [file('d.jsonl', `{"id":1,"doc":${document}}\n`)], to, schema: 'doc JSON' });
    t.same(await rowsOf(to, 'SELECT doc FROM d'), [document]);

    const append = [sql("select 2 _id, 'not json' doc"), { name: 'save-as-table', path: 'd', mode: 'append' }];
    await t.rejects(job(append, { to }), { code: 'ETL_REFUSED' });
    const texts = { d: { columns: { _id: { path: 'id', type: 'integer' }, doc: {} } } };
    t.match(
      await loadInto(to, texts, [
        { id: 2, doc: '{' },
        { id: 3, doc: '{}' },
      ]),
      { loaded: 1, rejected: 1 },
    );
  },
  MYSQL_KIND,
);

onEachDatabase(
  'a list of decimals in a column of MySQL’s JSON type merges, or its record is rejected',
  async (t, to) => {
    await query(to, 'CREATE TABLE g (k int PRIMARY KEY, amounts json)');
    await loadInto(to, AMOUNTS, amounts('150000000000000000000', '0.000000000000000001'));
    await loadInto(to, AMOUNTS, amounts('5', '150000000000000000000', '12345678901234567.89', '0.000000000000000001'));
    t.same(JSON.parse((await rowsOf(to, 'SELECT amounts FROM g'))[0]), [1.5e20, 1e-18, 5]);
    t.match(await rowsOf(to, 'SELECT reason FROM _etl_rejects'), [/round the number "12345678901234567.89"/]);
    const append = [
      sql('select 2 k, array(cast(12345678901234567.89 as decimal(20, 2))) amounts'),
      { name: 'save-as-table', path: 'g', mode: 'append' },
    ];
    await t.rejects(job(append, { to }), { code: 'ETL_REFUSED', message: /12345678901234567.89/ });
  },
  MYSQL,
);

onEachDatabase(
  'a column of MySQL’s JSON type rejects exactly the numbers that the server would alter',
  async (t, to) => {
    const digits = (most) => fc.stringMatching(new RegExp(`^[0-9]{1,${most}}$`), { size: 'max' });
    const written = fc
      .tuple(
        fc.constantFrom('', '-'),
        digits(22),
        fc.option(digits(20)),
        fc.option(fc.integer({ min: -40, max: 40 }), { freq: 2 }),
      )
      .map(
        ([sign, whole, fraction, power]) =>
          `${sign}${BigInt(whole)}${fraction ? `.${fraction}` : ''}${power === null ? '' : `e${power}`}`,
      );
    const printed = fc
      .oneof(
        fc.double({ min: -1e300, max: 1e300, noNaN: true }),
        fc.tuple(fc.nat(), fc.nat()).map(([a, b]) => a / (b + 1)),
      )
      .map(String);
    const edges = [
      '9088544342.689999',
      '0.9999999999999999',
      '18446744073709551615',
      '18446744073709551616',
      '-9223372036854775809',
      '1e-400',
      '0.0e5',
    ];
    const values = [...edges, ...fc.sample(fc.oneof(written, printed), 3000)];
    await query(to, 'CREATE TABLE items (id int PRIMARY KEY, v json)');
    const { loaded, rejected } = await loadInto(
      to,
      DOCUMENTS,
      values.map((v, id) => ({ id, v: `["1.00000000000000001", ${v}]` })),
    );

    /** The significant digits, and the power of ten of the first. */
    const valueOf = (text) => {
      const [, whole, fraction = '', power = 0] = /(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?/.exec(text);
      const first = (whole + fraction).search(/[1-9]/);
      return first < 0
        ? '0'
        : `${(whole + fraction).slice(first).replace(/0+$/, '')} ${whole.length - first + Number(power)}`;
    };
    const [answers] = await query(to, `SELECT ${values.map((v) => `CAST('${v}' AS json)`)}`);
    t.same(
      await rejectedIn(to),
      values.flatMap((v, id) => (valueOf(answers[id]) === valueOf(v) ? [] : id)),
    );
    t.ok(loaded > 500 && rejected > 500);
  },
  MYSQL,
);

onEachDatabase(
  'an extract from Postgres keeps the digits of jsonb and of arrays',
  async (t, to) => {
    const source = await emptyDatabase('postgres');
    await query(
      source,
      `CREATE TABLE t (id int PRIMARY KEY, a numeric(20, 2)[], j jsonb); INSERT INTO t VALUES (1, '{123456789012345678.91}', '[123456789012345678.91]')`,
    );
    await bench(source).run(FULL, { to });
    t.same(await rowsOf(to, 't'), ['1|[123456789012345678.91]|[123456789012345678.91]']);
  },
  { ...MYSQL, ...needs('postgres') },
);

onEachDatabase(
  'long keys that begin alike stay apart, and those that the collation takes as equal do not',
  async (t, to) => {
    const long = 'x'.repeat(20_000);
    const tables = { items: { key: 'v', columns: { v: {}, id: { type: 'integer' } } } };
    const records = ['a', 'b', 'a', 'B', 'a '].map((end, id) => ({ id, v: long + end }));
    for (const [collation, ids] of [
      ['utf8mb4_general_ci', ['3', '4']],
      ['utf8mb4_bin', ['1', '3', '4']],
    ]) {
      await query(to, `DROP TABLE IF EXISTS items; CREATE TABLE items (v text, id int) COLLATE ${collation}`);
      await loadInto(to, tables, records, { reload: true });
      t.same(await rowsOf(to, 'SELECT id FROM items'), ids, collation);
    }

    const name = (end) => 'é'.repeat(690) + end;
    const tagged = { log: { columns: { id: { type: 'integer' }, v: { lookup: 'labels.name' } } } };
    await loadInto(
      to,
      tagged,
      ['a', 'b', 'a ', 'a'].map((end, id) => ({ id, v: name(end) })),
    );
    t.same(await rowsOf(to, 'log'), ['0|1', '1|2', '2|3', '3|1'], 'names in a look-up');

    await query(
      to,
      'DROP TABLE items; CREATE TABLE items (id int PRIMARY KEY, v varchar(700) UNIQUE) COLLATE utf8mb4_general_ci',
    );
    await loadInto(
      to,
      ITEMS,
      ['a', 'b', 'A', 'c'].map((end, id) => ({ id, v: name(end) })),
    );
    t.same(await rowsOf(to, 'SELECT id FROM items'), ['0', '1', '3'], 'values in a second unique index');
  },
  MYSQL_KIND,
);

onEachDatabase(
  'a value larger than the sort buffer is loaded and extracted',
  async (t, to) => {
    const document = (id, length) => ({ id, code: 'taken', doc: { t: 'x'.repeat(length) } });
    await query(to, 'CREATE TABLE big (id int PRIMARY KEY, code varchar(9) UNIQUE, doc json)');
    const records = [document(1, 1), document(1, 3_000_000), document(2, 3_000_000)];
    t.match(await loadJson(to, records, { table: 'big', key: ['id'] }), { rejected: 1 });
    t.same(await rowsOf(to, "SELECT id, LENGTH(JSON_UNQUOTE(JSON_EXTRACT(doc, '$.t'))) FROM big"), ['1|3000000']);

    await query(
      to,
      `CREATE TABLE t (id int PRIMARY KEY, at datetime, doc json, KEY (at));
       INSERT INTO t SELECT n, '2024-01-01' + INTERVAL n HOUR, '[]' FROM ${numbers('mysql', 20_000)}; ANALYZE TABLE t`,
    );
    const source = bench(to);
    await source.run(BY_DATE);
    await query(to, "INSERT INTO t VALUES (0, '2026-06-01', JSON_ARRAY(REPEAT('x', 3000000)))");
    t.match(await source.run(BY_DATE), { loaded: 1 });
  },
  MYSQL,
);

onEachDatabase(
  'an extract names the invisible columns that it leaves out, and takes them by name',
  async (t, to) => {
    await query(
      to,
      `CREATE TABLE t (n int AUTO_INCREMENT INVISIBLE PRIMARY KEY, a text, secret int INVISIBLE);
       INSERT INTO t (a, secret) VALUES ('a', 42)`,
    );
    const extracted = async (spec) => {
      const source = bench(to);
      const { notices } = await source.run({ t: spec });
      return [await tableIn(source.lake, 't'), notices];
    };
    const notice = (names) => `t: invisible columns are left out unless they are listed in columns: ${names}.`;
    t.same(await extracted(FULL.t), [[{ a: 'a' }], notice('n, secret')]);
    t.same(await extracted({ ...FULL.t, columns: ['a', 'secret'] }), [[{ a: 'a', secret: 42 }], '']);
    t.same(await extracted({ strategy: 'id', key: 'n' }), [[{ a: 'a', n: 1 }], notice('secret')]);
  },
  MYSQL_KIND,
);

onEachDatabase(
  'the statements of inspect --ddl run on their database, and a load takes those tables',
  async (t, to, _kind, database) => {
    const movies = [`${ROOT}samples/movies.xml`, '--pipeline', 'movies'];
    const { stdout } = await command(['inspect', ...movies, '--ddl', database]);
    await query(to, stdout);
    t.match(await command([...movies, '--to', to, '--json']), { status: 0, summary: { loaded: 3 } });
  },
);
