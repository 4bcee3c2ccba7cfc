// Fields find their columns, keys and tables by the names that they have in the input.
import { randomUUID } from 'node:crypto';
import tap from 'tap';
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { command, file, FULL_ONLY, onEachDatabase } from '../support/harness.js';
import { rowsOf } from '../support/loading.js';
import { dump } from '../support/tables.js';

const lines = (...records) => records.map((record) => `${JSON.stringify(record)}\n`).join('');

/** `files` has the content of each file by its name. The summary also has the `notices`, as one text. */
async function run(to, files, options) {
  const notices = [];
  const inputs = Object.entries(files).map(([name, content]) => file(name, content));
  const small = { workers: 0, bloomMb: 1, cacheMb: 1 };
  const summary = await load({ inputs, to, ...small, onNotice: (notice) => notices.push(notice), ...options });
  return { ...summary, notices: notices.join('\n') };
}

async function rescued(to, table, columns) {
  const rows = await query(to, `SELECT ${columns}, _rescued FROM ${table}__rescued ORDER BY 1`);
  return rows.map((row) => [...row.slice(0, -1), JSON.parse(row.at(-1))]);
}

onEachDatabase(
  '--key names a field, and not another of like name',
  async (t, to) => {
    const two = lines({ id: 7, _id: 'a1' }, { id: 7, _id: 'b2' });
    await run(to, { 'a.jsonl': two }, { key: ['_id'] });
    t.same(await rowsOf(to, 'SELECT id, id_2 FROM a'), ['7|a1', '7|b2']);
    await run(to, { 'b.jsonl': lines({ _id: 'a1', id: 7 }, { _id: 'b2', id: 7 }) }, { key: ['id'] });
    await run(to, { 'b.jsonl': lines({ _id: 'c3', id: 7 }) });
    t.same(await rowsOf(to, 'SELECT id, id_2 FROM b'), ['c3|7'], 'a later load keeps to that key');

    const orders = 'Order,Order #,Item\nweb,1001,nut\nweb,1002,bolt\nshop,1003,pin\n';
    await run(to, { 'c.csv': orders }, { key: ['order #'] });
    t.same(await rowsOf(to, 'SELECT order_2 FROM c'), ['1001', '1002', '1003']);
    await t.rejects(run(to, { 'd.csv': orders }, { key: ['order?'] }), /fits both "Order" and "Order #"/);
  },
  FULL_ONLY,
);

onEachDatabase(
  'a table keeps a key that is named by its column, and says so',
  async (t, to) => {
    await run(to, { 'a.jsonl': lines({ _id: 'a1', id: 7 }) }, { key: ['_id'] });
    const { notices } = await run(to, { 'a.jsonl': lines({ _id: 'a1', id: 8 }) }, { key: ['id'] });
    t.match(notices, 'The key of a is still "_id"');
    t.same(await rowsOf(to, 'SELECT id, id_2 FROM a'), ['a1|8']);
  },
  FULL_ONLY,
);

onEachDatabase("a user's _id takes the input's", async (t, to) => {
  await query(to, 'CREATE TABLE a (_id varchar(24) PRIMARY KEY, name text)');
  await run(to, { 'a.jsonl': lines({ _id: 'a1', name: 'x' }, { _id: { $oid: '5'.repeat(24) }, name: 'y' }) });
  await run(to, { 'a.jsonl': lines({ _id: 'a1', name: 'z' }) }, { key: ['_id'] });
  t.same(await rowsOf(to, 'a'), [`${'5'.repeat(24)}|y`, 'a1|z']);
  await query(to, 'CREATE TABLE b (_id int, id int)');
  await run(to, { 'b.jsonl': lines({ _id: 501, id: 7 }, { _id: 502 }) });
  t.same(await rowsOf(to, 'b'), ['501|7', '502|NULL']);
  t.same(Object.keys(await dump(to)), ['a', 'b']);
});

onEachDatabase(
  "a user's _id gets generated ids and children if the input has none, or if inspect wrote the table",
  async (t, to, kind, database) => {
    await query(to, 'CREATE TABLE a (_id bigint PRIMARY KEY, id int)');
    await run(to, { 'a.jsonl': lines({ id: 7, tags: ['x', 'y'] }) });
    const { notices } = await run(to, { 'a.jsonl': lines({ _id: 1, id: 8, tags: ['z'] }) });
    t.match(notices, 'a._id gets generated ids');
    t.same(await rowsOf(to, 'SELECT id, value FROM a JOIN a__tags t ON t._parent_id = a._id'), ['7|x', '7|y', '8|z']);
    await query(to, 'DROP TABLE a__tags');
    await run(to, { 'a.jsonl': lines({ _id: 501, id: 9 }) });
    t.same(await rowsOf(to, 'SELECT _id FROM a WHERE id = 9'), ['501']);

    const content = lines({ _id: 501, id: 7 });
    const { stdout } = await command(['inspect', file('b.jsonl', content), '--ddl', database]);
    for (const statement of stdout.split(';\n').filter((each) => each.trim())) await query(to, statement);
    t.match((await run(to, { 'b.jsonl': content })).notices, '"_id" and "id" go into "id" and "id_2"');
    t.same(await rowsOf(to, 'b'), ['1|501|7']);
  },
  FULL_ONLY,
);

onEachDatabase('a field takes the column of exactly its name, and a tie is an error', async (t, to) => {
  await query(to, 'CREATE TABLE q ("Symbol" text, "Change" int, "Change %" int, "2022" int, _rev text, price int)');
  await run(to, { 'q.csv': 'symbol,Change %,Change,2022,_rev\nACME,1,12,3,3-a\n' });
  await run(to, { 'q.csv': 'SYMBOL,CHANGE %,CHANGE\nB,2,13\n' });
  t.same(await rowsOf(to, 'q'), ['ACME|12|1|3|3-a|NULL', 'B|13|2|NULL|NULL|NULL']);
  await t.rejects(run(to, { 'q.csv': 'Price $,Price €\n1,2\n' }), /"Price \$" and "Price €" both fit .* "price"/);
  await t.rejects(run(to, { 'q.csv': 'symbol,change!\nC,2\n' }), /"change!" fits both .* "Change" and "Change %"/);
  await t.rejects(run(to, { 'q.csv': 'de,Germany\nfr,France\nit,Italy\n' }), { hint: /--no-header/ });
});

onEachDatabase(
  'a column that is added beside one of like name is found again in any order',
  async (t, to) => {
    await query(to, 'CREATE TABLE q (rate int)');
    await run(to, { 'q.csv': 'Rate %,Rate\n1,12\n' }, { evolve: 'add' });
    await run(to, { 'q.csv': 'Rate,Rate %\n13,2\n' }, { evolve: 'add' });
    await run(to, { 'q.csv': 'Rate %,Rate\n3,14\n' }, { evolve: 'add' });
    t.same(await rowsOf(to, 'q'), ['12|1', '13|2', '14|3']);
  },
  FULL_ONLY,
);

for (const owner of ['etl-stream', 'the user']) {
  onEachDatabase(
    `an upsert leaves alone the columns that a file lacks, in a table of ${owner}`,
    async (t, to) => {
      const files = {
        'full.csv': 'id,name,price,qty\n1,nut,1,1\n2,bolt,2,2\n',
        'prices.csv': 'id,Price\n1,9\n3,3\n',
        'stock.csv': 'id,qty\n1,9\n',
      };
      const columns = "id int PRIMARY KEY, name varchar(9) DEFAULT 'new', price int, qty int";
      for (const table of owner === 'the user' ? ['one', 'many'] : [])
        await query(to, `CREATE TABLE ${table} (${columns})`);
      await run(to, files, { table: 'one', key: ['id'] });
      for (const name in files) await run(to, { [name]: files[name] }, { table: 'many', key: ['id'] });
      const expected = ['1|nut|9|9', '2|bolt|2|2', `3|${owner === 'the user' ? 'new' : 'NULL'}|3|NULL`];
      for (const table of ['one', 'many'])
        t.same(await rowsOf(to, `SELECT id, name, price, qty FROM ${table}`), expected);
    },
    FULL_ONLY,
  );
}

onEachDatabase(
  "a CSV upsert keeps child rows, and JSON files for a user's table are taken one by one",
  async (t, to) => {
    await run(to, { 'a.jsonl': lines({ id: 1, n: 1, tags: ['x'] }) }, { key: ['id'] });
    await run(to, { 'a.csv': 'id,n\n1,2\n' });
    t.same(await rowsOf(to, 'SELECT n, value FROM a JOIN a__tags t ON t._parent_id = a._id'), ['2|x']);

    await query(to, 'CREATE TABLE b (id int PRIMARY KEY, user_name text, n int)');
    const files = {
      '1.jsonl': lines({ id: 1, userName: 'a', n: 1 }),
      '2.jsonl': '',
      '3.jsonl': lines({ id: 1, UserName: 'b' }),
    };
    await run(to, files, { table: 'b', write: 'upsert' });
    t.same(await rowsOf(to, 'b'), ['1|b|1']);
  },
  FULL_ONLY,
);

onEachDatabase(
  'where a record replaces its whole row, a notice names the fields that the input lacks',
  async (t, to) => {
    const notice = 'The sampled records have no name.';
    t.notMatch((await run(to, { 'a.jsonl': lines({ id: 1, name: 'x' }, { id: 2 }) }, { key: ['id'] })).notices, notice);
    t.match((await run(to, { 'a.jsonl': lines({ id: 1 }) })).notices, notice);

    await query(to, 'CREATE TABLE b (id int PRIMARY KEY, name varchar(5))');
    const files = { '1.csv': 'id\n1\n', '2.csv': 'id,name\n2,x\n', '3.csv': 'id\n3\n' };
    t.match((await run(to, files, { table: 'b', key: ['id'], write: 'overwrite' })).notices, notice);
    t.same(await rowsOf(to, 'b'), ['1|NULL', '2|x', '3|NULL']);
  },
  FULL_ONLY,
);

onEachDatabase('a text column takes strings as they are, structures as JSON, and markup as its text', async (t, to) => {
  await query(to, 'CREATE TABLE b (id int, author text)');
  await run(to, {
    'b.jsonl': lines({ id: 1, author: 'Ann "A"' }, { id: 2, author: ['Bob', 'Cy'] }, { id: 3, author: 5 }),
  });
  const xml = '<d><b><id>4</id><author><p>One</p><p>Two</p></author></b><b><id>5</id><author>Eve</author></b></d>';
  await run(to, { 'b.xml': xml });
  t.same(await rowsOf(to, 'b'), ['1|Ann "A"', '2|["Bob","Cy"]', '3|5', '4|One\nTwo', '5|Eve']);
});

onEachDatabase(
  'the repeats of an element that has a JSON column are rescued',
  async (t, to) => {
    await query(to, 'CREATE TABLE r (id int, v json)');
    await run(to, { 'r.xml': '<d><r><id>1</id><v>1</v><v>2</v></r><r><id>2</id></r></d>' }, { record: ['r'] });
    t.same(await rescued(to, 'r', 'id'), [['1', { 'v[2]': '2' }]]);
  },
  { ...FULL_ONLY, kinds: ['postgres'] },
);

onEachDatabase(
  'rescued fields can be joined to their rows, and are replaced with them',
  async (t, to, kind) => {
    await query(to, 'CREATE TABLE s (id int DEFAULT 1 PRIMARY KEY, name text)');
    await run(to, { 's.csv': 'name,extra\nAnn,x\n' });
    t.same(await rescued(to, 's', 'name'), [['Ann', { extra: 'x' }]]);

    const [a, b] = ['1', '2'].map((digit) => `00000000-0000-0000-0000-00000000000${digit}`);
    await query(to, `CREATE TABLE k (id ${kind === 'mysql' ? 'char(36)' : 'uuid'} PRIMARY KEY, name text)`);
    await run(to, { 'k.csv': `id,name,extra\n${a},Ann,x\n${b},Bob,y\n` }, { key: ['id'] });
    await run(to, { 'k.csv': `id,name,extra\n${a},Ann,v\n${a},Ann,z\n${b},Bob,\n` }, { key: ['id'] });
    t.same(await rescued(to, 'k', 'id'), [[a, { extra: 'z' }]]);
    await run(to, { 'k.csv': `id,name\n${b},Cy\n` }, { write: 'overwrite' });
    t.same([await rowsOf(to, 'k'), await rescued(to, 'k', 'id')], [[`${b}|Cy`], []]);
    await query(to, 'DROP TABLE k');
  },
  FULL_ONLY,
);

onEachDatabase('a column that Postgres has by itself gets another name only there', async (t, to, kind) => {
  await run(to, { 'box.csv': 'file,xmin,ymin\na.jpg,1,2\n' });
  await run(to, { 'box.csv': 'file,xmin,ctid\nb.jpg,3,4\n' });
  const [xmin, ctid] = kind === 'postgres' ? ['xmin_2', 'ctid_2'] : ['xmin', 'ctid'];
  t.same(await rowsOf(to, `SELECT ${xmin}, ymin, ${ctid} FROM box`), ['1|2|NULL', '3|NULL|4']);
});

onEachDatabase(
  "a user's date column takes digits, and an integer column no number with two readings",
  async (t, to) => {
    await query(to, 'CREATE TABLE r (day date, n int)');
    const xml = '<d><r><day>2024-02-01</day><n>5.0</n></r><r><day>20240301</day><n>7</n></r><r><n>1.000</n></r></d>';
    t.match(await run(to, { 'r.xml': xml }), { loaded: 2, rejected: 1 });
    await run(to, { 'r.xml': '<d><r><n>2.000</n></r><r><n>3.000</n></r></d>' }, { decimalComma: true });
    t.same(await rowsOf(to, 'r'), ['2024-02-01|5', '2024-03-01|7', 'NULL|2000', 'NULL|3000']);
  },
);

tap.test('a declared date takes digits', FULL_ONLY, async (t) => {
  const { stdout } = await command(['--to', '-', '--schema', 'd DATE'], { input: 'n,d\n1,2024-02-01\n2,20240301\n' });
  t.match(stdout, /"2024-02-01".*\n.*"2024-03-01"/);
});

onEachDatabase(
  'lists and repeated elements go into arrays, with their NULLs',
  async (t, to) => {
    await query(to, 'CREATE TABLE p (id int, tags text[], nums int[])');
    const records = [
      { id: 1, tags: ['a', 'b "c",\\'], nums: [1, null] },
      { id: 2, tags: [], nums: 3 },
      { id: 3, tags: null },
      { id: 0, tags: [{ a: 1 }] },
      { id: 0, nums: [1.5] },
      { id: 0, nums: [[1]] },
    ];
    t.match(await run(to, { 'p.jsonl': lines(...records) }), { loaded: 3, rejected: 3 });
    const xml = (...inner) => ({ 'p.xml': `<d>${inner.map((each) => `<p>${each}</p>`).join('')}</d>` });
    const elements = xml(
      '<id>4</id><tags>a</tags><tags>b</tags><nums><n>1</n><n>2</n></nums>',
      '<id>5</id><tags/>',
      '<id>0</id><tags lang="en">a</tags>',
    );
    t.match(await run(to, elements, { record: ['p'] }), { loaded: 2, rejected: 1 });
    const literal = to.startsWith('postgres') ? '{1,2}' : '[1,2]';
    await run(to, xml(`<id>6</id><tags>a</tags><nums>${literal}</nums>`), { record: ['p'] });
    await run(to, { 'p.csv': `id,nums\n7,"${literal}"\n` });
    t.same(await rowsOf(to, 'SELECT id, to_json(tags), to_json(nums) FROM p'), [
      `1|${JSON.stringify(records[0].tags)}|[1,null]`,
      '2|[]|[3]',
      '3|NULL|NULL',
      '4|["a","b"]|[1,2]',
      '5|NULL|NULL',
      '6|["a"]|[1,2]',
      '7|NULL|[1,2]',
    ]);
    t.same(Object.keys(await dump(to)), ['p']);
  },
  { ...FULL_ONLY, kinds: ['postgres', 'duckdb'] },
);

onEachDatabase(
  'lists go into sets',
  async (t, to) => {
    await query(to, "CREATE TABLE p (id int, tags set('a', 'b'))");
    const records = [{ id: 1, tags: ['a', 'b'] }, { id: 2, tags: [] }, { id: 3 }, { id: 0, tags: ['c'] }];
    t.match(await run(to, { 'p.jsonl': lines(...records) }), { loaded: 3, rejected: 1 });
    await run(to, { 'p.jsonl': lines({ id: 4, tags: 'a' }, { id: 5, tags: 'a,b' }) });
    t.same(await rowsOf(to, 'p'), ['1|a,b', '2|', '3|NULL', '4|a', '5|a,b']);
  },
  { kinds: ['mysql'] },
);

onEachDatabase("--write upsert takes a user's primary key, and no other", async (t, to) => {
  await query(to, 'CREATE TABLE a (mail varchar(9) UNIQUE, id int PRIMARY KEY)');
  await run(to, { 'a.csv': 'ID,mail\n1,x\n1,y\n' }, { write: 'upsert' });
  t.same(await rowsOf(to, 'a'), ['y|1']);
  await query(to, 'CREATE TABLE b (mail varchar(9) UNIQUE, id int)');
  await t.rejects(run(to, { 'b.csv': 'id,mail\n1,x\n' }, { write: 'upsert' }), /needs a key/);
});

onEachDatabase(
  'a table is found ignoring case and punctuation',
  async (t, to) => {
    for (const name of ['"OrderItems"', 'orders', 'log_1_11', 'a_b_c', '"A-BC"'])
      await query(to, `CREATE TABLE ${name} (id int)`);
    await run(to, { 'order items.csv': 'id\n1\n' });
    await run(to, { 'in.csv': 'id\n2\n' }, { table: 'ORDERS' });
    t.match(await run(to, { 'in.csv': 'id\n2\n' }, { table: 'ORDERS' }), { loaded: 0 });
    await run(to, { 'log_11_1.csv': 'id\n3\n', 'my_own.csv': 'id\n4\n', 'myown.csv': 'id\n5\n' });
    await t.rejects(run(to, { 'abc.csv': 'id\n1\n' }), /both the tables "A-BC" and "a_b_c"/);
    const counts = Object.entries(await dump(to)).map(([name, { rows }]) => `${name} ${rows.length}`);
    t.same(counts, [
      'A-BC 0',
      'OrderItems 1',
      'a_b_c 0',
      'log_11_1 1',
      'log_1_11 0',
      'my_own 1',
      'myown 1',
      'orders 1',
    ]);
  },
  FULL_ONLY,
);

onEachDatabase(
  '--table takes SCHEMA.TABLE, unless a table has the dot in its name',
  async (t, to) => {
    const schema = `s${randomUUID().slice(0, 8)}`;
    const people = { 'in.jsonl': lines({ id: 1, tags: ['x'] }) };
    t.match((await run(to, people, { table: `${schema}.old` })).notices, `There is no schema ${schema}`);
    await query(to, `CREATE SCHEMA ${schema}`);
    if (to.startsWith('mysql')) await query(to, `GRANT ALL ON ${schema}.* TO ${new URL(to).username}`);
    await query(to, `CREATE TABLE ${schema}.people (id int)`);
    await run(to, { 'in.csv': 'id\n2\n' }, { table: `${schema}.old` });
    t.same(await rowsOf(to, `SELECT id FROM "${schema}.old"`), ['1', '2']);

    await run(to, people, { table: 'people' });
    await run(to, people, { table: `${schema.toUpperCase()}.People` });
    t.match(await run(to, people, { table: `${schema}.People` }), { loaded: 0 });
    await run(to, people, { table: `${schema}.fresh` });
    await run(to, { 'in.jsonl': lines({ id: 'a', tags: ['y'] }) }, { table: `${schema}.fresh`, write: 'overwrite' });
    t.same(await rowsOf(to, `${schema}.people`), ['1']);
    t.same(await rowsOf(to, `SELECT id, value FROM ${schema}.fresh, ${schema}.fresh__tags`), ['a|y']);
    t.same(Object.keys(await dump(to)), ['people', 'people__tags', `${schema}.old`, `${schema}.old__tags`]);
  },
  FULL_ONLY,
);

onEachDatabase('records from another root element get a notice', async (t, to) => {
  const items = '<item><id>1</id></item><item><id>2</id></item>';
  t.notMatch((await run(to, { 'a.xml': `<shop>${items}</shop>` }, { key: ['id'] })).notices, 'documents');
  const { notices } = await run(to, { 'b.xml': `<rss><channel>${items}</channel></rss>` });
  t.match(notices, 'item has the records of <shop> documents, and now gets those of <rss>');
});

tap.test('inspect gives names that --key and the database take', FULL_ONLY, async (t) => {
  const input = file('a.jsonl', lines({ _id: 'a', id: 7, xmin: 1 }, { _id: 'b', id: 7, xmin: 1 }));
  t.match((await command(['inspect', input])).stdout, 'Candidate keys: _id\n');
  t.match((await command(['inspect', input, '--ddl', 'postgres'])).stdout, '"xmin_2"');
});

onEachDatabase(
  'a missing value is NULL with a notice, or with --use-defaults the default',
  async (t, to) => {
    const columns = `id int PRIMARY KEY, a varchar(9) DEFAULT 'it''s', b varchar(9) DEFAULT '', n int NOT NULL DEFAULT -5,
    f boolean DEFAULT true, seen timestamp NULL DEFAULT CURRENT_TIMESTAMP, plain int`;
    await query(to, `CREATE TABLE d (${columns})`);
    const full = { id: 1, a: 'x', b: 'y', n: 1, f: false, seen: '2024-01-01 00:00:00', plain: 1 };
    t.notMatch((await run(to, { 'd.jsonl': lines(full) })).notices, 'default');
    const files = { 'd.jsonl': lines({ ...full, id: 2 }, { id: 3, n: 3 }, { id: 4 }) };
    const stored = () => rowsOf(to, 'SELECT id, a, b, n FROM d WHERE id > 2');
    t.match(await run(to, files), { rejected: 1, notices: /no value for d\.a, .* --use-defaults/ });
    t.same(await stored(), ['3|NULL|NULL|3']);

    const { notices } = await run(to, files, { useDefaults: true, write: 'upsert', reload: true });
    t.same(await stored(), ["3|it's||3", "4|it's||-5"]);
    t.same(await rowsOf(to, 'SELECT id FROM d WHERE f'), ['3', '4']);
    t.same(notices.match(/no value for \S+/g), ['no value for d.seen,']);
  },
  FULL_ONLY,
);

onEachDatabase(
  "sections that are merged into a user's table get a warning",
  async (t, to) => {
    await query(to, 'CREATE TABLE member (id int)');
    const section = (name, ...ids) => `<${name}>${ids.map((id) => `<member id="${id}"/>`).join('')}</${name}>`;
    const files = { 'c.xml': `<changes>${section('added', 1, 2)}${section('deleted', 3, 4)}</changes>` };
    t.notMatch((await run(to, files, { record: 'added/member' })).notices, 'No column tells');
    t.same(await rowsOf(to, 'member'), ['1', '2']);
    t.match((await run(to, files)).notices, 'No column tells the records in added/member and deleted/member apart');
  },
  FULL_ONLY,
);
