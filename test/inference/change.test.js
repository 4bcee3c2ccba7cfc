import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { file, onEachDatabase } from '../support/harness.js';
import { cells, dump } from '../support/tables.js';

const xml = (...records) => file('in.xml', `<d>${records.map((inner) => `<r>${inner}</r>`).join('\n')}</d>`);
const run = (to, input, options) =>
  load({ inputs: [input], to, record: input.endsWith('.xml') ? ['r'] : undefined, ...options });
const json = (text) => JSON.parse(text);

onEachDatabase('an element that starts to repeat late in a file gets a complete table', async (t, to) => {
  const many = Array.from({ length: 20_000 }, (_, n) => `<t>v${n}</t><pad>${'x'.repeat(220)}</pad>`);
  const summary = await run(to, xml(...many, '<t>a</t><t>b</t><fresh>1</fresh>', '<pad/>', '<t>c</t>'));
  t.match(summary, { read: 20_003, loaded: 20_003 });
  t.same(
    await query(
      to,
      "SELECT COUNT(*), COUNT(DISTINCT c.value) FROM r__t c JOIN r ON r._id = c._parent_id AND (r.t = c.value OR c.value = 'b')",
    ),
    [['20003', '20003']],
  );
  t.same(await query(to, 'SELECT COUNT(*), SUM(_index) FROM r__t'), [['20003', '1']]);
  t.same(await query(to, 'SELECT t FROM r WHERE fresh = 1'), [['a']]);
});

onEachDatabase('a column widens to text with every value as it was written', async (t, to) => {
  const record = (values) =>
    Object.entries(values)
      .map(([name, text]) => `<${name}>${text}</${name}>`)
      .join('');
  const runs = [
    {
      n: '1',
      p: '1.50',
      b: 'true',
      d: '2024-01-31',
      s: '2024-01-31T10:00:00.120',
      z: '2024-01-31T10:00:00Z',
      k: '100',
    },
    {
      n: '2.75',
      p: '10.00',
      b: 'false',
      d: '2024-02-01',
      s: '2024-01-31T10:00:00.000',
      z: '2024-01-31T10:00:00.5Z',
      k: '20',
    },
    { n: 'n/a', p: '?', b: '?', d: '?', s: '?', z: '?', k: 'x' },
  ];
  for (const [index, values] of runs.entries()) {
    t.match(await run(to, xml(record(values)), { key: ['k'] }), { loaded: 1 });
    if (index === 1)
      t.has((await dump(to)).r.types, { n: 'decimal', b: 'boolean', d: 'date', s: 'timestamp', k: 'integer' });
  }
  t.has((await dump(to)).r.rows, runs);
});

onEachDatabase('tables inside an element that starts to repeat are tied to its rows', async (t, to) => {
  await run(to, xml('<a><n>1</n><b>x</b><b>y</b><c>k</c></a>', '<a><b>z</b></a>', '<o/>'));
  await run(to, xml('<a><n>2</n><b>p</b><c>l</c><c>m</c></a><a><n>3</n><b>q</b></a>'));
  const under = async (table, link) =>
    (
      await query(to, `SELECT a._parent_id, a.n, x.value FROM ${table} x JOIN r__a a ON a._id = x.${link} ORDER BY 3`)
    ).map(String);
  t.same(await under('r__a__b', '_a_id'), ['4,2,p', '4,3,q', '1,1,x', '1,1,y', '2,,z']);
  t.same(await under('r__a__c', '_parent_id'), ['1,1,k', '4,2,l', '4,2,m']);
  t.same(cells((await dump(to)).r, 'a__n'), ['1', null, null, '2']);
});

onEachDatabase('an overwrite may change the tables too', async (t, to) => {
  await run(to, xml('<t>1</t>', '<t>2</t>'));
  const early = Array.from({ length: 4500 }, () => `<t>5</t><pad>${'x'.repeat(1000)}</pad>`);
  await run(to, xml(...early, '<t>a</t><t>b</t>'), { write: 'overwrite' });
  t.same(await query(to, 'SELECT value, COUNT(*) FROM r__t GROUP BY value ORDER BY 1'), [
    ['5', '4500'],
    ['a', '1'],
    ['b', '1'],
  ]);
  t.same(await query(to, 'SELECT COUNT(*) FROM r'), [['4501']]);
});

onEachDatabase('--evolve rescue keeps what is new as JSON, and fail stops at it', async (t, to) => {
  await run(to, xml('<n>1</n><t>a</t>'));
  const changed = xml('<n>2</n>', '<n>two</n><t>b</t><t>c</t><o k="v">w</o>');
  await t.rejects(run(to, changed, { evolve: 'fail' }), { code: 'ETL_EVOLVE', position: { line: 2 } });
  t.match(await run(to, changed, { evolve: 'rescue' }), { resumed: 1, loaded: 1 });
  const { r, ...others } = await dump(to);
  t.same([others, r.types.n], [{}, 'integer']);
  t.same(cells(r, 'n', 't'), [
    ['1', 'a'],
    ['2', null],
    [null, 'b'],
  ]);
  t.same(cells(r, '_rescued').map(json), [null, null, { n: 'two', 't[2]': 'c', o: { '@k': 'v', '#text': 'w' } }]);
});

onEachDatabase('a table of the user is matched by name, and altered only when asked', async (t, to) => {
  await query(
    to,
    'CREATE TABLE people (id integer PRIMARY KEY, "FullName" varchar(3), born date, tags text, late text)',
  );
  const lines = [
    { id: 1, full_name: 'Ann', tags: ['a'], extra: { x: 1 } },
    { id: 'abc' },
    { id: 3, born: '2024-02-30' },
    { id: 4, late: 'yes' },
  ];
  const input = file('people.jsonl', lines.map((line) => JSON.stringify(line)).join('\n'));
  t.match(await run(to, input), { loaded: 2, rejected: 2 });
  const tables = await dump(to);
  t.same(tables.people.rows.map(Object.values), [
    ['1', 'Ann', null, '["a"]', null],
    ['4', null, null, null, 'yes'],
  ]);
  t.same(
    tables.people__rescued.rows.map(({ id, _rescued }) => [id, json(_rescued)]),
    [['1', { 'extra/x': 1 }]],
  );

  await run(to, file('people.jsonl', '{"id":1,"age":5}'), { evolve: 'add', key: ['id'] });
  t.same(cells((await dump(to)).people, 'id', 'age'), [
    ['1', '5'],
    ['4', null],
  ]);
});

onEachDatabase('a file without a header fills a table of the user by position', async (t, to) => {
  await query(to, 'CREATE TABLE parts (part_id integer, label text)');
  await run(to, file('parts.csv', '1,nut\n2,bolt\n'));
  t.same(await query(to, 'SELECT part_id, label FROM parts ORDER BY 1'), [
    ['1', 'nut'],
    ['2', 'bolt'],
  ]);
});

onEachDatabase('a kind of record that first comes late gets its table', async (t, to) => {
  const nodes = `<node id="1" pad="${'x'.repeat(1000)}"/>\n`.repeat(4500);
  await load({ inputs: [file('map.osm', `<osm>${nodes}<way id="2"><nd ref="1"/><nd ref="1"/></way></osm>`)], to });
  t.same(await query(to, 'SELECT COUNT(*) FROM node UNION ALL SELECT COUNT(*) FROM way__nd ORDER BY 1'), [
    ['2'],
    ['4500'],
  ]);
});
