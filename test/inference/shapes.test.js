import tap from 'tap';
import { inspect } from '../../dist/engine/index.js';
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { command, emptyDatabase, file, FULL_ONLY, onEachDatabase } from '../support/harness.js';
import { times } from '../support/loading.js';
import { cells, dump } from '../support/tables.js';

const lines = (records) => records.map((record) => `${JSON.stringify(record)}\n`).join('');
const strings = (table, ...columns) => cells(table, ...columns).map(String);

async function loaded(to, name, content, options = {}) {
  const notices = [];
  const onNotice = (notice) => notices.push(notice);
  const summary = await load({ inputs: [file(name, content)], to, table: 't', workers: 0, onNotice, ...options });
  return { ...(await dump(to)), summary, notices: notices.join('\n') };
}

/** Each table that a load would make, with the columns that hold data. */
async function layout(name, content, options = {}) {
  const { tables, rejected } = await inspect({ inputs: [file(name, content)], table: 't', ...options });
  if (rejected > 0) throw new Error(`${rejected} records would be rejected`);
  const ownColumns = (columns) => columns.map((column) => column.name).filter((each) => !/^_[a-z]/.test(each));
  return Object.fromEntries(tables.map(({ schema, columns }) => [schema.name, ownColumns(columns).join(' ')]));
}

const INNER = lines([
  { id: 1, tiers: { '9f1c': { tier: 'Gold', perks: ['lounge'] } } },
  { id: 2, tiers: { '77ab': { tier: 'Bronze', perks: ['parking'] } } },
  { id: 3, tiers: { '03de': { tier: 'Gold', perks: ['lounge'] } } },
]);
const NESTED_MAPS = lines([
  { id: 1, stock: { '2024-01-01': { 10115: 3, 20095: null }, '2024-01-02': {} } },
  { id: 2, stock: { '2024-01-03': { 80331: 5 } } },
]);
const SERIES = lines([
  { name: 'cpu', columns: ['time', 'load'], values: [['2024-01-01', 0.5]] },
  { name: 'disk', columns: ['free', 'time'], values: [[80, '2024-01-02']] },
]);
const PLACES = lines([{ at: ['Ulm', 48.4] }, { at: ['Aalen', 48.8] }, { at: [null, 47.5] }]);
const SHEETS = lines([
  {
    grid: [
      ['Town', 'People'],
      ['Ulm', 129],
      ['Aalen', 68],
    ],
  },
]);
const SETTINGS = `<apps>
  <app><k>Name</k><s>Mail</s><k>Dark Mode</k><true/><k>Window</k><d><k>Width</k><n>800</n></d></app>
  <app><k>Dark Mode</k><false/><k>Name</k><s>Maps</s></app></apps>`;
const SUP = `<doc><r id="1"><p>dose of 10<sup>3</sup> cells</p></r><r id="2"><p>line one<br/>line two</p></r></doc>`;
const STRAY = `<items>
<item><title>A</title><body>Text</body>'</item>
<item><title>B</title><body>More</body></item>
</items>`;
const MONGO = lines([
  {
    _id: { $oid: '000000000000000000000001' },
    n: { $numberInt: '7' },
    at: { $date: { $numberLong: '1709287200000' } },
  },
  { _id: { $oid: '000000000000000000000002' }, n: { $numberLong: '9007199254740993' }, at: { $date: 1709373600500 } },
  { _id: '3', n: 12, at: { $date: '2024-03-03T10:00:00Z' }, prices: [{ $numberDecimal: '1.25' }, 2.75] },
]);

onEachDatabase('an object whose keys are data gives a row for each key', async (t, to) => {
  const { t: root, t__tiers: tiers, t__tiers__perks: perks, notices } = await loaded(to, 'in.jsonl', INNER);
  t.same(root.columns, ['_id', 'id']);
  t.same(strings(tiers, '_parent_id', 'key', 'tier'), ['1,9f1c,Gold', '2,77ab,Bronze', '3,03de,Gold']);
  t.same(strings(perks, '_parent_id', 'value'), ['1,lounge', '2,parking', '3,lounge']);
  t.match(notices, '--shape tiers=plain');

  const nested = await loaded(to, 'in.jsonl', NESTED_MAPS, { table: 'n' });
  t.same(strings(nested.n__stock, '_parent_id', 'key'), ['1,2024-01-01', '1,2024-01-02', '2,2024-01-03']);
  t.same(strings(nested.n__stock__entry, '_parent_id', 'key', 'value'), ['1,10115,3', '1,20095,', '3,80331,5']);
});

tap.test('maps are told from ordinary objects', async (t) => {
  const place = { street: 'Main St', city: 'Ulm' };
  const ordinary = {
    addresses: () => ({ billing: place, shipping: place }),
    languages: (n) => ({ [['en', 'de', 'fr'][n % 3]]: 'text' }),
    range: (n) => ({ min: n, max: 9 }),
    'numbered lines': (n) => Object.fromEntries(times(1 + (n % 3), (line) => [`line${line + 1}`, 'text'])),
    percentiles: () => ({ 50: 1, 95: 2, 99: 3 }),
    weekdays: () => Object.fromEntries('mon tue wed thu fri sat sun'.split(' ').map((day) => [day, { open: 9 }])),
    'many codes, always the same': () => Object.fromEntries(times(40, (n) => [`B0100${n}E`, n])),
  };
  for (const [name, make] of Object.entries(ordinary)) {
    t.same(Object.keys(await layout('in.jsonl', lines(times(30, (n) => ({ m: make(n) }))))), ['t'], name);
  }

  const word = (n) => [...n.toString(26)].map((digit) => String.fromCharCode(97 + parseInt(digit, 26))).join('');
  const maps = {
    'a new key in each record': [(n) => ({ [`k${n}`]: { tier: 'Gold' } }), 'key tier'],
    'words that seldom recur': [(n) => ({ [word(n)]: '1.0', [word(n + 500)]: '2.0' }), 'key value'],
    dates: [(n) => ({ '2024-01-01': n, '2024-01-02': n }), 'key value'],
    'one object with thousands of words': [
      (n) => Object.fromEntries(times(n ? 0 : 12_000, (k) => [word(k), k])),
      'key value',
    ],
  };
  for (const [name, [make, columns]] of Object.entries(maps)) {
    const input = lines(times(250, (id) => ({ id, m: make(id) })));
    t.same(await layout('in.jsonl', input), { t: 'id', t__m: columns }, name);
  }
});

tap.test('--shape says what a field is, and overrules each guess', async (t) => {
  const names = lines([{ a: { name: { en: 'Rome', de: 'Rom' } } }]);
  t.same(await layout('in.jsonl', names, { shape: ['a/name=map'] }), { t: '', t__a__name: 'key value' });
  t.match((await layout('in.jsonl', INNER, { shape: ['tiers=plain'] })).t, 'tiers__9f1c__tier');
  const points = '{"p":[[1,2],[3,4]]}\n';
  t.same(await layout('in.jsonl', points, { shape: ['p=rows'] }), { t: '', t__p: 'column_1 column_2' });
  t.has(await layout('in.jsonl', SHEETS, { shape: ['grid=plain'] }), { t__grid__item: 'value' });
  t.has(await layout('in.xml', SETTINGS, { shape: ['.=plain'] }), { t__k: 'value' });
  const onePair = '<d><r><k>size</k><v>L</v></r><r><k>size</k><v>M</v></r></d>';
  t.same(await layout('in.xml', onePair), { t: 'k v' });
  t.same(await layout('in.xml', onePair, { shape: ['.=pairs'] }), { t: 'size' });
  t.same(await layout('in.xml', onePair, { shape: ['.=map'] }), { t: '', t__entry: 'key value' });
  t.same(await layout('in.xml', STRAY, { shape: ['.=prose'] }), { t: 'value value__markup title body' });
  t.same(await layout('in.xml', SUP, { shape: ['p=stray'] }), { t: 'id p p__sup p__br' });
  t.match((await layout('in.jsonl', MONGO, { shape: ['plain', 'at=wrapped'] })).t, /n__number_int .* at$/);
  await t.rejects(layout('in.jsonl', names, { shape: ['a=mapp'] }), { code: 'ETL_USAGE', hint: 'Did you mean "map"?' });
});

tap.test("a limit's message names the field, and its advice works", async (t) => {
  const input = lines(times(300, (id) => ({ id, user: { tiers: { [`k${id}`]: { perks: ['a'] } } } })));
  const error = await layout('in.jsonl', input, { shape: ['plain'], maxTables: 30 }).catch((thrown) => thrown);
  t.match(error, { code: 'ETL_SCHEMA', message: /user\/tiers would make more than 30 tables/ });
  const [, schema] = /--schema "([^"]+)"/.exec(error.hint);
  const [, shape] = /--shape (\S+)/.exec(error.hint);
  t.same(await layout('in.jsonl', input, { schema }), { t: 'id user__tiers' });
  t.has(await layout('in.jsonl', input, { shape: ['plain', shape] }), { t__user__tiers: 'key' });
});

onEachDatabase('a map that shows in a later load leaves the earlier keys in their columns', async (t, to) => {
  await loaded(to, 'a.jsonl', lines([{ m: { k0: 100 } }, { m: { k0: 101 } }]));
  const later = lines([...times(30, (n) => ({ m: { [`k${n + 1}`]: n } })), { m: { k0: 102, ' k0': 103 } }]);
  const { t: root, t__m: entries } = await loaded(to, 'b.jsonl', later);
  t.same(cells(root, 'm__k0').filter(Boolean), ['100', '101', '102']);
  t.same(strings(entries, 'key', 'value'), [...times(30, (n) => `k${n + 1},${n}`), ' k0,103']);
});

onEachDatabase(
  'a map that shows late in a file gives rows',
  async (t, to) => {
    const records = times(60_000, (id) => ({ id, pad: 'x'.repeat(80), m: id < 55_000 ? {} : { [`u${id}`]: id } }));
    const { t: root, t__m: entries, summary } = await loaded(to, 'in.jsonl', lines(records));
    t.same([summary.rejected, root.columns], [0, ['_id', 'id', 'pad']]);
    t.same(
      strings(entries, 'key', 'value'),
      times(5000, (n) => `u${55_000 + n},${55_000 + n}`),
    );
  },
  FULL_ONLY,
);

onEachDatabase('arrays whose positions are columns give rows, named by what is beside them', async (t, to) => {
  const { t__values: values } = await loaded(to, 'in.jsonl', SERIES);
  t.same(strings(values, '_parent_id', 'time', 'load', 'free'), ['1,2024-01-01,0.5,', '2,2024-01-02,,80']);
  const { s__grid: grid } = await loaded(to, 'in.jsonl', SHEETS, { table: 's' });
  t.same(strings(grid, 'town', 'people'), ['Ulm,129', 'Aalen,68']);
  t.equal(grid.types.people, 'integer');

  await loaded(to, 'a.jsonl', '{"p":[["a",1],["b",2]]}\n', { table: 'u' });
  const { u__p: pairs } = await loaded(to, 'b.jsonl', '{"p":[["c"],["d",4,true]]}\n', { table: 'u' });
  t.same(strings(pairs, 'column_1', 'column_2'), ['a,1', 'b,2', 'c,', 'd,4']);
  t.equal(pairs.types.column_3, 'boolean');
  const { v: places } = await loaded(to, 'in.jsonl', PLACES, { table: 'v' });
  t.same(strings(places, 'at__column_1', 'at__column_2'), ['Ulm,48.4', 'Aalen,48.8', ',47.5']);
});

tap.test('lists of numbers or tags stay lists, and so do coordinates', async (t) => {
  const record =
    '{"tags":["a","b"],"xy":[1,2.5],"matrix":[[1,2],[3,4]],"g":{"type":"Polygon","coordinates":[[[0,0.5],[1,0.5]]]}}\n';
  t.same(await layout('in.jsonl', record.repeat(10)), {
    t: 'g__type',
    t__tags: 'value',
    t__xy: 'value',
    t__matrix: '',
    t__matrix__item: 'value',
    t__g__coordinates: '',
    t__g__coordinates__item: '',
    t__g__coordinates__item__item: 'value',
  });
});

onEachDatabase('alternating keys and values are an object', async (t, to) => {
  const { t: apps, notices } = await loaded(to, 'in.xml', SETTINGS);
  t.same(apps.columns, ['_id', 'name', 'dark_mode', 'window__width']);
  t.same(strings(apps, 'name', 'window__width'), ['Mail,800', 'Maps,']);
  t.equal(apps.types.dark_mode, 'boolean');
  t.match(notices, '--shape .=plain');
  const points = '<r><x>1</x><y>2</y><x>3</x><y>4</y></r>';
  t.same(await layout('in.xml', `<d>${points}${points}</d>`), { t: '', t__x: 'value', t__y: 'value' });
});

onEachDatabase('text with markup reads as it was meant, and keeps its markup beside it', async (t, to) => {
  const more = [
    ['H<sub>2</sub>O and log<sub>2</sub>8', 'H2O and log_(2)8'],
    ['x<hi rend="sup">n+1</hi>', 'x^(n+1)'],
    ['Steps: <ul> <li>one</li> <li>two</li> </ul>done', 'Steps:\none\ntwo\ndone'],
    ['<i>Emma</i>', 'Emma'],
  ];
  const input = SUP.replace(
    '</doc>',
    `${more.map(([xml]) => `<r><p>${xml}</p></r>`).join('')}<r><p>plain</p></r></doc>`,
  );
  t.same(cells((await loaded(to, 'in.xml', input, { record: ['r'] })).t, 'p', 'p__markup'), [
    ['dose of 10^3 cells', 'dose of 10<sup>3</sup> cells'],
    ['line one\nline two', 'line one<br/>line two'],
    ...more.map(([xml, text]) => [text, xml]),
    ['plain', null],
  ]);
  t.same((await loaded(to, 'in.xml', STRAY, { table: 's' })).s.rows, [
    { _id: '1', value: "'", title: 'A', body: 'Text' },
    { _id: '2', value: null, title: 'B', body: 'More' },
  ]);
});

onEachDatabase('extended JSON gives an id, a number and a timestamp, in any of its forms', async (t, to) => {
  const { t: root, t__prices: prices } = await loaded(to, 'in.jsonl', MONGO);
  t.same(root.types, { _id: 'integer', id__oid: 'text', n: 'integer', at: 'timestamp' });
  t.same(strings(root, 'id__oid', 'n'), [
    '000000000000000000000001,7',
    '000000000000000000000002,9007199254740993',
    '3,12',
  ]);
  t.match(cells(root, 'at'), [/^2024-03-01 10:00:00/, /^2024-03-02 10:00:00.5/, /^2024-03-03 10:00:00/]);
  t.same(cells(prices, 'value'), ['1.25', '2.75']);
  const relaxed = lines([{ _id: { $oid: 'a1' }, at: { $date: '2024-03-03T10:00:00Z' }, refs: [{ $oid: 'b2' }] }]);
  t.same(await layout('in.jsonl', relaxed), { t: 'id__oid at__date', t__refs: 'oid' });
  t.same(await layout('in.jsonl', relaxed, { tidy: true }), { t: 'id at', refs: 'value' });
});

onEachDatabase('a name in another case or spacing keeps its column, unless both are there', async (t, to) => {
  await loaded(to, 'jan.csv', 'ID,Email,First Name\n1,a@x.org,Ann\n', { key: ['id'] });
  await loaded(to, 'feb.csv', 'ID,email,first_name\n1,a@y.org,Ann\n2,b@x.org,Bob\n');
  const { t: people, notices } = await loaded(to, 'mar.csv', 'id,email,first_name\n3,c@x.org,Cy\n');
  t.same(people.columns, ['_id', 'id', 'email', 'first_name']);
  t.same(strings(people, 'id', 'email', 'first_name'), ['1,a@y.org,Ann', '2,b@x.org,Bob', '3,c@x.org,Cy']);
  t.match(notices, '--shape ID=plain');

  const later = (name, record) => loaded(to, name, lines([record]), { table: 'u' });
  await later('a.jsonl', { userName: 'a', myTags: ['x'] });
  await later('b.jsonl', { user_name: 'b', my_tags: ['y'] });
  const { u: users, u__my_tags: tags } = await later('c.jsonl', { userName: 'c', user_name: 'd' });
  t.same(strings(users, 'user_name', 'user_name_2'), ['a,', 'b,', 'c,d']);
  t.same(cells(tags, 'value'), ['x', 'y']);
});

tap.test('in tables of version 1, a name may change, and nothing else is guessed', async (t) => {
  const to = await emptyDatabase('duckdb');
  await loaded(to, 'a.jsonl', '{"userName":"a"}\n');
  await query(to, `UPDATE _etl_state SET value = replace(value, '"version":2', '"version":1')`);
  const { t: users } = await loaded(to, 'b.jsonl', lines([{ user_name: 'b', n: { $numberInt: '7' }, m: { 2024: 1 } }]));
  t.same(users.columns, ['_id', 'user_name', 'n__number_int', 'm__2024']);
  t.same(cells(users, 'user_name'), ['a', 'b']);
});

onEachDatabase(
  "a table of the user's keeps its columns, and takes extended JSON and prose",
  async (t, to) => {
    await query(to, 'CREATE TABLE t (n bigint, sales_2024 bigint)');
    await query(to, 'CREATE TABLE u (id bigint, p text)');
    await loaded(to, 'in.jsonl', lines([{ n: { $numberInt: '7' }, sales: { 2024: 5 } }]));
    const tables = await loaded(to, 'in.xml', SUP, { table: 'u' });
    t.same(tables.t.rows, [{ n: '7', sales_2024: '5' }]);
    t.same(cells(tables.u, 'p'), ['dose of 10^3 cells', 'line one\nline two']);
  },
  FULL_ONLY,
);

for (const [name, content] of Object.entries({
  'maps.jsonl': INNER + NESTED_MAPS,
  'rows.jsonl': SERIES + SHEETS + PLACES,
  'mongo.jsonl': MONGO,
  'pairs.xml': SETTINGS,
  'sup.xml': SUP,
  'stray.xml': STRAY,
})) {
  tap.test(`the pipeline that inspect writes for ${name} loads the same rows`, FULL_ONLY, async (t) => {
    const inputs = [file(name, content)];
    const pipeline = file('p.yaml', (await command(['inspect', ...inputs, '--yaml'])).stdout);
    const [inferred, piped] = await Promise.all([emptyDatabase('duckdb'), emptyDatabase('duckdb')]);
    await load({ inputs, to: inferred });
    await load({ inputs, to: piped, pipeline });
    t.same(await dump(piped), await dump(inferred));
  });
}
