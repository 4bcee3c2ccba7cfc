import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import tap from 'tap';
import { inspect } from '../../dist/engine/index.js';
import { load, replay } from '../../dist/index.js';
import { connect } from '../support/clients.js';
import { command, emptyDatabase, file, folder, FULL_ONLY, onEachDatabase } from '../support/harness.js';
import { times } from '../support/loading.js';
import { cells, dump } from '../support/tables.js';

const lines = (records) => records.map((record) => `${JSON.stringify(record)}\n`).join('');
const strings = (table, ...columns) => cells(table, ...columns).map(String);
const dataColumns = (names) => names.filter((name) => !name.startsWith('_')).join(' ');

const SHOP = `<export made="2024-01-02"><header><sender>Acme</sender><no>7</no><token>hush</token></header>
  <order id="1"><placed>03/04/2024 10:30</placed><customer><mail>a@x.org</mail><password>hush</password></customer>
    <total>1.5</total><tag>new</tag><items><item sku="A"/><item sku="B"/></items><payload><a>1</a></payload></order>
  <order id="2"><placed>05/01/2024 11:30</placed><customer><mail>b@x.org</mail><password>hush</password></customer>
    <total>2</total><tag>old</tag><items><item sku="C"/></items><payload><b>2</b></payload></order>
  <order id="3"><total>3</total></order></export>`;
const SHOP_PIPELINE = `
table: orders
key: '@id'
rename:
  customer/mail: email
  items/item: order_lines
  /export: exports
  /export/header/no: serial
types:
  total: decimal(9,2)
  placed: { type: timestamp, format: dd/MM/yyyy HH:mm, zone: Europe/Berlin }
drop: [customer/password, /export/header/token]
json: payload
lists: tag
`;

async function loaded(to, name, content, pipeline, options = {}) {
  const notices = [];
  const observer = { onNotice: (notice) => notices.push(notice), onRoutineNotice() {} };
  const summary = await load({ inputs: [file(name, content)], to, pipeline, workers: 0, ...observer, ...options });
  const aboutInput = notices.filter((notice) => !notice.includes('local_infile'));
  return { tables: await dump(to), summary, notices: aboutInput.join('\n') };
}

/** The tables that a load would make, each with the columns that hold data, and the warnings. */
async function planned(name, content, pipeline) {
  const notices = [];
  const observer = { onNotice: (notice) => notices.push(notice), onGuess() {} };
  const report = await inspect({ inputs: [file(name, content)], pipeline, ...observer });
  const entries = report.tables.map(({ schema, columns }) => [schema.name, dataColumns(columns.map((c) => c.name))]);
  return { report, layout: Object.fromEntries(entries), notices: notices.join('\n') };
}

onEachDatabase('a short pipeline changes what it names, and the rest is inferred', async (t, to) => {
  const { tables, notices } = await loaded(to, 'shop.xml', SHOP, file('shop.yaml', SHOP_PIPELINE));
  t.strictSame(Object.keys(tables), ['exports', 'order_lines', 'orders', 'orders__tag']);
  t.equal(dataColumns(tables.orders.columns), 'id placed email total payload');
  t.equal(dataColumns(tables.exports.columns), 'made header__sender serial');
  t.strictSame(cells(tables.orders, 'email'), ['a@x.org', 'b@x.org', null]);
  t.strictSame(strings(tables.orders, 'total'), ['1.50', '2.00', '3.00']);
  t.match(strings(tables.orders, 'placed'), [/^2024-04-03 08:30:00/, /^2024-01-05 10:30:00/]);
  t.strictSame(JSON.parse(tables.orders.rows[0].payload), { a: '1' });
  t.strictSame(cells(tables.order_lines, 'sku'), ['A', 'B', 'C']);
  t.strictSame(cells(tables.orders__tag, 'value'), ['new', 'old']);
  t.notMatch(JSON.stringify(tables), 'hush');
  t.equal(notices, '');

  const later = SHOP.replace('<total>3</total>', '<total>4</total><note>late</note>');
  const again = await loaded(to, 'later.xml', later, file('shop.yaml', SHOP_PIPELINE));
  t.strictSame(strings(again.tables.orders, 'total', 'note'), ['1.50,', '2.00,', '4.00,late']);
  t.equal(again.notices, '');
});

onEachDatabase('an override for a column that exists says so, and a drop holds at once', async (t, to) => {
  const user = (id) =>
    lines([{ id, mail: 'a@x.org', age: '7', pin: 1234, keys: ['k'], role: 'admin', more: { a: 1 } }]);
  await loaded(to, 'users.jsonl', user(1));
  const pipeline = {
    rename: { mail: 'email' },
    types: { age: 'int' },
    drop: ['pin', 'keys'],
    lists: 'role',
    json: 'more',
  };
  const { tables, notices } = await loaded(to, 'users.jsonl', user(2), pipeline);
  t.match(notices, /rename: mail comes too late, since users\.mail exists\. Run "etl-stream drop users"/);
  t.match(notices, /types: age comes too late, since users\.age exists/);
  t.match(notices, /json: more comes too late, since users\.more__a exists/);
  t.match(notices, /drop: pin is no longer stored, but earlier rows keep their values in users\.pin/);
  t.strictSame(strings(tables.users, 'mail', 'pin'), ['a@x.org,1234', 'a@x.org,']);
  t.equal(tables.users__keys.rows.length, 1);
  t.strictSame(cells(tables.users__role, 'value'), ['admin', 'admin']);

  const plain = await loaded(to, 'users.jsonl', user(3));
  t.strictSame(strings(plain.tables.users, 'pin'), ['1234', 'null', '1234']);
});

tap.test('the ledger knows the load as an inferred one, and a replay keeps or replaces its overrides', async (t) => {
  const to = await emptyDatabase('duckdb');
  const input = file('days.csv', 'id,day,pin\n1,03.04.2024,11\n2,2024/05/06,22\n');
  const pipeline = (format) => ({ table: 'visits', types: { day: { type: 'date', format } }, drop: 'pin' });
  t.match(await load({ inputs: input, to, pipeline: pipeline('dd.MM.yyyy') }), { loaded: 1, rejected: 1 });
  t.match(await load({ inputs: input, to, table: 'visits', pipeline: { drop: 'pin' } }), { read: 0 });
  t.match(await replay({ to }), { loaded: 0, rejected: 1 });
  t.match(await replay({ to, pipeline: pipeline(['dd.MM.yyyy', 'yyyy/MM/dd']) }), { loaded: 1, rejected: 0 });
  const { visits } = await dump(to);
  t.equal(dataColumns(visits.columns), 'id day');
  t.strictSame(strings(visits, 'day'), ['2024-04-03', '2024-05-06']);
});

tap.test('overrides reach a field that first occurs after the sample', FULL_ONLY, async (t) => {
  const early = times(60_000, (id) => ({ id, text: 'x'.repeat(80) }));
  const late = { id: -1, nick: 'Al', born: '01.02.2003', auth: { user: 'al', pin: 'hush' }, raw: [1, { a: 2 }] };
  const pipeline = {
    rename: { nick: 'nickname' },
    types: { born: { type: 'date', format: 'dd.MM.yyyy' } },
    drop: 'auth/pin',
    json: 'raw',
  };
  const to = await emptyDatabase('duckdb');
  const { tables } = await loaded(to, 't.jsonl', lines([...early, late]), pipeline, { workers: 2 });
  t.equal(dataColumns(tables.t.columns), 'id text nickname born auth__user raw');
  t.match(tables.t.rows.at(-1), { nickname: 'Al', born: '2003-02-01', raw: '[1,{"a":2}]' });
});

tap.test('a dropped field is neither rescued nor a reason to fail', FULL_ONLY, async (t) => {
  for (const evolve of ['rescue', 'fail']) {
    const to = await emptyDatabase('duckdb');
    await loaded(to, 't.jsonl', lines([{ id: 1 }]));
    const { tables, summary } = await loaded(to, 't.jsonl', lines([{ id: 2, pin: ['hush'] }]), { drop: 'pin', evolve });
    t.equal(summary.loaded, 1);
    t.notMatch(JSON.stringify(tables), 'hush');
  }
});

tap.test('a field that is rescued whole lacks the values that are dropped from it', FULL_ONLY, async (t) => {
  const to = await emptyDatabase('duckdb');
  await loaded(to, 't.jsonl', lines([{ id: 1 }]));
  const late = lines([{ id: 2, logins: [{ user: 'al', pin: 'hush' }] }]);
  const { tables } = await loaded(to, 't.jsonl', late, { drop: 'logins/pin', evolve: 'rescue' });
  t.strictSame(JSON.parse(tables.t.rows[1]._rescued), { logins: [{ user: 'al', pin: null }] });
});

tap.test('paths reach maps, rows, objects, odd names and further kinds of record', async (t) => {
  const tiers = ['9f1c', '77ab', '03de'].map((key) => ({ tiers: { [key]: { tier: 'Gold', code: 1, perks: ['a'] } } }));
  const rename = { 'tiers/*': 'tiers', 'tiers/*/key()': 'tier_id', 'tiers/*/perks/text()': 'perk' };
  t.match(await planned('t.jsonl', lines(tiers), { rename, drop: 'tiers/*/code' }), {
    layout: { tiers: /^tier_id tier$/, tiers__perks: /^perk$/ },
    notices: /^$/,
  });
  const series = lines([{ columns: ['time', 'load', 'host'], values: [['2024-01-01', 0.5, 'a']] }]);
  t.match(await planned('t.jsonl', series, { rename: { 'values/time': 'day' }, drop: 'values/host' }), {
    layout: { t__values: /^day load$/ },
    notices: /^$/,
  });
  const person = lines([{ id: 1, _id: 2, homeAddress: { city: 'Ulm' } }]);
  t.match(await planned('t.jsonl', person, { rename: { homeAddress: 'home' }, drop: '_id' }), {
    layout: { t: /^id home__city$/ },
  });
  t.match(await planned('t.csv', 'Price/kg,km/h,n\n1,2,3\n', { rename: { 'Price/kg': 'Price' }, drop: 'km/h' }), {
    layout: { t: /^Price n$/ },
    notices: /^$/,
  });
  const map = `<osm>${'<node id="1" v="1"/>'.repeat(3)}${'<way id="2" v="1"/>'.repeat(2)}</osm>`;
  const { layout } = await planned('t.xml', map, { rename: { '<way>': 'roads', '<way>/@id': 'road_id' }, drop: '@v' });
  t.strictSame(layout, { node: 'id', roads: 'road_id' });
});

tap.test('a short pipeline names an entity, or forbids one', async (t) => {
  const records = times(6, (n) => ({
    n,
    artist: { id: n % 2, name: `Band ${n % 2}` },
    label: { id: 5, name: 'Svek' },
  }));
  const entities = { artist: 'bands', label: false };
  const pipeline = { tidy: true, entities, rename: { 'artist/name': 'title' } };
  const { layout, report, notices } = await planned('t.jsonl', lines(records), pipeline);
  t.strictSame(Object.keys(layout).sort(), ['bands', 't']);
  t.equal(layout.bands, 'id title');
  t.equal(report.tables.find(({ schema }) => schema.name === 'bands').columns.at(-1).field, 'artist/name');
  t.equal(notices, '');
});

tap.test('paths reach the columns that tidy makes of names and values', async (t) => {
  const row = '<row><field name="id">1</field><field name="town">Ulm</field><field name="pin">7</field></row>';
  const pipeline = { tidy: true, table: 't', rename: { town: 'city' }, drop: 'pin' };
  const { layout, notices } = await planned('t.xml', `<rows>${row.repeat(3)}</rows>`, pipeline);
  t.strictSame(layout, { t: 'id city' });
  t.equal(notices, '');
});

tap.test('an element that is kept as JSON keeps its attributes and its text', async (t) => {
  const xml = '<d><r><a k="1"/><b>hello</b><c u="m">5</c></r></d>';
  const { report } = await planned('t.xml', xml, { record: 'r', json: ['a', 'b', 'c'] });
  const values = report.tables[0].columns.flatMap(({ examples }) => examples).map((text) => JSON.parse(text));
  t.strictSame(values, [{ '@k': '1' }, 'hello', { '@u': 'm', '#text': '5' }]);
});

onEachDatabase(
  "rename sends a field to a column of the user's own table",
  async (t, to) => {
    const client = await connect(to);
    await client.query('CREATE TABLE people (id integer, email varchar(40), born date)');
    await client.close();
    const pipeline = {
      rename: { Mail: 'email' },
      types: { born: { type: 'date', format: 'dd.MM.yyyy' } },
      drop: 'pin',
    };
    const { tables, notices } = await loaded(to, 'people.csv', 'id,Mail,born,pin\n1,a@x.org,01.02.2003,7\n', pipeline);
    t.strictSame(Object.keys(tables), ['people']);
    t.strictSame(strings(tables.people, 'id', 'email', 'born'), ['1,a@x.org,2003-02-01']);
    t.equal(notices, '');
  },
  FULL_ONLY,
);

tap.test('a member of an entity that is dropped later is no longer stored', FULL_ONLY, async (t) => {
  const to = await emptyDatabase('duckdb');
  const records = (id, mail) => lines(times(4, (n) => ({ n, author: { id, name: `A${id}`, mail } })));
  await loaded(to, 't.jsonl', records(1, 'open'), { entities: { author: true } });
  const { tables, notices } = await loaded(to, 't.jsonl', records(2, 'hush'), { drop: 'author/mail' });
  t.match(notices, /earlier rows keep their values in author\.mail/);
  t.strictSame(strings(tables.author, 'name', 'mail').sort(), ['A1,open', 'A2,']);
});

tap.test('a large dropped field does not count against the limits', async (t) => {
  const records = times(3, (id) => ({ id, debug: Object.fromEntries(times(50, (n) => [`name${n}`, [n]])) }));
  const { layout, report } = await planned('t.jsonl', lines(records), { drop: 'debug', maxColumns: 5 });
  t.strictSame(layout, { t: 'id' });
  t.equal(report.rejected, 0);
});

tap.test('a path that matches nothing gets a suggestion', async (t) => {
  for (const [pipeline, expected] of [
    [{ drop: 'customer/pasword' }, /drop: customer\/pasword matches no field.*"customer\/password"/],
    [{ drop: 'password' }, /"customer\/password"/],
    [{ types: { id: 'int' } }, /"@id"/],
    [{ json: 'order/payload' }, /"payload"/],
    [{ rename: { customer__mail: 'email' } }, /"customer\/mail"/],
    [{ rename: { 'header/no': 'serial' } }, /"\/export\/header\/no"/],
    [{ rename: { order: 'orders' } }, /"table: orders"/],
    [{ types: { customer: 'text' } }, /customer has no value of its own/],
  ]) {
    t.match((await planned('shop.xml', SHOP, pipeline)).notices, expected);
  }
});

tap.test('a name that is taken is refused before anything is stored', async (t) => {
  await t.rejects(planned('shop.xml', SHOP, { rename: { tag: 'total' } }), /the name total, which another/);
  await t.rejects(planned('shop.xml', SHOP, { rename: { items: 'order' } }), /the name order, which another/);
  const { layout } = await planned('t.csv', 'a,b\n1,2\n', { rename: { a: 'b', b: 'a' } });
  t.strictSame(layout, { t: 'b a' });
});

tap.test('validate gives the line of an error', FULL_ONLY, async (t) => {
  t.match(await command(['validate', file('a.yaml', SHOP_PIPELINE)]), { status: 0, stdout: /is valid/ });
  for (const [text, line, expected] of [
    ['table: t\nrenam:\n  a: b', 2, /Did you mean "rename"/],
    ['record: r\ntabels:\n  t: {}', 2, /Did you mean "tables"/],
    ['types:\n  a: int\n  b: integr', 3, /Did you mean "INTEGER"/],
    ['types:\n  a:\n    type: text\n    format: yyyy', 4, /format does not apply/],
    ['types:\n  a:\n    type: timestamp\n    zone: Mars', 4, /time zone/],
    ['rename:\n  a: b\n  c: _id', 3, /cannot name/],
    ['json: a\ndrop:\n  - b\n  - a/pin', 4, /a is kept whole/],
    ['table: t\nwhere: a', 2, /needs tables/],
    ['tables: { t: { columns: { a: } } }\ndrop: b', 2, /take out tables/],
    ['table: t\nshape: a=mop', 2, /Did you mean "map"/],
  ]) {
    const { status, stderr } = await command(['validate', file('a.yaml', text)]);
    t.equal(status, 2, text);
    t.match(stderr, `line ${line}`);
    t.match(stderr, expected);
  }
});

tap.test('a rule of watch takes a short pipeline', FULL_ONLY, async (t) => {
  const [to, home] = [await emptyDatabase('duckdb'), folder()];
  const inbox = join(home, 'inbox');
  mkdirSync(inbox);
  file('shop.xml', SHOP, inbox);
  file('shop.yaml', SHOP_PIPELINE, home);
  const rules = file('rules.yaml', "rules:\n  - { match: '*.xml', pipeline: shop.yaml, table: sales }", home);
  t.match(await command(['watch', inbox, '--rules', rules, '--to', to, '--once']), { status: 0 });
  t.equal(dataColumns((await dump(to)).sales.columns), 'id placed email total payload');
});

tap.test('inspect lists its guesses, and what would not be stored', async (t) => {
  const { report } = await planned('shop.xml', SHOP);
  t.match(report.guesses, [/XML.*--format/, /order.*--record/, /placed.*--date-order/]);
  t.strictSame(report.notStored, []);

  const adjusted = await planned('shop.xml', SHOP, {
    record: 'order',
    format: 'xml',
    drop: 'placed',
    types: { tag: 'int' },
  });
  t.strictSame(adjusted.report.guesses, []);
  t.match(adjusted.report.notStored, [/export\/header\/sender.*--envelope/, /drops: placed/, /^2 records.*ETL_CAST/]);
});

tap.test('the outputs of inspect have the tables outside the records, or say that they lack them', async (t) => {
  const input = file('shop.xml', SHOP);
  const output = async (...flags) => (await command(['inspect', input, ...flags])).stdout;
  const yaml = await output('--yaml');
  t.match(yaml, /^# .*without "tables"/m);
  t.match(
    yaml,
    /NOT be stored:\n# - the table export, from .*\/export\/header\/sender.*\n# - the column order\._export_id/,
  );
  const json = JSON.parse(await output('--json'));
  t.match(json, { guesses: [/--format/], notStored: [], tables: [{ name: 'export', field: '/export' }] });
  t.match(json.tables[2].columns.at(-1), { name: 'sku', path: '@sku', field: 'items/item/@sku' });
  if (FULL_ONLY.skip) return;
  t.match(await output(), /header__no +bigint +100% +\/export\/header\/no +7\n[^]*\nGuesses\n/);
  t.match(await output('--mermaid'), 'export ||--o{ order : "_export_id"');
  t.match(await output('--ddl', 'postgres'), /CREATE TABLE "export"[^]*\("_export_id"\) REFERENCES "export"/);
});
