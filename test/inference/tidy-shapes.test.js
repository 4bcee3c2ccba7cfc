// The shapes that only --tidy recognises.
import tap from 'tap';
import { load } from '../../dist/index.js';
import { command, emptyDatabase, file, FULL_ONLY, onEachDatabase } from '../support/harness.js';
import { times } from '../support/loading.js';
import { cells, dump } from '../support/tables.js';
import { rowsFor } from './documents.js';

async function tidied(name, text, to, options = { tidy: true }) {
  to ??= await emptyDatabase('duckdb');
  await load({ inputs: file(name, text), to, workers: 0, bloomMb: 1, cacheMb: 1, ...options });
  return dump(to);
}

const valueColumns = ({ columns }) => columns.filter((name) => !name.startsWith('_'));
const row = (fields) =>
  `<row>${Object.entries(fields)
    .map(([name, value]) => `<field name="${name}">${value}</field>`)
    .join('')}</row>`;
const dumpOf = (tables) =>
  `<export><database name="shop">${Object.entries(tables)
    .map(([name, rows]) => `<rows name="${name}">${rows.map(row).join('')}</rows>`)
    .join('')}</database></export>`;
const SHOP = dumpOf({
  city: [
    { id: 1, name: 'Aville' },
    { id: 2, name: 'Btown' },
  ],
  sale: [
    { city_id: 1, total: '9.50' },
    { city_id: 2, total: '3.25' },
  ],
});

onEachDatabase('the export of a database gives its own tables, also in a later load', async (t, to) => {
  const { city, sale } = await tidied('in.xml', SHOP, to);
  t.same(
    [valueColumns(city), valueColumns(sale)],
    [
      ['id', 'name'],
      ['city_id', 'total'],
    ],
  );
  t.same(await rowsFor(to, 'SELECT name FROM city JOIN sale ON city_id = id WHERE total > 5'), ['Aville']);

  const later = await tidied(
    'later.xml',
    dumpOf({ city: [{ id: 3, name: 'Cburg', size: 7 }], stock: [{ item: 'nut', count: 4 }] }),
    to,
    {},
  );
  t.same(cells(later.city, 'name', 'size').map(String), ['Aville,', 'Btown,', 'Cburg,7']);
  t.same(cells(later.stock, 'item', 'count').map(String), ['nut,4']);
});

tap.test('its pipeline gives the same rows', FULL_ONLY, async (t) => {
  const input = file('in.xml', SHOP);
  const pipeline = file('p.yaml', (await command(['inspect', input, '--tidy', '--yaml'])).stdout);
  const { sale } = await tidied('in.xml', SHOP, undefined, { pipeline });
  t.same(cells(sale, 'city_id', 'total').map(String), ['1,9.50', '2,3.25']);
});

tap.test('a steady set of names becomes columns, and an item of another form is kept', async (t) => {
  const line = (n, more = []) =>
    JSON.stringify({ id: n, specs: [{ name: 'colour', value: `c${n}` }, { name: 'grams', value: n }, ...more] });
  const to = await emptyDatabase('duckdb');
  await tidied('parts.jsonl', times(3, (n) => line(n)).join('\n'), to);
  const { parts, ...others } = await tidied('parts.jsonl', line(3, [{ name: 'grams', value: 9, unit: 'oz' }]), to);
  t.same(cells(parts, 'colour', 'grams').map(String), ['c0,0', 'c1,1', 'c2,2', 'c3,3']);
  t.equal(parts.types.grams, 'integer');
  t.same(
    Object.values(others)
      .flatMap((table) => cells(table, 'name', 'value', 'unit'))
      .map(String),
    ['grams,9,oz'],
  );
});

tap.test('an open set stays a table of names and values', async (t) => {
  const node = (n) => `<node id="${n}"><tag k="key${n}" v="a"/><tag k="other${n % 4}" v="b"/></node>`;
  const { node: nodes, ...others } = await tidied('in.xml', `<map>${times(12, node).join('')}</map>`);
  t.same(valueColumns(nodes), ['id']);
  t.same(
    Object.values(others).map(({ rows }) => rows.length),
    [24],
  );
});

const POLYGON = {
  type: 'Polygon',
  coordinates: [
    [
      [0, 0],
      [1, 0],
      [1, 1],
      [0, 0],
    ],
  ],
};

onEachDatabase('a geometry is one JSON column', async (t, to, kind) => {
  const features = [{ type: 'Point', coordinates: [10.5, 50.25] }, POLYGON, null].map((geometry, n) => ({
    type: 'Feature',
    properties: { n },
    geometry,
  }));
  const { places, ...others } = await tidied(
    'places.json',
    JSON.stringify({ type: 'FeatureCollection', features }),
    to,
  );
  t.same(
    cells(places, 'geometry').map(JSON.parse),
    features.map(({ geometry }) => geometry),
  );
  t.equal(Object.keys(others).length, 1, 'only the collection has a table too');
  if (kind !== 'mysql') return;
  t.same(
    await rowsFor(to, 'SELECT ST_NumPoints(ST_ExteriorRing(ST_GeomFromGeoJSON(geometry))) FROM places WHERE _id = 2'),
    ['4'],
  );
});

tap.test('typography gets no table, and a link keeps its own', async (t) => {
  const first =
    'Mix <b>1</b> with <b>2</b> of H<sub>2</sub>O and CO<sub>2</sub>, <a href="x">here</a> or <a href="y">there</a>.';
  const to = await emptyDatabase('duckdb');
  await tidied('in.xml', `<docs><doc id="1"><p>${first}</p></doc><doc id="2"><p>Plain <b>3</b>.</p></doc></docs>`, to);
  const { doc, ...others } = await tidied('later.xml', '<docs><doc id="3"><p>A <u>b</u> <u>c</u></p></doc></docs>', to);
  t.same(cells(doc, 'p'), ['Mix 1 with 2 of H2O and CO2, here or there.', 'Plain 3.', 'A b c']);
  t.same(valueColumns(doc).length, 3);
  t.ok(Object.values(doc.rows[0]).includes(first));
  t.same(
    Object.values(others).map((table) => cells(table, 'href')),
    [['x', 'y']],
  );
});
