import assert from 'node:assert';
import fc from 'fast-check';
import tap from 'tap';
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { file, onEachDatabase } from '../support/harness.js';
import { cells, records, turns } from './rows.js';

// No result may depend on the host's time zone, so these tests run in a zone that is far from UTC and has summer time.
process.env.TZ = 'Pacific/Chatham';

const bad = (...values) => values.map((value) => [value, 'ETL_CAST']);
const same = (...values) => values.map((value) => [value, value]);

tap.test('text', async (t) => {
  await turns(t, '{}', same('', ' a ', 'C:\\temp\\new', '\\N', 'a\tb\nc\rd', null));
  await turns(t, '{ length: 3 }', [...same('abc', '😀😀😀', 'ééé'), ...bad('abcd', '😀😀😀a', 'abc ')]);
});

tap.test('integers are exact, or bad', async (t) => {
  await turns(t, '{ type: integer }', [
    ...same('0', '2147483647', '-2147483648', null),
    ...Object.entries({ ' +007 ': '7', '-0': '0', '12.00': '12', '': null, ' ': null }),
    ...bad('2147483648', '-2147483649', '1.5', '0x1F', '1e3', '1,000', '1 2', '-', '١٢'),
  ]);
  await turns(t, '{ type: bigint }', [
    ...same('9007199254740993', '9223372036854775807', '-9223372036854775808'),
    ...bad('9223372036854775808', '-9223372036854775809'),
  ]);
});

tap.test('decimals are never rounded', async (t) => {
  await turns(t, '{ type: decimal }', [
    ...same('0.1', '1.50', '12345678901234567890.123456789012345678'),
    ...Object.entries({ '.5': '0.5', '5.': '5', '1.5e3': '1500', '15E-4': '0.0015', '-0.00': '0.00', '+01.0': '1.0' }),
    ...bad('.', 'e5', '1,5', 'NaN', '1e'),
  ]);
  await turns(t, '{ type: decimal, precision: 5, scale: 2 }', [
    ...same('999.99', '-999.99', '0.01'),
    ['1.2300', '1.23'],
    ...bad('1000', '0.001', '1e3'),
  ]);
  await turns(t, '{ type: decimal, precision: 2, scale: 2 }', [...same('0.99', '0'), ...bad('1')]);
});

tap.test('floats, booleans and JSON', async (t) => {
  await turns(t, '{ type: float }', [
    ...Object.entries({ '1e3': '1000', '.5': '0.5', '0e-999': '0', '5e-324': '5e-324' }),
    ...bad('1e999', '1e-999', 'Infinity', 'NaN', '0x10', '1f'),
  ]);
  await turns(t, '{ type: boolean }', [
    ...['true', 'T', 'Yes', 'y', '1'].map((word) => [word, '1']),
    ...['FALSE', 'f', 'no', 'N', '0'].map((word) => [word, '0']),
    ...bad('2', 'maybe'),
  ]);
  await turns(t, '{ type: json }', [...same('{"a":9007199254740993}', '[1, 2]', '"x"'), ...bad('{a:1}', 'x')]);
});

tap.test('dates do not roll over, or lose a time of day', async (t) => {
  await turns(t, '{ type: date }', [
    ...same('2024-02-29', '2000-02-29', '0007-05-06', '9999-12-31'),
    ['2024-03-01T00:00:00Z', '2024-03-01'],
    ...bad('2025-02-30', '1900-02-29', '2024-04-31', '2024-13-01', '0000-01-01', '2024-1-2', '2024-03-01T08:00:00'),
  ]);
  await turns(t, `{ type: date, format: [dd/MM/yyyy, 'MMM d, yyyy', yyyyMMdd, yyyy] }`, [
    ['03/04/2024', '2024-04-03'],
    ['September 3, 2024', '2024-09-03'],
    ['mar 31, 2024', '2024-03-31'],
    ['20201028', '2020-10-28'],
    ['1999', '1999-01-01'],
    ...bad('30/02/2025', 'Mars 3, 2024', '2024-04-03', '03-04-2024'),
  ]);
});

tap.test('timestamps', async (t) => {
  await turns(t, '{ type: timestamp }', [
    ['2024-09-29T03:00:00', '2024-09-29 03:00:00'],
    ['2024-01-01', '2024-01-01 00:00:00'],
    ['2024-01-01 08:30', '2024-01-01 08:30:00'],
    ['2024-01-01T00:30:00.123456+05:30', '2023-12-31 19:00:00.123456'],
    ['2024-01-01T00:00:00.123456000Z', '2024-01-01 00:00:00.123456'],
    ...bad('2025-02-30T08:00:00', '2024-01-01T24:00:00', '2024-01-01T00:00:60', '2024-01-01T00:00:00.1234567'),
    ...bad('2024-01-01T00:00:00+19:00', '9999-12-31T23:00:00-02:00'),
  ]);
  await turns(t, '{ type: timestamp, zone: Europe/Berlin }', [
    ['2024-01-15 12:00:00', '2024-01-15 11:00:00'],
    ['2024-07-15 12:00:00', '2024-07-15 10:00:00'],
    ['2024-07-15T12:00:00Z', '2024-07-15 12:00:00'],
    ['2024-10-27 02:30:00', '2024-10-27 00:30:00'],
    ['2024-03-31 03:00:00', '2024-03-31 01:00:00'],
    ['1880-01-01 00:53:28', '1880-01-01 00:00:00'],
    ...bad('2024-03-31 02:30:00'),
  ]);
  await turns(t, `{ type: timestamp, format: ['EEE, d MMM yyyy HH:mm:ss Z', "M/d/yyyy 'at' h:mm a"] }`, [
    ['Tue, 3 Jun 2008 11:05:30 -0700', '2008-06-03 18:05:30'],
    ['Tue, 3 Jun 2008 11:05:30 GMT', '2008-06-03 11:05:30'],
    ['1/2/2024 at 12:05 AM', '2024-01-02 00:05:00'],
    ['1/2/2024 at 12:05 pm', '2024-01-02 12:05:00'],
    ...bad('1/2/2024 at 13:05 PM'),
  ]);
  await turns(t, '{ type: timestamp, format: epoch, zone: Asia/Tokyo }', [
    ['1700000000.25', '2023-11-14 22:13:20.25'],
    ['-0.5', '1969-12-31 23:59:59.5'],
    ...bad('1700000000000', 'now'),
  ]);
  await turns(t, '{ type: timestamp, format: epoch-millis }', [['1700000000001', '2023-11-14 22:13:20.001']]);
});

tap.test('onInvalid and required', async (t) => {
  for (const written of ['null', `'null'`]) {
    await turns(t, `{ type: integer, onInvalid: ${written} }`, [['x', null], ...same('1')]);
  }
  await turns(t, '{ type: integer, required: true, onInvalid: null }', [
    [null, 'ETL_REQUIRED'],
    ['', 'ETL_REQUIRED'],
    ...bad('x'),
  ]);
  await turns(t, '{ required: true }', [[null, 'ETL_REQUIRED'], ...same('')]);
});

tap.test('the shortcuts on bytes agree with the casts', async (t) => {
  const from = (letters, maxLength) => fc.string({ unit: fc.constantFrom(...letters), maxLength });
  const upTo = (max, width = 2) => fc.nat(max).map((number) => String(number).padStart(width, '0'));
  const joined = (...parts) => fc.tuple(...parts).map((pieces) => pieces.join(''));
  const one = fc.constantFrom;
  const space = from(' \t\n\u00a0\u2003\ufeff', 2);
  const year = fc.oneof(upTo(9999, 4), one('0000', '1900', '2000', '2x00'));
  const date = joined(year, one('-'), upTo(13), one('-', '-', '/'), fc.oneof(upTo(32), one('29', '30', '31')));
  const time = joined(one('T', ' ', 't'), upTo(24), one(':'), upTo(60), one(':'), upTo(60), one('', '.', '.', ','));
  const number = fc.oneof(from('-+.0019e', 6), joined(one('', '-'), from('0129', 20), one('', '.'), from('05', 4)));
  const text = from('a \\\t\né😀\u00a0\u3000', 5);
  // A shortcut keeps zeros at the end of a fraction, and digits that a float cannot hold: the target drops both.
  const asFloat = (cell) => (/\d/.test(cell) ? Number(cell) + 0 : cell);
  const asInstant = (cell) => cell?.replace(/(\.\d*?)0*$/, '$1').replace(/\.$/, '');

  for (const [keys, steps, value, meaning = (cell) => cell] of [
    ['length: 3', '', text],
    ['length: 3', 'trim,', text],
    ['required: true', "trim, nullIf: '',", text],
    ['type: text', "nullIf: '',", text],
    ['type: integer', '', number],
    ['type: bigint', '', number],
    ['type: decimal', '', number],
    ['type: decimal, precision: 4, scale: 2', '', number],
    ['type: float', '', number, asFloat],
    ['type: date', '', date],
    ['type: timestamp', '', joined(date, time, from('0019Z', 7)), asInstant],
  ]) {
    const values = fc.array(fc.oneof(value, joined(space, value, space)), { minLength: 300, maxLength: 300 });
    const agree = async (texts) => {
      const quick = await cells(`{ ${keys}, clean: [${steps}] }`.replace(', clean: []', ''), records(texts));
      // An empty map changes no value, but rules the shortcut out.
      const slow = await cells(`{ ${keys}, clean: [${steps} map: {}] }`, records(texts));
      texts.forEach((each, n) => assert.equal(meaning(quick[n]), meaning(slow[n]), JSON.stringify(each)));
    };
    await t.resolves(fc.assert(fc.asyncProperty(values, agree), { seed: 1, numRuns: 5, endOnFailure: true }), keys);
  }
});

onEachDatabase('every type reaches the database exactly', async (t, to) => {
  const pipeline = file(
    'p.yaml',
    `record: r
tables:
  t:
    columns:
      big: { type: bigint }
      exact: { type: decimal, precision: 30, scale: 10 }
      rough: { type: float }
      flag: { type: boolean }
      born: { type: date }
      seen: { type: timestamp }
      doc: { type: json }`,
  );
  const xml = `<r><big>-9223372036854775808</big><exact>12345678901234567890.0123456789</exact><rough>1e-1</rough>
    <flag>Yes</flag><born>0007-05-06</born><seen>2024-09-29T03:00:00.000001+01:00</seen><doc>[9007199254740993]</doc></r>`;
  await load({ inputs: [file('in.xml', xml)], pipeline, to });
  t.strictSame(await query(to, 'SELECT big, exact, rough, born, seen, doc FROM t WHERE flag'), [
    [
      '-9223372036854775808',
      '12345678901234567890.0123456789',
      '0.1',
      '0007-05-06',
      '2024-09-29 02:00:00.000001',
      '[9007199254740993]',
    ],
  ]);
});
