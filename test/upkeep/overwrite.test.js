// An overwrite looks before it deletes.
import { join } from 'node:path';
import { Readable } from 'node:stream';
import tap from 'tap';
import { query } from '../support/clients.js';
import { file, folder, FULL_ONLY, onEachDatabase } from '../support/harness.js';
import { countOf, ITEMS, loadInto, rowsOf } from '../support/loading.js';
import { infer } from './support.js';

const OVERWRITE = { write: 'overwrite' };
const PAGE = '<html><body><h1>503 Service Unavailable</h1></body></html>';
const refused = (message) => ({ code: 'ETL_DESTRUCTIVE', message, hint: '--allow-empty' });

onEachDatabase('a failed download does not empty the tables of a pipeline', async (t, to) => {
  const inbox = folder();
  const overwrite = (text, options) => loadInto(to, ITEMS, file('in.xml', text, inbox), { ...OVERWRITE, ...options });
  await loadInto(to, ITEMS, [{ id: 1, v: 'a' }]);
  for (const [text, reason] of [
    ['', 'is empty'],
    [PAGE, 'another kind of document, <html>'],
    [PAGE, 'another kind of document, <html>'],
    ['<Error><Code>NoSuchKey</Code><Details/></Error>', '<Error>'],
    ['<d><r><key>2</key></r></d>', 'every record was rejected'],
  ]) {
    await t.rejects(overwrite(text), refused(reason));
  }
  await t.rejects(loadInto(to, ITEMS, Readable.from([]), OVERWRITE), refused('is empty'));
  t.same(await rowsOf(to, 'items'), ['1|a']);

  await overwrite('<d><r><id>2</id></r></d>');
  await overwrite('<d><made>today</made></d>');
  t.equal(await countOf(to, 'items'), 0, 'an export without records empties them');
  await overwrite('');
  await overwrite('<d><r><id>3</id></r></d>');
  await overwrite('', { allowEmpty: true });
  t.equal(await countOf(to, 'items'), 0);
});

onEachDatabase(
  'nor those of an inferred load, nor a table of your own',
  async (t, to) => {
    await query(to, 'CREATE TABLE own (id integer, qty integer)');
    for (const table of ['ours', 'own']) {
      const overwrite = (name, text) => infer(to, file(name, text), { table, ...OVERWRITE });
      await overwrite('a.csv', 'id,qty\n1,5\n2,6\n');
      for (const [name, text] of Object.entries({
        'empty.csv': '',
        'text.csv': 'Service Unavailable\n',
        'page.csv': PAGE,
        'wait.json': '{"status":"export is being prepared"}',
      })) {
        await t.rejects(overwrite(name, text), { code: /ETL_DESTRUCTIVE|ETL_SCHEMA/ }, `${table}, ${name}`);
      }
      t.same(await rowsOf(to, `SELECT id, qty FROM ${table}`), ['1|5', '2|6']);
      await overwrite('header.csv', 'id,qty\n');
      t.equal(await countOf(to, table), 0, `${table}, only a header`);
    }
  },
  FULL_ONLY,
);

tap.test('a Parquet target keeps its files', FULL_ONLY, async (t) => {
  const lake = folder();
  await loadInto(`parquet:${lake}`, ITEMS, [{ id: 1, v: 'a' }]);
  await t.rejects(loadInto(`parquet:${lake}`, ITEMS, file('in.xml', PAGE), OVERWRITE), refused('<html>'));
  await loadInto(`parquet:${lake}`, ITEMS, [{ id: 2, v: 'b' }]);
  t.same(await rowsOf(':memory:', `SELECT * FROM '${join(lake, 'items', '*.parquet')}'`), ['1|a', '2|b']);
});

onEachDatabase(
  'an overwrite does not cascade into other tables unasked',
  async (t, to) => {
    await loadInto(to, ITEMS, [{ id: 1, v: 'a' }]);
    await query(to, 'CREATE TABLE orders (item integer, FOREIGN KEY (item) REFERENCES items (id) ON DELETE CASCADE)');
    await loadInto(to, ITEMS, [{ id: 1, v: 'b' }], OVERWRITE);
    await query(to, 'INSERT INTO orders VALUES (1)');
    await t.rejects(loadInto(to, ITEMS, [{ id: 1, v: 'c' }], OVERWRITE), {
      message: /rows of orders/,
      hint: '--cascade',
    });
    t.same([await rowsOf(to, 'items'), await countOf(to, 'orders')], [['1|b'], 1]);
    await loadInto(to, ITEMS, [{ id: 1, v: 'c' }], { ...OVERWRITE, cascade: true });
    t.same([await rowsOf(to, 'items'), await countOf(to, 'orders')], [['1|c'], 0]);
  },
  { kinds: ['postgres', 'mysql'] },
);

onEachDatabase('an overwrite names the kinds of record that it leaves', async (t, to) => {
  await infer(to, file('a.xml', '<osm><node id="1"/><node id="2"/><way id="3"/><way id="4"/></osm>'), OVERWRITE);
  t.match(await infer(to, file('b.xml', '<osm><node id="5"/><node id="6"/></osm>'), OVERWRITE), {
    notices: 'has no <way>',
  });
});
