import { createHash, randomBytes } from 'node:crypto';
import { query } from '../../support/clients.js';
import { countOf, ITEMS, loadInto, rejectedIn, rowsOf, times } from '../../support/loading.js';

export const TEXTS = [
  ...['C:\\temp\\new', '\\N', '\\.', 'x\\', 'a\tb', 'a\nb', '\n\\.\n', 'a\r\nb', '\r', '', null, 'N', 'NULL', ' pad '],
  ...["it's", '"q",', "\\'); DROP TABLE items; --", '? $1 %s', 'ñ€😀', '\u2028\ufeff\u0085'],
];

export const TYPED = {
  typed: {
    key: 'i',
    columns: {
      i: { type: 'integer' },
      b: { type: 'bigint' },
      d: { type: 'decimal', precision: 30, scale: 10 },
      f: { type: 'float' },
      yes: { type: 'boolean' },
      day: { type: 'date' },
      clock: { type: 'timestamp' },
      instant: { type: 'timestamp', zone: 'Asia/Tokyo' },
      j: { type: 'json' },
    },
  },
};

export const EXTREMES = [
  {
    ...{ i: '-2147483648', b: '-9223372036854775808', d: '-99999999999999999999.0000000001' },
    ...{ f: '0.30000000000000004', yes: 'no', day: '0001-01-01', clock: '1969-12-31T23:59:59.999999' },
    ...{ instant: '2024-03-01T08:00:00.000001', j: '{"n": 9007199254740993, "s": "a\\\\b\\n"}' },
  },
  { i: '0' },
  {
    ...{ i: '2147483647', b: '9223372036854775807', d: '0.1234567891', f: '1.7976931348623157e308', yes: 'true' },
    ...{ day: '9999-12-31', clock: '2024-03-10T02:30:00.123456', instant: '2040-01-01T00:00:00.654321-02:00', j: '[]' },
  },
];

export function valueCases(test) {
  test('every type comes back exactly, from a bulk load and from an upsert', async (t, to) => {
    const read = async () =>
      (await query(to, 'SELECT * FROM typed ORDER BY i')).map(([i, b, d, f, yes, day, clock, instant, j]) => [
        ...[i, b, d, f && Number(f), yes && /^[t1]/.test(yes)],
        ...[day, clock, instant?.replace(/\+00$/, '') ?? null, j],
      ]);
    const wanted = EXTREMES.map(({ i, b, d, f, yes, day, clock, j }, n) => {
      const instant = ['2024-02-29 23:00:00.000001', null, '2040-01-01 02:00:00.654321'][n];
      const cells = [i, b, d, f && Number(f), yes && yes === 'true', day, clock?.replace('T', ' '), instant, j];
      return cells.map((cell) => cell ?? null);
    });
    t.match(await loadInto(to, TYPED, EXTREMES), { loaded: 3 });
    t.strictSame(await read(), wanted);
    await query(to, 'UPDATE typed SET b = 1, d = 1, f = 1, yes = NULL, day = NULL, clock = NULL, instant = NULL');
    await loadInto(to, TYPED, EXTREMES, { reload: true });
    t.strictSame(await read(), wanted);
  });

  test('tricky strings come back unchanged, as values, keys, looked-up names and rejects', async (t, to) => {
    const tables = {
      ...ITEMS,
      keyed: { where: 'v', key: 'v', columns: { v: {} } },
      named: { key: 'id', columns: { id: { type: 'integer' }, v: { lookup: 'names.name' } } },
    };
    const records = TEXTS.map((v, id) => ({ id, v }));
    for (const reload of [false, true]) {
      await loadInto(to, tables, records, { reload });
      t.strictSame((await query(to, 'SELECT v FROM items ORDER BY id')).flat(), TEXTS);
      const names = 'SELECT name FROM named LEFT JOIN names ON names.id = v ORDER BY named.id';
      t.strictSame((await query(to, names)).flat(), TEXTS);
      t.strictSame(await rowsOf(to, 'keyed'), TEXTS.filter((text) => text?.trim()).sort());
    }
    await loadInto(to, tables, [{ id: "\\N\t'\\" }]);
    t.strictSame(await rowsOf(to, 'SELECT raw FROM _etl_rejects'), ["<r><id>\\N\t'\\</id></r>"]);
  });

  test('names that are keywords or hold quotes stay names', async (t, to) => {
    const columns = { order: { path: 'id', type: 'integer' }, 'a"b`c?\'; --': { path: 'v', index: true } };
    const tables = { 'Sel"e`ct ?': { key: 'order', columns } };
    for (const [v, write] of Object.entries({ a: 'upsert', b: 'upsert', c: 'overwrite' })) {
      await loadInto(
        to,
        tables,
        [
          { id: 1, v: 'old' },
          { id: 1, v },
        ],
        { write },
      );
      t.same(await rowsOf(to, '"Sel""e`ct ?"'), [`1|${v}`]);
    }
  });

  test('keys that differ in case, accent or a trailing space stay apart, and a NULL key is rejected', async (t, to) => {
    const keys = ['abc', 'ABC', 'ábc', 'abc ', '😀', '😎'];
    const records = [...keys, null].map((id) => ({ id, v: 1 }));
    for (const reload of [false, true]) {
      const summary = await loadInto(to, { k: { key: 'id', columns: { id: {} } } }, records, { reload });
      t.match(summary, { loaded: 6, rejected: 1 });
      t.same(await rowsOf(to, 'k'), keys.toSorted());
    }
  });

  test('keys that are equal as values are one key', async (t, to) => {
    const columns = { d: { type: 'decimal' }, f: { type: 'float' }, at: { type: 'timestamp' }, v: {} };
    await loadInto(to, { k: { key: ['d', 'f', 'at'], columns } }, [
      { d: '1.50', f: '0', at: '2024-01-01T00:00:00.10', v: 'first' },
      { d: '15e-1', f: '-0.0', at: '2024-01-01 00:00:00.1', v: 'last' },
    ]);
    t.same(await rowsOf(to, 'SELECT v FROM k'), ['last']);
  });

  test('a value too long for an index costs its record, not the load', async (t, to, kind) => {
    const long = randomBytes(4000).toString('hex');
    const tables = { k: { key: 'id', columns: { id: {}, v: { index: true } } } };
    await loadInto(to, tables, [{ id: long }, { id: 'a', v: long }, { id: 'b', v: 'c' }]);
    t.same(await rejectedIn(to), kind === 'duckdb' ? [] : [0, 1]);
    t.equal(await countOf(to, 'k'), kind === 'duckdb' ? 3 : 1);
  });

  test('a decimal with more places than the database keeps is rejected, never rounded', async (t, to, kind) => {
    const d = `0.${'1'.repeat(31)}`;
    await loadInto(to, { k: { columns: { d: { type: 'decimal' } } } }, [{ d }]);
    t.same([await rowsOf(to, 'k'), await rejectedIn(to)], kind === 'postgres' ? [[d], []] : [[], [0]]);
  });

  test('decimals keep every digit, however few or many they have', async (t, to) => {
    const values = ['7', '-0.5', '999999999.999999999', '1000000000.5', '0.0000000001', `-${'9'.repeat(20)}.25`];
    const tables = { k: { columns: { d: { type: 'decimal', precision: 38, scale: 18 }, v: { path: 'd' } } } };
    await loadInto(
      to,
      tables,
      values.map((d) => ({ d })),
    );
    t.equal(await countOf(to, 'k WHERE d = CAST(v AS decimal(38, 18))'), values.length);
  });

  test(
    'rows of very different sizes keep their values and their order',
    async (t, to) => {
      const size = (n) => [300_000, 2_500_000, 0, 5_000_000][n / 3000] ?? n % 200;
      const records = times(12_000, (n) => ({ n, v: '"a\\\t\n'.repeat(Math.ceil(size(n) / 5)) + n }));
      await loadInto(to, { k: { columns: { n: { type: 'integer' }, v: {} } } }, records);
      const rows = await query(to, 'SELECT n, md5(v) FROM k ORDER BY rowid');
      const md5 = (text) => createHash('md5').update(text).digest('hex');
      t.equal(rows.join(' '), records.map(({ n, v }) => [n, md5(v)]).join(' '));
    },
    { kinds: ['duckdb'] },
  );

  test('rows of 20 kB in 70 columns are loaded', async (t, to) => {
    const columns = Object.fromEntries(times(70, (n) => [`c${n}`, { path: 'v', length: 300 }]));
    const records = times(100, (n) => ({ v: String(n).padEnd(290, 'é\\x') }));
    t.match(await loadInto(to, { wide: { columns } }, records), { loaded: 100 });
    t.same(await rowsOf(to, 'SELECT c69 FROM wide'), records.map(({ v }) => v).sort());
  });

  test(
    'a NUL inside JSON costs that record alone',
    async (t, to) => {
      const records = ['"a"', '"a\\u0000"', '"c"'].map((j) => ({ j }));
      await loadInto(to, { k: { columns: { j: { type: 'json' } } } }, records);
      t.same([await rowsOf(to, 'k'), await rejectedIn(to)], [['"a"', '"c"'], [1]]);
    },
    { kinds: ['postgres'] },
  );
}
