import fc from 'fast-check';
import tap from 'tap';
import { cells, run } from './rows.js';

const BOOK = `<feed version="2" xmlns:dc="urn:dc"><header><sent>May</sent></header><shelf no="7"><label>Sea</label>
  <r id="1" dc:id="x">
    <title lang="de">Wal</title><title lang="en">Whale</title>
    <dc:creator>Melville</dc:creator>
    <part><name>One</name><part><name>Inner</name></part></part><part><name>Two</name><draft/></part>
    <note>red <b k="a&amp;b">oak &lt;</b> ta<!--x-->b<![CDATA[le]]></note>
    <empty/><nil xsi:nil="true"/><a.b>dot</a.b>
  </r></shelf></feed>`;

tap.test('a path finds its value', async (t) => {
  for (const [column, expected] of [
    [`'@id'`, '1'],
    [`'@dc:id'`, 'x'],
    ['title', 'Wal'],
    ['title/@lang', 'de'],
    [`'title[2]'`, 'Whale'],
    [`'title[3]'`, null],
    [`"title[@lang='en']"`, 'Whale'],
    [`'title[@lang = "en"]'`, 'Whale'],
    [`"title[@lang='fr']"`, null],
    [`'part[draft]/name'`, 'Two'],
    [`"part[name='One']/part/name"`, 'Inner'],
    [`"title[.='Whale']/@lang"`, 'en'],
    ['creator', 'Melville'],
    ['dc:creator', 'Melville'],
    ['other:creator', null],
    [`'"creator"'`, null],
    [`'*/name'`, 'One'],
    ['a.b', 'dot'],
    ['./title', 'Wal'],
    ['part/../title', 'Wal'],
    ['$record/@id', '1'],
    ['{ path: [missing, creator, title] }', 'Melville'],
    [`{ path: title, join: ' | ' }`, 'Wal | Whale'],
    [`{ path: //name, join: ',' }`, 'One,Inner,Two'],
    [`{ path: //part//name, join: ',' }`, 'One,Inner,Two'],
    [`{ path: title/../creator, join: ',' }`, 'Melville'],
    [`{ path: missing, join: ',' }`, null],
    ['note', 'red oak < table'],
    ['note/text()', 'red  table'],
    ['note/prose()', 'red oak < table'],
    ['note/markup()', 'red <b k="a&amp;b">oak &lt;</b> table'],
    ['title/markup()', null],
    [`'part[2]/entries()[2]/key()'`, 'draft'],
    [`'any("author", "creator")'`, 'Melville'],
    [`'part/member("One", "name")/name'`, 'Inner'],
    [`'part/entries("name")/key("name")'`, 'One'],
    ['{ path: note, content: xml }', 'red <b k="a&amp;b">oak &lt;</b> table'],
    [`{ path: 'part[2]', content: json }`, '{"name":"Two","draft":""}'],
    ['{ path: title, type: json, content: json }', '{"@lang":"de","#text":"Wal"}'],
    ['../@no', '7'],
    ['../label', 'Sea'],
    ['../../header/sent', 'May'],
    ['/feed/header/sent', 'May'],
    ['/feed/@version', '2'],
    ['../../../../x', null],
    ['empty', ''],
    ['nil', null],
    ['missing', null],
    ['{ path: empty, type: integer }', null],
    ['{ path: nil, type: integer }', null],
    ['{ value: 007 }', '007'],
    ['{ value: null }', null],
    ['{ meta: file }', 'in.xml'],
    [`{ concat: ['@id', missing, { value: x }, { path: title, clean: upper }], separator: '-' }`, '1-x-WAL'],
    ['{ concat: [missing, nil] }', null],
  ]) {
    t.strictSame(await cells(column, BOOK), [expected], column);
  }
});

tap.test('a record sees the ancestors and headers that are in force where it stands', async (t) => {
  const xml = `<d><g n="1"><r/><h>a</h><r/><h>b</h><r/></g><g><r/><h>late</h></g></d>`;
  t.strictSame(await cells('../h', xml), [null, 'a', 'b', null]);
  t.strictSame(await cells('../@n', xml), ['1', '1', '1', null]);
});

tap.test('repeated children give rows that know their parents', async (t) => {
  const { tables } = await run(
    `record: order
tables:
  serials:
    each: line/serial
    columns:
      order_id: { references: lines.order_id }
      line_no: { references: lines.no }
      serial: .
      sku: ../sku
      shop: $record/../@shop
  lines:
    each: line
    where: sku
    key: [order_id, no]
    columns:
      sku:
      no: { meta: index, type: integer }
      order_id: { references: orders.id }
  orders: { key: id, columns: { id: { path: '@id', type: integer } } }`,
    `<d shop="s"><order id="01"><line><sku>a</sku><serial>1</serial><serial>2</serial></line>
     <line><serial>no sku</serial></line><line><sku>b</sku><serial>3</serial></line></order><order id="2"/></d>`,
  );
  t.strictSame(Object.keys(tables), ['orders', 'lines', 'serials'], 'parents come first');
  t.strictSame(tables.orders, [['1'], ['2']]);
  t.strictSame(tables.lines, [
    ['a', '0', '1'],
    ['b', '2', '1'],
  ]);
  t.strictSame(tables.serials, [
    ['1', '0', '1', 'a', 's'],
    ['1', '0', '2', 'a', 's'],
    ['1', '2', '3', 'b', 's'],
  ]);
});

tap.test('each kind of record goes to its own tables', async (t) => {
  const { tables } = await run(
    `record: [node, way]
tables:
  nodes: { record: node, columns: { id: '@id' } }
  ways: { record: way, columns: { id: '@id' } }
  tags: { each: tag, columns: { k: '@k' } }`,
    '<osm><node id="1"><tag k="a"/></node><way id="2"><tag k="b"/></way></osm>',
  );
  t.strictSame(tables, { nodes: [['1']], ways: [['2']], tags: [['a'], ['b']] });
});

tap.test('a bad child takes all the rows of its record with it', async (t) => {
  const { tables, statuses, problems } = await run(
    `record: r
tables:
  t: { columns: { id: '@id' } }
  c: { each: qty, columns: { qty: { path: ., type: integer } } }`,
    '<d><r id="1"><qty>1</qty><qty>12 pcs</qty></r><r id="2"><qty>3</qty></r></d>',
  );
  t.strictSame({ tables, statuses }, { tables: { t: [['2']], c: [['3']] }, statuses: ['rejected', 'mapped'] });
  t.equal(problems[0].reason, '<qty> holds "12 pcs", but c.qty is an integer.');
});

tap.test('where picks records', async (t) => {
  const values = ['5', ' 10 ', '-2.5', 'abc', '', '\u00a0', null];
  const xml = `<d>${values.map((value) => (value === null ? '<r/>' : `<r><v>${value}</v></r>`)).join('')}</d>`;
  for (const [where, kept] of [
    ['v', ['5', ' 10 ', '-2.5', 'abc']],
    ['{ path: v, present: false }', ['', '\u00a0', null]],
    ['{ path: v, equals: [10, abc] }', [' 10 ', 'abc']],
    ['{ path: v, equals: abc, not: true }', values.filter((value) => value !== 'abc')],
    ['{ path: v, clean: upper, matches: ^A }', ['abc']],
    ['{ path: v, min: 5 }', ['5', ' 10 ']],
    ['{ path: v, min: -2.5, max: 5 }', ['5', '-2.5']],
    ['[v, { path: v, max: 0, not: true }]', ['5', ' 10 ', 'abc']],
  ]) {
    const { tables, statuses } = await run(`record: r\nwhere: ${where}\ntables: { t: { columns: { v: v } } }`, xml);
    t.strictSame(tables.t.flat(), kept, where);
    t.equal(statuses.filter((status) => status === 'filtered').length, values.length - kept.length);
  }
});

tap.test('prose() and markup() give the same from bytes as from strings', async (t) => {
  const text = fc.constantFrom('', 'H', '2', 'n+1', ' a 1', 'é', '&amp;', '&#13;', '\\', '\t', '1.5');
  const tag = fc.constantFrom('i', 'sub', 'x:sup', 'br', 'p', 'a', 'hi rend="sup"');
  const element = fc
    .tuple(tag, text, text)
    .map(([name, inner, tail]) => `<${name}>${inner}</${name.split(' ')[0]}>${tail}`);
  const record = fc
    .tuple(text, fc.array(element, { maxLength: 3 }))
    .map(([lead, rest]) => `<r><v k="1">${lead}${rest.join('')}</v></r>`);
  const xml = `<d xmlns:x="urn:x">${fc.sample(record, { numRuns: 3000, seed: 1 }).join('')}</d>`;
  for (const path of ['v/prose()', 'v/markup()']) {
    // A cleaning step that changes nothing here takes the value off the fast path.
    const fromStrings = await cells(`{ path: '${path}', clean: [{ nullIf: [never] }] }`, xml);
    t.strictSame(await cells(`'${path}'`, xml), fromStrings);
  }
});
