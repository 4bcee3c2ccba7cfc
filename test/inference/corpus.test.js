import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import sax from 'sax';
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { CORPUS, FULL_ONLY, LONG, needsAll, NEEDS_CORPUS, onEachDatabase } from '../support/harness.js';
import { dump } from '../support/tables.js';

const MALFORMED = /malformed|unclosed|^empty/;
const tableFor = (name) => name.replace(/\W/g, '_').toLowerCase().slice(0, 30) + name.length;

/** Every text and attribute value, as sax reads them. */
function valuesIn(path) {
  const bytes = readFileSync(path);
  const latin = /8859/.test(bytes.toString('latin1', 0, 100));
  const parser = sax.parser(true);
  const values = [];
  parser.onerror = () => parser.resume();
  parser.ontext = parser.oncdata = (text) => values.push(text);
  parser.onattribute = ({ name, value }) => /^(xmlns|xsi:nil)/.test(name) || values.push(value);
  parser.write(bytes.toString(latin ? 'latin1' : 'utf8').replace(/\r\n?/g, '\n')).close();
  return values.filter((value) => !/&\w+;/.test(value));
}

/** Normalises a value, so that the input's form and the database's form compare equal. */
function plain(text) {
  const words = { true: '1', t: '1', YES: '1', false: '0', f: '0' };
  const squeezed = text
    .replace(/[\s\ufeff]+/g, ' ')
    .trim()
    .replace(/^\d{4}\/\d\d\/\d\d [\d:]{8}( [+-]\d{4})?$/, (time, offset) =>
      new Date(offset ? time : `${time} +0000`).toISOString(),
    );
  const dated = squeezed.replace(
    /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+))?(Z|\+00(:00)?)?$/,
    (_, date, time = '00:00:00') => `${date} ${time}`,
  );
  return words[dated] ?? dated.replace(/^([-\d: ]+)(\.\d*?)0*$/, '$1$2').replace(/^([-\d: ]+)\.$/, '$1');
}

onEachDatabase(
  'each text and attribute value of each XML file is in a cell',
  async (t, to) => {
    const folders = ['spark-xml', 'docdb', 'dblp', 'osm', 'stackexchange', ...(LONG ? ['stanford-movies'] : [])];
    const files = folders.flatMap((folder) =>
      readdirSync(join(CORPUS, folder))
        .filter((name) => /\.(xml|osm)$/.test(name) && !MALFORMED.test(name))
        .map((name) => ({ path: join(CORPUS, folder, name), table: tableFor(name) })),
    );
    for (const { path, table } of files) {
      t.has(await load({ inputs: [path], to, table }), { rejected: 0 }, path);
    }
    const tables = Object.entries(await dump(to));
    for (const { path, table } of files) {
      const own = tables.filter(([name]) => name === table || name.startsWith(`${table}_`));
      const stored = new Set(
        own
          .flatMap(([, { rows }]) => rows.flatMap(Object.values))
          .filter(Boolean)
          .map(plain),
      );
      const everything = [...stored].join('\0');
      const missing = [...new Set(valuesIn(path).map(plain))].filter((value) => value && !stored.has(value));
      const lost = missing.filter(
        (value) => !everything.includes(value) && !everything.includes(JSON.stringify(value).slice(1, -1)),
      );
      t.same(lost.slice(0, 5), [], path);
    }
  },
  needsAll(NEEDS_CORPUS, FULL_ONLY),
);

onEachDatabase(
  'the dumps and the retail tables have their known counts and values',
  async (t, to) => {
    const inputs = ['osm/map.osm', 'dblp/dblp.xml', 'stackexchange/Posts.xml', 'retail_db'].map((path) =>
      join(CORPUS, path),
    );
    t.has(await load({ inputs, to }), { rejected: 0 });
    const counts = {
      node: 2812,
      way: 269,
      relation: 7,
      way__nd: 3568,
      relation__member: 238,
      incollection: 131,
      row: 592,
      orders: 68_883,
    };
    for (const [table, count] of Object.entries(counts))
      t.same(await query(to, `SELECT COUNT(*) FROM "${table}"`), [[String(count)]], table);
    t.same(await query(to, 'SELECT lat FROM node WHERE id = 237855'), [['59.8719905']]);
    t.same(await query(to, 'SELECT SUM(score), COUNT(closed_date) FROM "row"'), [['2935', '14']]);
    t.same(await query(to, "SELECT COUNT(*) FROM incollection__author WHERE value = 'Jürgen Beyerer'"), [['1']]);
    t.same(await query(to, 'SELECT SUM(column_5), COUNT(*) FROM order_items'), [['34322619.93', '172198']]);
    t.same(await query(to, "SELECT COUNT(*) FROM customers WHERE column_9 LIKE '0%'"), [['5191']]);
  },
  NEEDS_CORPUS,
);
