// Records that are the entries of a map, rows with named columns, or the values of key elements.
import tap from 'tap';
import { DEFAULT_LIMITS } from '../../dist/core/limits.js';
import { createReader } from '../../dist/formats/index.js';
import { load, replay } from '../../dist/index.js';
import { asJson } from '../../dist/mapping/node-text.js';
import { query } from '../support/clients.js';
import { command, emptyDatabase, file, FULL_ONLY, onEachDatabase } from '../support/harness.js';
import { times } from '../support/loading.js';
import { cells, dump } from '../support/tables.js';

const strings = (table, ...columns) => cells(table, ...columns).map(String);

async function loaded(to, name, content, options = {}) {
  const summary = await load({ inputs: [file(name, content)], to, workers: 0, ...options });
  return { ...(await dump(to)), summary };
}

const KEYED = `{"users":{"u1":{"name":"Ann","age":30,"tags":["a"]},"u2":{"name":"Bo","age":41,"tags":["b"]},"u3":{"name":"Cy","age":25,"tags":[]}}}\n`;
const ROWS = `{"meta":{"view":{"columns":[{"fieldName":"title"},{"fieldName":"year"},{"fieldName":"place"}]}},
 "data":[["Alpha","2011","Pier 1"],["Beta","1999",null]]}`;
const HEADER = '[["NAME","POP",""],["Ulm","129","a"],["Aalen","68"]]';
const track = (n) => `<key>${n}</key><dict><key>Name</key><string>Song ${n}</string></dict>\n`;
const library = (tracks, after = '') => `<plist version="1.0"><dict><key>Owner</key><string>Ann</string>
  <key>Tracks</key><dict>${tracks}</dict>${after}</dict></plist>`;
const PLIST = `<plist version="1.0"><dict><key>Tracks</key><dict>
 <key>1</key><dict><key>Name</key><string>Song A</string><key>Plays</key><integer>3</integer></dict>
 <key>2</key><dict><key>Name</key><string>Song B</string><key>Loved</key><true/></dict>
 <key>3</key><dict><key>Name</key><string>Song C</string><key>Plays</key><integer>7</integer></dict>
</dict></dict></plist>`;

onEachDatabase('the entries of a map that fills the document are its records', async (t, to) => {
  const { keyed, keyed__tags: tags, summary } = await loaded(to, 'keyed.json', KEYED);
  t.equal(summary.read, 3);
  t.same(strings(keyed, 'key', 'name', 'age'), ['u1,Ann,30', 'u2,Bo,41', 'u3,Cy,25']);
  t.same(strings(tags, '_parent_id', 'value'), ['1,a', '2,b']);
  const { rates } = await loaded(to, 'rates.json', '{"2024-01-01": 1.5, "2024-01-02": null, "2024-01-03": 2.5}');
  t.same(strings(rates, 'key', 'value'), ['2024-01-01,1.5', '2024-01-02,', '2024-01-03,2.5']);
});

tap.test('options say that the records are the entries of a map, or that they are not', async (t) => {
  const read = async (content, options) =>
    (await load({ inputs: [file('in.json', content)], to: 'null', ...options })).read;
  const addresses = '{"billing":{"city":"Ulm"},"shipping":{"city":"Aalen"}}';
  t.equal(await read(addresses), 1);
  t.equal(await read(addresses, { jsonLayout: 'map' }), 2);
  t.equal(await read(`{"a":${addresses}}`, { record: ['a'] }), 2);
  t.equal(await read(KEYED, { record: ['.'] }), 1);
  t.equal(await read(KEYED, { shape: ['users=plain'] }), 1);
});

onEachDatabase('records that are arrays take their names from a column list or a header row', async (t, to) => {
  const { rows } = await loaded(to, 'rows.json', ROWS);
  t.same(strings(rows, 'title', 'year', 'place'), ['Alpha,2011,Pier 1', 'Beta,1999,']);
  await loaded(to, 'towns.json', HEADER);
  const { towns, summary } = await loaded(to, 'b.jsonl', '["POP","NAME"]\n["27","Biberach"]\n', { table: 'towns' });
  t.equal(summary.read, 1);
  t.same(strings(towns, 'name', 'pop', 'column_3'), ['Ulm,129,a', 'Aalen,68,', 'Biberach,27,']);
  const bare = '[["a","b"],["c","d"]]';
  t.same(strings((await loaded(to, 'bare.json', bare)).bare, 'column_1', 'column_2'), ['a,b', 'c,d']);
  t.same((await loaded(to, 'h.json', bare, { header: true })).h.rows, [{ _id: '1', a: 'c', b: 'd' }]);
  t.same(strings((await loaded(to, 'n.json', bare, { columnNames: ['x', 'y'] })).n, 'x', 'y'), ['a,b', 'c,d']);
});

onEachDatabase('the values of key elements are records, each with its key', async (t, to) => {
  const { tracks, summary } = await loaded(to, 'plist.xml', PLIST);
  t.equal(summary.read, 3);
  t.same(strings(tracks, 'key', 'name', 'plays'), ['1,Song A,3', '2,Song B,', '3,Song C,7']);
  t.same(await query(to, 'SELECT name FROM tracks WHERE loved'), [['Song B']]);
});

onEachDatabase('the pairs around the records keep their keys too', async (t, to) => {
  const after = `<key>Shared</key><false/><key>Lists</key><array>
    <dict><key>Name</key><string>Gym</string></dict><dict><key>Name</key><string>Car</string></dict></array>`;
  const input = library(times(9, track).join('') + track('A&amp;1'), after);
  const { summary, tracks, ...others } = await loaded(to, 'in.xml', input);
  t.same([summary.read, cells(tracks, 'key').at(-1)], [10, 'A&1']);
  const around = Object.values(others).flatMap(({ rows }) => rows.flatMap(Object.entries));
  const valuesOf = (name) => around.filter(([column]) => column.endsWith(name)).map(([, value]) => value);
  t.same([valuesOf('owner'), valuesOf('name')], [['Ann'], ['Gym', 'Car']]);
  t.match(valuesOf('shared'), [/^(f|false|0)$/]);
});

tap.test('keyed records are the same wherever the chunks are cut', async (t) => {
  const common = { tokenizer: 'scanner', contextNames: [] };
  for (const [format, text, expected] of [
    [
      { ...common, name: 'json', layout: 'map', records: ['m'] },
      '{"x":1,"m":{"a\\u00e9" : {"n":[1]}, "":12,"bad":{"n":tru},"c":[true],"d":7}}',
      [
        '{"@key":"aé","n":[1]}',
        '{"@key":"","value":12}',
        '"bad":{"n":tru}',
        '{"@key":"c","value":[true]}',
        '{"@key":"d","value":7}',
      ],
    ],
    [
      { ...common, name: 'xml', keyElement: 'k', records: ['/p/M/d'] },
      '<p><k>Other</k><d><k>0</k><d/></d><k>M</k> <d><k>1</k>\n<d a="x"><n>1</n></d><k>2</k><d><n></d><k>3</k><d/></d></p>',
      ['{"@key":"1","@a":"x","n":"1"}', '<k>2</k><d><n></d>', '{"@key":"3"}'],
    ],
  ]) {
    const bytes = Buffer.from(text);
    for (let cut = 0; cut <= bytes.length; cut++) {
      const { reader, tree } = createReader(format, DEFAULT_LIMITS);
      const found = [];
      const read = (chunk, context, last) => {
        reader.begin(chunk, context, last);
        // The steps are Record, Malformed, Corrupt and Done.
        for (let step = reader.next(); step < 2; step = reader.next()) {
          found.push(step === 0 ? asJson(tree, reader.root) : chunk.toString('utf8', reader.start, reader.end));
        }
      };
      read(bytes.subarray(0, cut), '', false);
      read(bytes.subarray(reader.position), reader.context(), true);
      if (cut === bytes.length || String(found) !== String(expected))
        t.same(found, expected, `${format.name} at ${cut}`);
    }
  }
});

for (const [name, document, entry, table] of [
  ['in.json', (entries) => `{"users":{${entries.join(',\n')}}}`, (n) => `"u${n}":{"name":"Song ${n}"}`, 'in'],
  ['in.xml', (entries) => library(entries.join('')), track, 'tracks'],
]) {
  onEachDatabase(
    `a large map in ${name} streams, and resumes`,
    async (t, to) => {
      const content = document(times(200_000, entry));
      const inputs = [file(name, content.slice(0, 5_000_000))];
      await t.rejects(load({ inputs, to }), { code: 'ETL_CORRUPT' });
      file(name, content, inputs[0].slice(0, -name.length));
      const { resumed, read } = await load({ inputs, to });
      t.ok(resumed > 0);
      t.equal(resumed + read, 200_000);
      const counts = `SELECT COUNT(*), COUNT(DISTINCT "key"), COUNT(DISTINCT name) FROM "${table}"`;
      t.same(await query(to, counts), [['200000', '200000', '200000']]);
    },
    FULL_ONLY,
  );
}

tap.test('a large map beside the records gets rows too', FULL_ONLY, async (t) => {
  const to = await emptyDatabase('duckdb');
  const document = {
    data: times(50_000, (id) => ({ id, user: `u${id % 9000}` })),
    users: Object.fromEntries(times(9000, (n) => [`u${n}`, { name: `User number ${n}`, age: n }])),
  };
  const tables = await loaded(to, 'in.json', JSON.stringify(document));
  const { rows } = Object.values(tables).find(({ columns }) => columns?.includes('key'));
  t.same(
    rows.map(({ key, age }) => [key, age]),
    times(9000, (n) => [`u${n}`, `${n}`]),
  );
});

for (const [name, content, schema] of [
  ['keyed.json', KEYED, 'name INT'],
  ['rows.json', ROWS, 'title INT'],
  ['towns.json', HEADER, 'name INT'],
  ['plist.xml', PLIST, 'name INT'],
]) {
  tap.test(`the pipeline that inspect writes for ${name} loads the same rows`, FULL_ONLY, async (t) => {
    const inputs = [file(name, content)];
    const pipeline = file('p.yaml', (await command(['inspect', ...inputs, '--yaml'])).stdout);
    const [inferred, piped] = await Promise.all([emptyDatabase('duckdb'), emptyDatabase('duckdb')]);
    await load({ inputs, to: inferred, envelope: false });
    await load({ inputs, to: piped, pipeline });
    t.same(await dump(piped), await dump(inferred));
  });

  tap.test(`a reject from ${name} is read again with its key or names`, FULL_ONLY, async (t) => {
    const to = await emptyDatabase('duckdb');
    const { rejected } = await load({ inputs: [file(name, content)], to, schema });
    t.match(await replay({ to }), { read: rejected, rejected });
    t.same(await query(to, 'SELECT DISTINCT code FROM _etl_rejects'), [['ETL_CAST']]);
  });
}
