import { join } from 'node:path';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import tap from 'tap';
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { CORPUS, emptyDatabase, file, NEEDS_CORPUS } from '../support/harness.js';

function pipelineOf(record, columns = { text: '.' }) {
  const table = { columns: Object.fromEntries(Object.entries(columns).map(([name, path]) => [name, { path }])) };
  return file('p.yaml', JSON.stringify({ name: 'p', record, tables: { t: table } }));
}

async function rowsOf(input, record, columns, options) {
  const to = await emptyDatabase('duckdb');
  await load({ inputs: [input], pipeline: pipelineOf(record, columns), to, ...options });
  return query(to, 'SELECT * FROM t');
}

tap.test('paths reach ancestors and headers', async (t) => {
  const xml = '<feed><header><date>5</date></header><g id="a"><r>1</r><r>2</r></g><g id="b"><r>3</r></g></feed>';
  t.strictSame(await rowsOf(file('in.xml', xml), 'r', { v: '.', g: '../@id', day: '/feed/header/date' }), [
    ['1', 'a', '5'],
    ['2', 'a', '5'],
    ['3', 'b', '5'],
  ]);
});

tap.test('a wrong record name is an error that lists the right ones', async (t) => {
  const inputs = [file('in.xml', '<d><r/><r/></d>')];
  await t.rejects(load({ inputs, pipeline: pipelineOf('rr'), to: 'null' }), { code: 'ETL_NO_RECORDS', hint: /d\/r/ });
});

tap.test('a record that is too large is rejected even in permissive mode', async (t) => {
  const inputs = [file('in.xml', `<d><r>${'x'.repeat(99)}</r><r>&</r><r>ok</r></d>`)];
  const options = { inputs, pipeline: pipelineOf('r'), to: 'null', onError: 'permissive', limits: { recordBytes: 50 } };
  t.has(await load(options), { loaded: 2, rejected: 1 });
});

tap.test('entities come from the DTD beside the file', NEEDS_CORPUS, async (t) => {
  const patent = join(CORPUS, 'docdb/WO-2022259205-A1_544370561.xml');
  t.match(await rowsOf(patent, 'exchange-document'), [[/CZAJKOWSKA-KOŚNIK/]]);
});

tap.test('any number of workers, and a resume after a truncated copy, give the same rows and rejects', async (t) => {
  // The comments and the nested records mislead the guess at where a chunk may end.
  const recordOf = (n) => {
    if (n === 3000) return `<r n="${n}"><![CDATA[${'</r>'.repeat(600_000)}]]></r>`;
    return n % 1000 === 7 ? `<r n="${n}">&</r>` : `<r n="${n}"><r/>${'é'.repeat(200)}<!--</r>--></r>\n`;
  };
  const groups = Array.from({ length: 8 }, (_, g) => Array.from({ length: 1000 }, (_, n) => recordOf(g * 1000 + n)));
  const xml = Buffer.from(`<d>${groups.map((records, g) => `<g id="${g}">${records.join('')}</g>`).join('')}</d>`);
  const kept = [...Array(8000).keys()].filter((n) => n % 1000 !== 7 && n !== 3000);
  const rejects = [...Array(8000).keys()]
    .filter((n) => n % 1000 === 7 || n === 3000)
    .map((n) => `${n === 3000 ? 'ETL_LIMIT' : 'ETL_MALFORMED'} ${xml.indexOf(`<r n="${n}"`)}`);
  const pipeline = pipelineOf('r', { n: '@n', g: '../@id' });

  for (const [workers, cuts] of [
    [0, []],
    [2, []],
    [1, [0.1, 0.5, 0.9]],
  ]) {
    const to = await emptyDatabase('duckdb');
    const seen = [];
    const onReject = ({ code, byte }) => seen.push(`${code} ${byte}`);
    const options = { pipeline, to, workers, onReject, limits: { recordBytes: 300_000 } };
    for (const share of cuts) {
      const inputs = [Readable.from([gzipSync(xml.subarray(0, xml.length * share), { level: 1 }).subarray(0, -8)])];
      await t.rejects(load({ inputs, ...options }), { code: 'ETL_CORRUPT' });
    }
    const { read, resumed } = await load({ inputs: [Readable.from([xml])], ...options });
    t.strictSame([read + resumed, resumed > 6000], [8000, cuts.length > 0]);
    t.strictSame(seen.sort(), rejects.toSorted());
    const rows = await query(to, 'SELECT n, g FROM t ORDER BY n::int');
    t.ok(rows.join(' ') === kept.map((n) => `${n},${Math.floor(n / 1000)}`).join(' '));
  }
});

tap.test('the corpus has its known counts', NEEDS_CORPUS, async (t) => {
  for (const [name, record, loaded, rejected] of [
    ['spark-xml/cars-malformed.xml', 'ROW', 1, 2],
    ['spark-xml/books-malformed-attributes.xml', 'book', 2, 2],
    ['spark-xml/unclosed_tag.xml', 'book', 0, 1],
    ['spark-xml/cars.xml.bz2', 'ROW', 3, 0],
    ['spark-xml/cars-iso-8859-1.xml', 'ROW', 3, 0],
    ['spark-xml/fias_house.large.xml.gz', 'House', 740, 0],
    ['spark-xml/fias_house.large.xml.bz2', 'House', 740, 0],
    ['spark-xml/empty.xml', 'ROW', 0, 0],
    ['stanford-movies/actors63.xml', 'actor', 6737, 0],
    ['stackexchange/Posts.xml', 'row', 592, 0],
    ['dblp/dblp.xml', 'incollection', 131, 0],
  ]) {
    for (const tokenizer of ['scanner', 'sax']) {
      const options = { inputs: [join(CORPUS, name)], pipeline: pipelineOf(record), to: 'null', workers: 0, tokenizer };
      t.has(await load(options), { read: loaded + rejected, loaded, rejected }, `${name} with ${tokenizer}`);
    }
  }
});
