import tap from 'tap';
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { command, emptyDatabase, file, needs, onEachDatabase, ROOT } from '../support/harness.js';
import { cells, dump } from '../support/tables.js';

async function loaded(to, name, content, options = {}) {
  await load({ inputs: [file(name, content)], to, ...options });
  return dump(to);
}

onEachDatabase('nested XML becomes related tables', async (t, to, kind) => {
  const {
    movie,
    movie__stars: stars,
    movie__stars__award: awards,
  } = await loaded(
    to,
    'in.xml',
    `<all><movie id="7"><Address><zipCode>00420</zipCode></Address><price unit="kg">1.5</price>
       <stars><star><name>A</name><award>x</award><award>y</award></star><star><name>B</name><award>z</award></star></stars></movie>
     <movie id="8"><stars><star><name>C</name></star></stars></movie></all>`,
  );
  t.same(movie.rows, [
    { _id: '1', id: '7', address__zip_code: '00420', price: '1.5', price__unit: 'kg' },
    { _id: '2', id: '8', address__zip_code: null, price: null, price__unit: null },
  ]);
  t.same(cells(stars, '_id', '_parent_id', '_root_id', '_index', 'name').map(String), [
    '1,1,1,0,A',
    '2,1,1,1,B',
    '3,2,2,0,C',
  ]);
  t.same(cells(awards, '_parent_id', '_root_id', '_index', 'value').map(String), ['1,1,0,x', '1,1,1,y', '2,1,0,z']);
  await t.rejects(query(to, 'INSERT INTO movie (_id) VALUES (1)'), /duplicate/i);
  if (kind !== 'duckdb')
    await t.rejects(query(to, 'INSERT INTO movie__stars (_id, _parent_id) VALUES (9, 9)'), /foreign key/i);
});

onEachDatabase('types lose nothing', async (t, to) => {
  const values = {
    text: ['00420', '12e3', '17F', '0x1A', '+5', '03/04/2024', '2025-02-30', '1.', '9'.repeat(40)],
    integer: ['9223372036854775807', '-5'],
    decimal: ['9223372036854775808', '0.1234567890123456789'],
    date: ['2024-02-29'],
    timestamp: ['2024-02-29 08:00:00.123456'],
  };
  const all = Object.entries(values).flatMap(([type, texts]) => texts.map((text) => ({ type, text })));
  const notices = [];
  const record = `<r>${all.map(({ text }, n) => `<c${n}>${text}</c${n}>`).join('')}</r>`;
  const { r } = await loaded(to, 'in.xml', `<d>${record}${record}</d>`, {
    onNotice: (notice) => notices.push(notice),
  });
  t.same(
    all.map((_, n) => ({ type: r.types[`c${n}`], text: r.rows[0][`c${n}`] })),
    all,
  );
  t.match(notices.join('\n'), /c5 has values like 03\/04\/2024, which stay text/);
});

onEachDatabase('with a key, a new version replaces its children and keeps its id', async (t, to) => {
  const version = (id, ...tags) => JSON.stringify({ id, v: tags.length, tags: tags.map((tag) => ({ parts: [tag] })) });
  const options = { table: 'doc', key: ['id'] };
  await loaded(to, 'a.jsonl', [version(1, 'a', 'b'), version(2, 'c'), version(1, 'd')].join('\n'), options);
  const tables = await loaded(to, 'b.jsonl', [version(2), version(3, 'e'), version(3, 'f', 'g')].join('\n'), options);
  t.same(cells(tables.doc, 'id', 'v').map(String), ['1,1', '2,0', '3,2']);
  t.same(cells(tables.doc, '_id').slice(0, 2), ['1', '2']);
  const joined = `SELECT d.id, p.value FROM doc d JOIN doc__tags g ON g._parent_id = d._id
    JOIN doc__tags__parts p ON p._parent_id = g._id AND p._root_id = d._id ORDER BY 2`;
  t.same((await query(to, joined)).map(String), ['1,d', '3,f', '3,g']);
  t.same([tables.doc__tags.rows.length, tables.doc__tags__parts.rows.length], [3, 3]);
});

onEachDatabase('names are distinct, readable and the same on the next run', async (t, to) => {
  const long = 'very long name '.repeat(6);
  const header = [
    'unit price',
    'unit-price',
    'qty',
    'qty',
    '名前',
    `${long}a`,
    `${long}b`,
    'select',
    '_id',
    'é',
    'e',
    'a"; DROP `x`',
  ];
  const csv = (order) => [order.map((n) => `"${header[n].replace('"', '""')}"`), order.map((n) => `${n}`)].join('\n');
  const order = [...header.keys()];
  await loaded(to, 'a.csv', csv(order), { table: 'order', header: true });
  const { order: table } = await loaded(to, 'b.csv', csv([1, 0, 2, 3, 4, 6, 5, ...order.slice(7)]), {
    table: 'order',
    header: true,
  });
  t.match(table.columns, [
    '_id',
    'unit_price',
    'unit_price_2',
    'qty',
    'qty_2',
    '名前',
    /^very_long.*name_a$/,
    /^very_long.*name_b$/,
    'select',
    'id',
  ]);
  t.same(
    table.rows.map((row) => Object.values(row).slice(1)),
    [order.map(String), order.map(String)],
  );
});

onEachDatabase('64-bit keys in JSON stay apart', async (t, to) => {
  const { big } = await loaded(to, 'big.json', '[{"id":9007199254740992},{"id":9007199254740993}]', { key: ['id'] });
  t.same(cells(big, 'id'), ['9007199254740992', '9007199254740993']);
});

onEachDatabase('a table too wide for a row, and a very long text, still load', async (t, to) => {
  const record = Object.fromEntries(
    Array.from({ length: 1100 }, (_, n) => [`f${n}`, n === 0 ? 'x'.repeat(200_000) : `${n}`.padEnd(38, 'ab')]),
  );
  const tables = await loaded(to, 'wide.json', JSON.stringify([record]));
  t.has(Object.assign({}, ...Object.values(tables).map(({ rows }) => rows[0])), record);
});

onEachDatabase('mixed content, recursion, prefixes and nil', async (t, to) => {
  const deep = (depth) => (depth === 0 ? '<n>end</n>' : `<n k="${depth}">${deep(depth - 1)}</n>`);
  const tables = await loaded(
    to,
    'in.xml',
    `<d xmlns:a="urn:a"><r><t>red <b>oak</b> ta<!--x-->b<![CDATA[le]]></t>${deep(30)}<link>L</link><a:link>A</a:link><s/><i/></r>
     <a:r><s xsi:nil="true"/><i>5</i></a:r><r><s>x</s></r></d>`,
  );
  t.same(Object.keys(tables), ['r']);
  t.match(tables.r.rows[0], {
    t: 'red oak table',
    t__b: 'oak',
    link: 'L',
    a_link: 'A',
    n__k: '30',
    n__n__n: /"@k": ?"1"/,
  });
  t.same(cells(tables.r, 's', 'i'), [
    ['', null],
    [null, '5'],
    ['x', null],
  ]);
});

onEachDatabase('JSON of every shape keeps its values', async (t, to) => {
  const lines = [
    '{"a":{"b":1},"m":[[1,2],[3]],"s":"12","x":1,"l":null}',
    '{"a":"flat","m":[],"s":"","x":"1","l":[true,null]}',
    '7',
  ];
  const tables = await loaded(to, 'j.jsonl', lines.join('\n'));
  t.same(cells(tables.j, 'value', 'a', 'a__b', 's', 'x'), [
    [null, null, '1', '12', '1'],
    [null, 'flat', null, '', '1'],
    ['7', null, null, null, null],
  ]);
  t.same(cells(tables.j__m__item, '_parent_id', '_index', 'value').map(String), ['1,0,1', '1,1,2', '2,0,3']);
  t.same(await query(to, 'SELECT _parent_id, _index FROM j__l WHERE value'), [['2', '0']]);
  t.same(await query(to, 'SELECT _parent_id, _index FROM j__l WHERE value IS NULL'), [['2', '1']]);
});

onEachDatabase('the source can be a column', async (t, to) => {
  const path = file(
    'feed.xml',
    '<rss version="2"><channel><title>News</title><item><a>1</a></item><item><a>2</a></item></channel></rss>',
  );
  const { status, stderr } = await command([path, '--to', to, '--source-column']);
  t.equal(status, 0);
  t.match(stderr, /records in <item>/);
  t.same(cells((await dump(to)).item, 'a', '_source_file'), [
    ['1', path],
    ['2', path],
  ]);
});

onEachDatabase('--schema declares types, and names the columns of a file without a header', async (t, to) => {
  const input = file('in.jsonl', '{"a":"1","b":2,"c":[3,4]}\n{"a":"x"}\n');
  t.match(await load({ inputs: [input], to, schema: 'a INT, b STRING, c ARRAY<INT>, d STRUCT<e: DATE>' }), {
    loaded: 1,
    rejected: 1,
  });
  const tables = await loaded(to, 'p.csv', '1,2.5\n2,3.25\n', { schema: 'id BIGINT, `Unit Price` DECIMAL(9,2)' });
  t.has(tables.in.types, { a: 'integer', b: 'text', d__e: 'date' });
  t.same(cells(tables.in__c, 'value'), ['3', '4']);
  t.same(cells(tables.p, 'id', 'unit_price'), [
    ['1', '2.50'],
    ['2', '3.25'],
  ]);
  await t.rejects(load({ inputs: [input], to, schema: 'a INTT' }), { code: 'ETL_USAGE', hint: 'Did you mean "INT"?' });
});

onEachDatabase('--no-infer keeps text, and decimal commas are numbers', async (t, to) => {
  t.has((await loaded(to, 'a.csv', 'n,d\n1,2024-01-01\n', { infer: false })).a.types, { n: 'text', d: 'text' });
  t.same(cells((await loaded(to, 'b.csv', 'n;p\n1;2,5\n2;1.234,75\n')).b, 'p').map(Number), [2.5, 1234.75]);
});

onEachDatabase('a record with too many names is rejected, and an input of them is refused', async (t, to) => {
  const names = (from, count) =>
    JSON.stringify(Object.fromEntries(Array.from({ length: count }, (_, n) => [`k${from + n}`, 1])));
  const freak = file('a.jsonl', ['{"a":1}', names(0, 100), '{"a":2}'].join('\n'));
  t.match(await load({ inputs: [freak], to, maxColumns: 50 }), { loaded: 2, rejected: 1 });
  t.same((await dump(to)).a.columns, ['_id', 'a']);
  const maps = file('b.jsonl', Array.from({ length: 200 }, (_, n) => names(n * 5, 5)).join('\n'));
  await t.rejects(load({ inputs: [maps], to, maxColumns: 50 }), { code: 'ETL_SCHEMA', hint: /--max-columns/ });
});

tap.test('inspect shows the tables, and its YAML and DDL give the same ones', needs('postgres'), async (t) => {
  const sample = `${ROOT}/samples/movies.xml`;
  const print = async (...flags) => (await command(['inspect', sample, ...flags])).stdout;
  t.match(await print(), /movie__stars \(7 rows\)[^]*birth_year +bigint +\d+% +stars\/star\/birthYear +1969, 1991/);
  t.match(await print('--mermaid'), 'movie ||--o{ movie__stars');
  t.match((await command(['inspect', file('k.csv', 'id,n\n1,a\n2,a\n')])).stdout, /Candidate keys: id\n/);

  const [inferred, fromYaml, fromDdl] = await Promise.all([1, 2, 3].map(() => emptyDatabase('postgres')));
  await load({ inputs: [sample], to: inferred });
  await load({ inputs: [sample], to: fromYaml, pipeline: file('p.yaml', await print('--yaml', '--evolve', 'rescue')) });
  await query(fromDdl, await print('--ddl', 'postgres'));
  await load({ inputs: [sample], to: fromDdl });
  t.same(await dump(fromYaml), await dump(inferred));
  t.same(await dump(fromDdl), await dump(inferred));
});

tap.test('a table is counted whatever its name', async (t) => {
  for (const table of ['constructor', '__proto__']) {
    const { tables } = await load({ inputs: file('teams.csv', 'id,name\n1,a\n2,b\n'), table, to: 'null' });
    t.strictSame(Object.entries(tables), [[table, 2]]);
  }
});
