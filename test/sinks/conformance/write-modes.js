import { query } from '../../support/clients.js';
import { countOf, FILMS, ITEMS, loadInto, LOG, rejectedIn, rowsOf, TAGS } from '../../support/loading.js';

/** `'1a 2b'` stands for the records `{ id: 1, v: 'a' }` and `{ id: 2, v: 'b' }`. */
const items = (text) => text.split(' ').map((word) => ({ id: word.slice(0, -1), v: word.at(-1) }));
const OVERWRITE = { write: 'overwrite' };

export function writeModeCases(test) {
  test('the first or last version of a key wins at every batch size, and across loads', async (t, to) => {
    for (const batchSize of [1, 2, 100]) {
      const first = `first${batchSize}`;
      const last = `last${batchSize}`;
      const tables = { [last]: ITEMS.items, [first]: { ...ITEMS.items, keep: 'first' } };
      const both = async () => [await rowsOf(to, first), await rowsOf(to, last)].join(' ');
      await loadInto(to, tables, items('1a 1b 2a 2b 2a 01c'), { batchSize });
      t.equal(await both(), '1|a,2|a 1|c,2|a');
      await loadInto(to, tables, items('3a 2x 3b 2y'), { batchSize });
      t.equal(await both(), '1|a,2|a,3|a 1|c,2|y,3|b');
    }
  });

  test('a keyless table keeps every row, also equal ones', async (t, to) => {
    await loadInto(to, LOG, items('1a 1a'));
    t.match(await loadInto(to, LOG, items('1a 2b')), { loaded: 2, tables: { log: 2 } });
    t.same(await rowsOf(to, 'log'), ['1|a', '1|a', '1|a', '2|b']);
  });

  test('append rejects a record whose key is stored, and shares the other tables’ rows', async (t, to) => {
    await loadInto(to, FILMS, [{ id: 1, v: 'a', star: 's', tag: 'x' }], { write: 'append' });
    const records = [
      { id: 2, v: 'b', star: 's' },
      { id: 1, v: 'c', star: 'u', tag: 'y' },
      { id: 2, v: 'd' },
    ];
    t.match(await loadInto(to, FILMS, records, { write: 'append' }), { loaded: 1, rejected: 2 });
    t.same(await rowsOf(to, 'films'), ['1|a', '2|b']);
    t.same(await rowsOf(to, 'casts'), ['1|s', '2|s']);
    t.same([await rowsOf(to, 'stars'), await rowsOf(to, 'SELECT name FROM labels')], [['s'], ['x']]);
  });

  for (const batchSize of [1, 100]) {
    test(`a new version replaces keyless children, and keyed ones on request, in batches of ${batchSize}`, async (t, to) => {
      const child = (more) => ({ each: 'c', columns: { id: { references: 'items.id' }, c: '.' }, ...more });
      const key = ['id', 'c'];
      const tables = { ...ITEMS, keyless: child(), merged: child({ key }), replaced: child({ key, replace: true }) };
      const children = async () =>
        [await rowsOf(to, 'keyless'), await rowsOf(to, 'merged'), await rowsOf(to, 'replaced')].join(' ');
      const records = [
        { id: 1, c: ['a', 'b'] },
        { id: 2, c: ['a', 'a'] },
        { id: 1, c: ['b', 'c'] },
        { id: 2, c: ['a', 'a'] },
      ];
      await loadInto(to, tables, records, { batchSize });
      t.equal(await children(), '1|b,1|c,2|a,2|a 1|a,1|b,1|c,2|a 1|b,1|c,2|a');
      await loadInto(to, tables, [{ id: 1, c: ['c', 'd'] }, { id: 2 }], { batchSize });
      t.equal(await children(), '1|c,1|d 1|a,1|b,1|c,1|d,2|a 1|c,1|d');
    });
  }

  test('where the first version wins, so do its children', async (t, to) => {
    const tables = { films: { ...FILMS.films, keep: 'first' }, tags: FILMS.tags };
    await loadInto(to, tables, [
      { id: 1, tag: 'a' },
      { id: 1, tag: 'b' },
    ]);
    await loadInto(to, tables, [
      { id: 1, tag: 'c' },
      { id: 2, tag: 'd' },
      { id: 2, tag: 'e' },
    ]);
    t.same(await rowsOf(to, TAGS), ['1|a', '2|d']);
  });

  test('a reference may have several columns', async (t, to, kind) => {
    const tables = {
      orders: { key: ['shop', 'no'], columns: { no: { type: 'integer' }, shop: {} } },
      parts: { each: 'p', columns: { p: '.', o: { references: 'orders.no' }, s: { references: 'orders.shop' } } },
    };
    await loadInto(to, tables, [
      { shop: 'a', no: 1, p: 'x' },
      { shop: 'b', no: 1, p: 'y' },
      { shop: 'a', no: 2, p: 'w' },
    ]);
    await loadInto(to, tables, [{ shop: 'a', no: 1, p: 'z' }]);
    t.same(await rowsOf(to, 'parts'), ['w|2|a', 'y|1|b', 'z|1|a']);
    if (kind !== 'duckdb') await t.rejects(query(to, "INSERT INTO parts VALUES ('q', 2, 'b')"), /foreign key/i);
  });

  test('look-ups reuse the names that exist, and add each missing one once', async (t, to) => {
    await loadInto(to, FILMS, [{ id: 1, tag: ['a', 'b', 'a'] }]);
    const before = await rowsOf(to, 'labels');
    const summary = await loadInto(
      to,
      FILMS,
      [
        { id: 2, tag: ['c', 'b'] },
        { id: 3, tag: ['c', 'A'] },
      ],
      { batchSize: 1 },
    );
    t.equal(summary.tables.labels, 2);
    t.same(await rowsOf(to, "labels WHERE name IN ('a', 'b')"), before);
    t.same(await rowsOf(to, TAGS), ['1|a', '1|a', '1|b', '2|b', '2|c', '3|A', '3|c']);
  });

  test('overwrite replaces other loads and itself, with their rejects, and leaves no hidden table', async (t, to, kind) => {
    const old = [{ id: 1, v: 'a', star: 's', tag: 'x' }, { id: 'bad' }];
    const fresh = [{ id: 2, v: 'b', star: 'u', tag: 'x' }, { id: 2, v: 'c', star: 'u', tag: 'y' }, { id: 'bad' }];
    await loadInto(to, FILMS, old);
    for (let round = 0; round < 2; round++) {
      t.match(await loadInto(to, FILMS, fresh, { ...OVERWRITE, batchSize: 1 + round }), { loaded: 2, rejected: 1 });
      const rows = [await rowsOf(to, 'films'), await rowsOf(to, 'stars'), await rowsOf(to, TAGS)];
      t.same([...rows, await rejectedIn(to)], [['2|c'], ['u'], ['2|y'], [2]]);
    }
    const here = kind === 'mysql' ? ' AND table_schema = DATABASE()' : '';
    t.equal(await countOf(to, `information_schema.tables WHERE table_name LIKE '_etl_new%'${here}`), 0);
    t.match(await loadInto(to, FILMS, fresh), { read: 0 }, 'what it loaded is finished');
    t.match(await loadInto(to, FILMS, old), { loaded: 1 }, 'what it replaced can be loaded again');
  });

  test('an overwrite that fails leaves the tables as they were', async (t, to) => {
    await loadInto(to, ITEMS, items('1a'));
    const options = { ...OVERWRITE, onError: 'fail', batchSize: 1 };
    await t.rejects(loadInto(to, ITEMS, items('2b xc'), options), { code: 'ETL_CAST' });
    t.same(await rowsOf(to, 'items'), ['1|a']);
    await loadInto(to, ITEMS, items('3c'), OVERWRITE);
    t.same(await rowsOf(to, 'items'), ['3|c']);
  });
}
