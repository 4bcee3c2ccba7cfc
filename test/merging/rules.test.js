import fc from 'fast-check';
import tap from 'tap';
import { query } from '../support/clients.js';
import { command, emptyDatabase, needs, onEachDatabase } from '../support/harness.js';
import { inputOf, listsOf, loadInto, pipelineOf, rejectedIn, rowsOf, times } from '../support/loading.js';
import { killAndResume, COUNT } from '../faults/killing.js';

const key = { path: 'g', type: 'integer' };
const TOTALS = {
  totals: {
    key: 'g',
    columns: {
      g: key,
      n: { merge: 'count' },
      priced: { path: 'price', merge: 'count' },
      total: { path: 'price', merge: 'sum', precision: 12, scale: 2 },
      low: { path: 'qty', type: 'integer', merge: 'min' },
      high: { path: 'word', merge: 'max' },
      opening: { path: 'word', merge: 'first' },
      known: { path: 'word', merge: 'firstNonNull' },
      closing: { path: 'word', merge: 'last' },
      tags: { path: 'tag', merge: 'distinct' },
    },
  },
};
const identified = (tables, options) => ({ pipeline: pipelineOf(tables, { identity: 'id' }), ...options });

/** What the rules mean, worked out from all the records at once. */
function expectedTotals(records) {
  return [...new Set(records.map(({ g }) => g))].sort().map((g) => {
    const own = records.filter((record) => record.g === g);
    const given = (name) => own.map((record) => record[name]).filter((value) => value !== null);
    const cents = given('price').reduce((sum, price) => sum + Math.round(100 * price), 0);
    return [
      ...[g, own.length, given('price').length].map(String),
      given('price').length > 0 ? (cents / 100).toFixed(2) : null,
      given('qty').length > 0 ? String(Math.min(...given('qty'))) : null,
      given('word').sort().at(-1) ?? null,
      own[0].word,
      given('word')[0] ?? null,
      own.at(-1).word,
      [...new Set(own.flatMap(({ tag }) => tag))],
    ];
  });
}

const totalsIn = (to) => listsOf(to, 'totals', Object.keys(TOTALS.totals.columns), ['tags']);
const orNull = (arbitrary) => fc.option(arbitrary, { freq: 3 });
const RECORD = fc.record({
  g: fc.integer({ min: 1, max: 9 }),
  price: orNull(fc.integer({ min: -999, max: 999 }).map((cents) => cents / 100)),
  qty: orNull(fc.integer({ min: -20, max: 120 })),
  word: orNull(fc.constantFrom('a', 'B', 'é', 'a ', '10', '9')),
  tag: fc.array(
    fc.oneof(
      fc.constantFrom('', 'NULL', 'null', 'a,b', '{x}', '[y]', '"', "'", 'x\\', '\\N', ' p ', 'a\tb\r\nc', '😀', 'A'),
      fc.nat(40).map(String),
    ),
  ),
});

onEachDatabase('rows merge by their rules, however they are cut into batches and runs', async (t, to) => {
  const records = fc.sample(RECORD, { numRuns: 90, seed: 5 });
  for (const [from, end, options] of [
    [0, 6, { batchSize: 1 }],
    [6, 40, { batchSize: 7, workers: 1 }],
    [40, 90, { write: 'append' }],
  ]) {
    await loadInto(to, TOTALS, records.slice(from, end), options);
    t.same(await totalsIn(to), expectedTotals(records.slice(0, end)), JSON.stringify(options));
  }
});

onEachDatabase('values of each type are distinct, least and greatest by what they mean', async (t, to, kind) => {
  const types = {
    bigint: ['9007199254740993', '+9007199254740993', '10'],
    decimal: ['10.50', '10.5', '9'],
    float: ['1e3', '1000.0', '0.1'],
    boolean: ['yes', 'true', 'no'],
    date: ['2024-02-29', '2024-02-29T00:00:00', '0999-01-01'],
    timestamp: ['2024-01-01T10:00:00.50', '2024-01-01T11:00:00.5+01:00', '2024-01-01 10:00:00'],
  };
  const extras = { decimal: { precision: 5, scale: 2 }, timestamp: { zone: 'UTC' } };
  const names = Object.keys(types);
  const columns = names.flatMap((type) =>
    ['distinct', 'min', 'max'].map((merge) => [`${merge}_${type}`, { path: type, type, merge, ...extras[type] }]),
  );
  const tables = { typed: { key: 'g', columns: { g: key, ...Object.fromEntries(columns) } } };
  const records = times(3, (n) => ({ g: 1, ...Object.fromEntries(names.map((type) => [type, types[type][n]])) }));
  await loadInto(to, tables, records, { batchSize: 1 });

  const length = kind === 'mysql' ? 'JSON_LENGTH(#)' : 'array_length(#, 1)';
  const lengths = names.map((type) => length.replace('#', `distinct_${type}`));
  t.same(await rowsOf(to, `SELECT ${lengths} FROM typed`), ['2|2|2|2|2|2']);
  const [[bigints]] = await query(to, 'SELECT distinct_bigint FROM typed');
  t.match(bigints, /^.9007199254740993, ?10.$/);
  const ends = `min_bigint = 10 AND max_bigint = 9007199254740993 AND min_decimal = 9 AND max_decimal = 10.5
    AND min_float = 0.1 AND max_float = 1000 AND NOT min_boolean AND max_boolean AND min_date = '0999-01-01'
    AND min_timestamp = '2024-01-01 10:00:00' AND max_timestamp = '2024-01-01 10:00:00.5'`;
  t.same(await rowsOf(to, `SELECT g FROM typed WHERE ${ends}`), ['1']);
});

onEachDatabase('an identity counts once, and an amended record takes the place of its old one', async (t, to) => {
  const sale = (id, g, price, word) => ({ id, g, price, word, tag: word });
  const deliver = async (records, options) => {
    await loadInto(to, TOTALS, records, identified(TOTALS, options));
    return rowsOf(to, 'SELECT g, n, total, closing FROM totals');
  };
  const [a, b] = [sale('a', 1, '1.10', 'x'), sale('b', 1, '2.20', 'y')];
  t.same(await deliver([a, b, a]), ['1|2|3.30|y']);
  t.same(await deliver([a]), ['1|2|3.30|y'], 'in another file');
  t.same(await deliver([a, b, a], { reload: true, batchSize: 1 }), ['1|2|3.30|y']);
  t.same(await deliver([sale('a', 1, '5.00', 'z')]), ['1|2|7.20|z'], 'amended');
  t.same(await deliver([sale('b', 2, '2.20', 'y'), sale(null, 2, '9', 'y')]), ['1|1|5.00|z', '2|1|2.20|y'], 'moved');
  t.same(await rejectedIn(to), [1], 'a record needs its identity');

  t.same(await deliver([b, b], { write: 'overwrite' }), ['1|1|2.20|y']);
  t.same(await deliver([b, a]), ['1|2|3.30|x'], 'an overwrite remembers only its own');
  await query(to, 'DELETE FROM totals');
  t.same(await deliver([b, a], { reload: true }), ['1|2|3.30|x'], 'an emptied table fills again');
});

onEachDatabase('a record that the target refuses adds nothing to its group', async (t, to) => {
  await query(to, 'CREATE TABLE stock (g integer PRIMARY KEY, n integer, qty smallint CHECK (qty >= 0))');
  const columns = { g: key, n: { merge: 'count' }, qty: { type: 'integer', merge: 'sum' } };
  const records = [5, -3, -4, 30_000, 30_000, 1].map((qty) => ({ g: 1, qty }));
  await loadInto(to, { stock: { key: 'g', columns } }, records);
  t.same(await rowsOf(to, 'stock'), ['1|4|30003']);
  t.same(await rejectedIn(to), [2, 4]);
});

onEachDatabase('a group may have children, a look-up in its key, and rows from inside a record', async (t, to) => {
  const tables = {
    shops: { key: 'g', columns: { g: key, visits: { merge: 'count' } } },
    visits: { columns: { shop: { references: 'shops.g' }, tags: { path: 'tag', list: true } } },
    uses: { each: 'tag', key: 'tag', columns: { tag: { path: '.', lookup: 'labels' }, n: { merge: 'count' } } },
  };
  const visit = { g: 1, tag: ['x', 'y\\"', 'x'] };
  await loadInto(to, tables, [visit, visit]);
  await loadInto(to, tables, [{ g: 2 }, { g: 1, tag: 'x' }]);
  t.same(await rowsOf(to, 'shops'), ['1|3', '2|1']);
  t.same(await rowsOf(to, 'SELECT name, n FROM uses JOIN labels ON id = tag'), ['x|5', 'y\\"|2']);
  const lists = (await listsOf(to, 'visits', ['shop', 'tags'], ['tags'])).map(([, tags]) => tags.join()).sort();
  t.same(lists, ['', 'x', visit.tag.join(), visit.tag.join()]);
});

onEachDatabase(
  'two loads at once lose nothing of each other',
  async (t, to) => {
    const records = (tag) => times(120, (n) => ({ g: n % 3, tag }));
    await Promise.all(['p', 'q'].map((tag) => loadInto(to, TOTALS, records(tag), { batchSize: 10 })));
    t.same(await rowsOf(to, 'SELECT n FROM totals'), ['80', '80', '80']);
  },
  { kinds: ['postgres', 'mysql'] },
);

tap.test('kills leave every count and sum exact', needs('postgres'), async (t) => {
  const to = await emptyDatabase('postgres');
  const records = times(COUNT, (n) => ({
    id: n,
    g: n % 5 === 4 ? 'bad' : n % 7,
    price: n / 4,
    qty: n,
    word: 'w',
    tag: [`t${n}`],
  }));
  const words = [inputOf(records), '--pipeline', identified(TOTALS).pipeline];
  await killAndResume(t, { words, targets: [to] });
  t.same(await totalsIn(to), expectedTotals(records.filter(({ g }) => g !== 'bad')));
});

tap.test('standard output gets each group once', async (t) => {
  const columns = {
    g: key,
    low: { path: 'qty', type: 'integer', merge: 'min' },
    qty: { type: 'integer', merge: 'distinct' },
  };
  const input = inputOf([10, 9, 10].map((qty) => ({ g: 1, qty })));
  const pipeline = pipelineOf({ t: { key: 'g', columns } });
  const { stdout } = await command([input, '--pipeline', pipeline, '--to', '-', '--batch-size', '1']);
  t.equal(stdout, '{"g":1,"low":9,"qty":[10,9]}\n');
});
