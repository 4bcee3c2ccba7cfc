import { Writable } from 'node:stream';
import fc from 'fast-check';
import tap from 'tap';
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { command, file, FULL, FULL_ONLY, onEachDatabase } from '../support/harness.js';
import { cells, dump } from '../support/tables.js';

const quoted = (text) => `"${text.replaceAll('"', '""')}"`;

/** A CSV file with an id and these columns, each a list of texts. A shorter column ends with empty fields. */
function csvOf(columns, { separator = ',', firstId = 1 } = {}) {
  const lists = Object.values(columns);
  const rows = Array.from({ length: Math.max(...lists.map(({ length }) => length)) }, (_, row) => [
    firstId + row,
    ...lists.map((list) => (row < list.length ? quoted(list[row]) : '')),
  ]);
  return [['id', ...Object.keys(columns)], ...rows].map((row) => `${row.join(separator)}\n`).join('');
}

/** Loads a file into the table `t`. `remarks` has the notices, except those about the format and the server. */
async function run(to, name, content, options = {}) {
  const notices = [];
  const onNotice = (notice) => notices.push(notice);
  const header = name.endsWith('sv') ? true : undefined;
  const summary = await load({ inputs: [file(name, content)], to, table: 't', header, onNotice, ...options });
  return { ...summary, remarks: notices.filter((notice) => !/^Reading|local_infile/.test(notice)).join('\n') };
}

/** Loads a file into memory, and gives the values of each column. */
async function inferred(name, content, options) {
  const columns = {};
  const rejects = [];
  const sink = new Writable({
    objectMode: true,
    write({ rows }, _, done) {
      for (const [column, value] of rows.flatMap(Object.entries)) (columns[column] ??= []).push(value);
      done();
    },
  });
  const summary = await run(sink, name, content, { onReject: (reject) => rejects.push(reject), ...options });
  return { ...summary, columns, rejects };
}

const column = (texts, options) => inferred('in.csv', csvOf({ v: texts }), options);

/** Each notation: values as written, what they mean, and the offsets that are kept beside them. */
// prettier-ignore
const NOTATIONS = [
  [['2024-03-01T10:00:00+01:00', '2024-07-01T00:30:00+02:00', '2024-07-01T10:00:00Z', '2024-12-31T22:00:00-05:30'],
    ['2024-03-01T09:00:00Z', '2024-06-30T22:30:00Z', '2024-07-01T10:00:00Z', '2025-01-01T03:30:00Z'],
    ['+01:00', '+02:00', '+00:00', '-05:30']],
  [['2024-03-01T10:15Z', '2024-07-01T23:59Z'], ['2024-03-01T10:15:00Z', '2024-07-01T23:59:00Z']],
  [['2024-03-01 10:15', '2024-07-01 00:00'], ['2024-03-01T10:15:00', '2024-07-01T00:00:00']],
  [['2024-03-01 10:00:00 +0100', '2024-07-01 10:00:00 +0000'], ['2024-03-01T09:00:00Z', '2024-07-01T10:00:00Z'], ['+01:00', '+00:00']],
  [['2024-03-01 10:00:00.5+01', '2024-07-01 10:00:00+05:30'], ['2024-03-01T09:00:00.5Z', '2024-07-01T04:30:00Z'], ['+01:00', '+05:30']],
  [['2024-03-01 10:00:00 UTC'], ['2024-03-01T10:00:00Z']],
  [['2024-03-01 10:00:00,120'], ['2024-03-01T10:00:00.12']],
  [['2024-03-01T10:00:00.1234560Z', '2024-03-01T10:00:00.0000000Z'], ['2024-03-01T10:00:00.123456Z', '2024-03-01T10:00:00Z']],
  [['2024-03-01T10:00:00.123000000'], ['2024-03-01T10:00:00.123']],
  [['Fri, 01 Mar 2024 00:10:00 +0100', 'Sat, 01 Jan 2000 10:00:00 GMT'], ['2024-02-29T23:10:00Z', '2000-01-01T10:00:00Z'], ['+01:00', '+00:00']],
  [['20240301100000 +0100', '20240701100000 +0200'], ['2024-03-01T09:00:00Z', '2024-07-01T08:00:00Z'], ['+01:00', '+02:00']],
  [['20240301T100000Z'], ['2024-03-01T10:00:00Z']],
  [['10/Oct/2000:13:55:36 -0700'], ['2000-10-10T20:55:36Z'], ['-07:00']],
  [['Wed Oct 10 20:19:24 +0000 2018'], ['2018-10-10T20:19:24Z']],
  [['18.03.2024', '01.07.2024'], ['2024-03-18', '2024-07-01']],
  [['31/01/2024 18:05', '02/03/2024 07:00'], ['2024-01-31T18:05:00', '2024-03-02T07:00:00']],
  [['1/31/2024', '2/3/2024', '12/11/2024'], ['2024-01-31', '2024-02-03', '2024-12-11']],
  [['3/25/2024 12:05:00 AM', '3/4/2024 1:00:00 PM', '3/4/2024 12:00:00 PM'], ['2024-03-25T00:05:00', '2024-03-04T13:00:00', '2024-03-04T12:00:00']],
  [['2024/01/31', '2024/02/03'], ['2024-01-31', '2024-02-03']],
  [['31 Jan 2024', '3 May 2024'], ['2024-01-31', '2024-05-03']],
  [['15-JAN-2024', '03-FEB-2024'], ['2024-01-15', '2024-02-03']],
  [['May 13, 2024', 'September 1, 2024'], ['2024-05-13', '2024-09-01']],
  [['Thursday, February 29, 2024 at 9:05 pm'], ['2024-02-29T21:05:00']],
  [['1,234.50', '-12.00', '1,000,000.25'], [1234.5, -12, 1000000.25]],
  [['1,234,567', '1,200', '15'], [1234567, 1200, 15]],
  [['1.299,99', '5,50', '-1.000.000,00'], [1299.99, 5.5, -1000000]],
  [['-8,78', '12,50'], [-8.78, 12.5]],
  [['1 234,50', '7,25'], [1234.5, 7.25]],
  [['1\u00a0200', '350'], [1200, 350]],
  [["1'234.5", '2'], [1234.5, 2]],
  [['TRUE', 'FALSE'], [true, false]],
  [['False', 'True'], [false, true]],
  [['yes', 'no', 'no'], [true, false, false]],
  [['t', 'f'], [true, false]],
];

/** These keep their meaning, but not their spelling, when their column becomes text. */
// prettier-ignore
const RESPELT = [
  [['9e-06', '1.5E+3', '2', '.5'], [0.000009, 1500, 2, 0.5]],
  [['12,34,567.50'], [1234567.5]],
  [['Tue, 5 Nov 2024 10:00:00 EST'], ['2024-11-05T15:00:00Z'], ['-05:00']],
  [['2024-03-01', '2 Mar 2024', '25.03.2024 10:00'], ['2024-03-01T00:00:00', '2024-03-02T00:00:00', '2024-03-25T10:00:00']],
  [['1999', '\\N', 'NULL', 'NA'], [1999, null, null, null]],
  [['NULL', '18.03.2024'], [null, '2024-03-18']],
];

const asColumns = (notations) => Object.fromEntries(notations.map(([texts], index) => [`c${index}`, texts]));

tap.test('a column is read in the one notation that fits it, in CSV and in XML', async (t) => {
  const notations = [...NOTATIONS, ...RESPELT];
  const record = (row) => notations.map(([texts], index) => `<c${index}>${texts[row] ?? ''}</c${index}>`).join('');
  const xml = `<d>${[0, 1, 2, 3].map((row) => `<r>${record(row)}</r>`).join('')}</d>`;
  for (const { columns } of [await inferred('in.csv', csvOf(asColumns(notations))), await inferred('in.xml', xml)]) {
    for (const [index, [texts, values, offsets]] of notations.entries()) {
      const found = [columns[`c${index}`], columns[`c${index}__offset`]].map((each) => each?.slice(0, texts.length));
      t.strictSame(found, [values, offsets], texts[0]);
    }
  }
});

tap.test('in JSON, strings may be dates and null markers, but not numbers or booleans', async (t) => {
  const records = [
    { at: '2024-03-01T10:00:00+01:00', day: '18.03.2024', n: 1, price: '12.50', flag: 'TRUE' },
    { at: '2024-03-01T10:00:00Z', day: '01.04.2024', n: 'NA', price: '7.00', flag: 'FALSE' },
  ];
  const { columns, remarks } = await inferred('in.json', JSON.stringify(records));
  t.has(columns, {
    at: ['2024-03-01T09:00:00Z', '2024-03-01T10:00:00Z'],
    at__offset: ['+01:00', '+00:00'],
    day: ['2024-03-18', '2024-04-01'],
    n: [1, null],
  });
  t.strictSame(columns.price, ['12.50', '7.00']);
  t.strictSame(columns.flag, ['TRUE', 'FALSE']);
  t.match(remarks, /price has values like 12\.50.*in quotes.*--schema 'price DECIMAL'/);
});

tap.test('codes stay text, and nothing is said about them', async (t) => {
  const codes = [
    ['01067', '75011', '10115'],
    ['12e3', '1E5', '17F'],
    ['+4930123456', '+4420794609', '+15555550199'],
    ['555 123 456', '601 234 567', '923 609 016'],
    ['555-0199', '555-0100', '555-0123'],
    ['1.2.3', '2024.1.3', '1.2.10'],
    ['192.168.100.200', '10.100.200.123', '172.160.100.200'],
    ['NA', 'DE', 'NO'],
    ['NA', 'NA', 'NA'],
    ['no', 'no', 'no'],
    ['F', 'M', 'F'],
    ['1,2,3', '4,5,6', '7,8,9'],
    ['2024-03-01 10:00-11:00', '2024-03-01 11:00-12:00', '2024-03-01 12:00-13:00'],
    ['20240301100000-0001', '20240301100000-0002', '20240301100000-0003'],
    ['Mon, 01 Mar 2024', '31 Feb 2024', '1 Marble 2024'],
    ['12 Main St', '3 Elm Rd', '7 High St'],
    ['1917', 'Alien', 'Heat'],
  ];
  const written = Object.fromEntries(codes.map((texts, index) => [`c${index}`, texts]));
  const { columns, remarks } = await inferred('in.csv', csvOf(written));
  for (const [name, texts] of Object.entries(written)) t.strictSame(columns[name], texts);
  t.equal(remarks, '');
});

tap.test('a column that can be read in two ways stays text, and the option in the line decides it', async (t) => {
  const cases = [
    [['03/04/2024', '05/06/2024'], /--date-order dmy/, { dateOrder: 'dmy' }, ['2024-04-03', '2024-06-05']],
    [['03.04.2024 10:00'], /--date-order mdy/, { dateOrder: 'mdy' }, ['2024-03-04T10:00:00']],
    [['3/25/24', '1/2/69'], /two digits.*--date-order/, { dateOrder: 'mdy' }, ['2024-03-25', '1969-01-02']],
    [['25-Mar-24'], /two digits.*--date-order/, { dateOrder: 'dmy' }, ['2024-03-25']],
    [['1,200', '15'], /--no-decimal-comma/, { decimalComma: false }, [1200, 15]],
    [['1,200', '15'], /--decimal-comma/, { decimalComma: true }, [1.2, 15]],
    [['38,40', '7'], /--decimal-comma/, { decimalComma: true }, [38.4, 7]],
    [['101,102,103', '104'], /--no-decimal-comma/, { decimalComma: false }, [101102103, 104]],
    [['120 500', '15'], /--schema 'v BIGINT'/, { schema: 'v BIGINT' }, [120500, 15]],
    [['1', 'n/a', '2.5'], /because of "n\/a".*--null-marker n\/a/, { nullMarker: ['n/a'] }, [1, null, 2.5]],
    [['-', '-', '18.03.2024'], /--null-marker '-'/, { nullMarker: ['-'] }, [null, null, '2024-03-18']],
    [['1.2345678901234567e-20', '3.5'], /--schema 'v DOUBLE'/, { schema: 'v DOUBLE' }, [1.2345678901234567e-20, 3.5]],
    [['1', '2', 'Total'], /because of "Total".*--schema 'v BIGINT'/, { schema: 'v BIGINT' }, [1, 2]],
  ];
  for (const [texts, line, options, values] of cases) {
    const plain = await column(texts);
    t.strictSame(plain.columns.v, texts);
    t.match(plain.remarks, line);
    t.notMatch(plain.remarks, '\n');
    const decided = await column(texts, options);
    t.strictSame([decided.columns.v, decided.remarks], [values, '']);
  }
});

tap.test('a column that would lose something stays text, with one line', async (t) => {
  for (const [texts, line] of [
    [['$1,200.00', '$5.00'], /values like \$1,200\.00/],
    [['12 €', '7,50 €'], /no unit or sign is lost/],
    [['12%', '7.5%'], /no unit or sign is lost/],
    [['100.00', '(12.50)'], /values like \(12\.50\)/],
    [['+5', '-3', '+12'], /values like \+5/],
    [['0.04 kg', '12 kg'], /no unit or sign is lost/],
    [['2024-03-01T10:00:00.123456789Z'], /only microseconds/],
    [['25/03/2024', '03/25/2024'], /both "25\/03\/2024" and "03\/25\/2024"/],
    [['2024-03-01T10:00:00', '2024-03-01T10:00:00+01:00'], /no one reading/],
    [['1.5', '2,05'], /no one reading/],
    [['\\N', 'Drama'], /--null-value '\\N'/],
  ]) {
    const { columns, remarks } = await column(texts);
    t.strictSame(columns.v, texts);
    t.match(remarks, line);
    t.notMatch(remarks, '\n');
  }
});

tap.test('a guess is printed, and its option overrules it', async (t) => {
  t.match(
    (await column(['1', 'NA'])).remarks,
    `"NA" is stored as NULL in v. To keep it as text, give --schema 'v STRING'.`,
  );
  t.strictSame((await column(['1', 'NA'], { schema: 'v STRING' })).columns.v, ['1', 'NA']);
  t.match((await column(['-8,78'])).remarks, /decimal comma.*--no-decimal-comma/);
  t.strictSame((await column(['-8,78'], { decimalComma: false })).columns.v, ['-8,78']);
  t.strictSame((await column(['-999', '5'], { nullMarker: ['-999'] })).columns.v, [null, 5]);
  t.strictSame((await column(['TRUE', 'NULL'], { infer: false })).columns.v, ['TRUE', 'NULL']);

  const beside = await inferred('in.csv', csvOf({ price: ['0.04', '1249.50'], qty: ['1,200', '3'] }));
  t.strictSame(beside.columns.qty, [1200, 3]);
  t.match(beside.remarks, /qty is read with commas between thousands.*--decimal-comma/);

  const nested = '<d><r><a k="1"><b>1</b><b>few</b><b>2</b></a></r><r/></d>';
  const [, schema] = /--schema '(.*?)'/.exec((await inferred('in.xml', nested, { record: ['r'] })).remarks);
  t.match(await inferred('in.xml', nested, { record: ['r'], schema }), { loaded: 1, rejected: 1 });
});

tap.test('one cell with a comma does not decide how another column is read', async (t) => {
  const { columns, remarks } = await inferred('us.tsv', 'item\tsizes\tunits\nshirt\t38,40\t1,200\nhat\t7\t15\n');
  t.strictSame(columns.units, ['1,200', '15']);
  t.match(remarks, /units has values like 1,200.*--no-decimal-comma/);
  t.strictSame((await inferred('de.csv', 'sku;stock\na;1.000\nb;15\n')).columns.stock, ['1.000', '15']);
  t.strictSame((await inferred('de.tsv', 'sku\tp\na\t1.299\nb\t1.299.000\n')).columns.p, [1299, 1299000]);
  t.strictSame((await inferred('us.tsv', 'sku\tkg\na\t1.250\nb\t15\n')).columns.kg, [1.25, 15]);
  t.strictSame((await inferred('us.csv', 'sku,kg\na,1.250\nb,15\n')).columns.kg, [1.25, 15]);
});

const GERMAN = 'sku;price;stock\na;1.299,99;1.000\nb;5,50;15\nc;1.299;12.000\n';

tap.test('with decimal commas, a point stands between thousands', async (t) => {
  for (const options of [{}, { decimalComma: true, schema: 'price DECIMAL(9,2), stock INT' }]) {
    const { columns } = await inferred('di.csv', GERMAN, options);
    t.strictSame(columns.price, [1299.99, 5.5, 1299]);
    t.strictSame(columns.stock, [1000, 15, 12000]);
  }
});

onEachDatabase("the columns of a user's table take every notation, and reject what has two readings", async (t, to) => {
  await query(to, 'CREATE TABLE t (sku varchar(5), price double precision, stock int, born date)');
  const stored = async (name) => (await query(to, `SELECT ${name} FROM t WHERE ${name} IS NOT NULL ORDER BY 1`)).flat();
  await run(to, 'di.csv', GERMAN);
  t.same((await stored('price')).map(Number), [5.5, 1299, 1299.99]);
  t.same(await stored('stock'), ['15', '1000', '12000']);
  t.match(await run(to, 'a.csv', 'sku;stock\nd;2.000\ne;\\N\n'), { loaded: 1, rejected: 1 });

  const unsure = 'sku,born\nf,03/04/2024\n';
  t.match(await run(to, 'b.csv', unsure), { loaded: 0, rejected: 1 });
  t.match(await run(to, 'b.csv', unsure, { dateOrder: 'mdy', reload: true }), { loaded: 1, remarks: /^$/ });
  t.match(await run(to, 'c.csv', 'sku,born\ng,05/06/2024\nh,25/06/2024\n'), { loaded: 2, remarks: /^$/ });
  t.same(await stored('born'), ['2024-03-04', '2024-06-05', '2024-06-25']);
});

onEachDatabase("a user's timestamp column needs no column for offsets", async (t, to, kind) => {
  await query(to, `CREATE TABLE t (id int, seen ${kind === 'mysql' ? 'datetime' : 'timestamp'}, raw text)`);
  const written = ['2024-03-01T10:00:00+01:00'];
  t.match(await run(to, 'a.csv', csvOf({ seen: written, raw: written })), { loaded: 1, remarks: /^$/ });
  const { t: table, ...others } = await dump(to);
  t.same([table.rows, others], [[{ id: '1', seen: '2024-03-01 09:00:00', raw: written[0] }], {}]);
});

onEachDatabase('a column that widens to text gets its values back as they were written', async (t, to) => {
  const written = asColumns(NOTATIONS);
  await run(to, 'a.csv', csvOf(written));
  const { types } = (await dump(to)).t;
  t.notOk(Object.keys(written).some((name) => types[name] === 'text'));
  const late = Object.fromEntries(Object.keys(written).map((name) => [name, ['soon']]));
  const { remarks } = await run(to, 'b.csv', csvOf(late, { firstId: 5 }));
  t.match(remarks, /^c0, c1, .* are now text because of "soon".*--null-marker soon[^\n]*$/);
  const table = (await dump(to)).t;
  for (const [name, texts] of Object.entries(written)) {
    t.strictSame(cells(table, name).filter(Boolean), [...texts, 'soon']);
  }
});

// prettier-ignore
const NUMERIC_DATES = {
  issue_date: [['20240229', '18991231', '99991231'], ['2024-02-29', '1899-12-31', '9999-12-31']],
  start_time: [['202403011005'], ['2024-03-01T10:05:00']],
  effective_time: [['20240301100559'], ['2024-03-01T10:05:59']],
  created_at: [['1709287200', '951782400', 'NULL'], ['2024-03-01T10:00:00Z', '2000-02-29T00:00:00Z', null]],
  updated: [['1709287200120', '946684799007'], ['2024-03-01T10:00:00.12Z', '1999-12-31T23:59:59.007Z']],
};

tap.test('with --tidy, digits are dates where the name and every value say so', async (t) => {
  const numbers = {
    invoice: ['20240229'],
    created_by: ['1709287200'],
    candidate: ['20240229'],
    due_date: ['20240229', '20240230'],
    run_time: ['1709287200', '86400'],
  };
  const written = Object.fromEntries(Object.entries(NUMERIC_DATES).map(([name, [texts]]) => [name, texts]));
  const csv = csvOf({ ...written, ...numbers });
  const { columns, remarks } = await inferred('in.csv', csv, { tidy: true });
  for (const [name, [, values]] of Object.entries(NUMERIC_DATES)) t.same(columns[name].slice(0, values.length), values);
  for (const [name, texts] of Object.entries(numbers)) t.strictSame(columns[name].filter(Boolean), texts.map(Number));
  t.match(remarks, "created_at is read as seconds since 1970. For numbers, give --schema 'created_at BIGINT'.");

  const overruled = await inferred('in.csv', csv, { tidy: true, schema: 'created_at BIGINT' });
  t.strictSame(overruled.columns.created_at, [1709287200, 951782400, null]);
  const plain = await inferred('in.csv', csv, { schema: 'invoice DATE' });
  t.strictSame([plain.columns.issue_date[0], plain.columns.invoice[0]], [20240229, '2024-02-29']);

  const json = await inferred('in.jsonl', '{"received":{"date":{"value":"20140312"}},"ts":"1709287200"}\n', {
    tidy: true,
  });
  t.match(Object.values(json.columns).flat(), [1, '2014-03-12', '2024-03-01T10:00:00Z']);
});

onEachDatabase('dates that were digits are those digits again when their column widens', async (t, to) => {
  const first = Object.fromEntries(Object.entries(NUMERIC_DATES).map(([name, [texts]]) => [name, texts.slice(0, 2)]));
  const second = { issue_date: ['00010101'], created_at: ['0', '-86401', '9999999999'], updated: ['5', '-1'] };
  await run(to, 'a.csv', csvOf(first), { tidy: true });
  await run(to, 'b.csv', csvOf(second, { firstId: 10 }));
  const { types } = (await dump(to)).t;
  for (const name of Object.keys(first)) t.match(types[name], /date|timestamp/);

  const odd = {
    issue_date: ['20240230'],
    start_time: ['20240301'],
    effective_time: ['soon'],
    created_at: ['0123'],
    updated: ['1.5'],
  };
  t.match(
    (await run(to, 'c.csv', csvOf(odd, { firstId: 20 }))).remarks,
    'issue_date is now text because of "20240230"',
  );
  const table = (await dump(to)).t;
  for (const [name, texts] of Object.entries(first)) {
    t.strictSame(cells(table, name).filter(Boolean), [...texts, ...(second[name] ?? []), ...odd[name]]);
  }
});

onEachDatabase('what changes late is kept, and said', async (t, to) => {
  const first = { at: ['2024-03-01T10:00:00Z'], day: ['25/03/2024', '03/04/2024'], code: ['1', 'NA'], n: ['1', '2'] };
  await run(to, 'a.csv', csvOf(first));
  const late = { at: ['2024-03-01T10:00:00+02:00'], day: ['03/25/2024'], code: ['US'], n: ['1,234,567'] };
  const { remarks } = await run(to, 'b.csv', csvOf(late, { firstId: 3 }));
  const table = (await dump(to)).t;
  t.same(cells(table, 'at__offset'), ['+00:00', null, '+02:00']);
  t.match(cells(table, 'at'), [/^2024-03-01 10:00:00/, null, /^2024-03-01 08:00:00/]);
  t.same(cells(table, 'day'), ['25/03/2024', '03/04/2024', '03/25/2024']);
  t.same(cells(table, 'n'), ['1', '2', '1234567']);
  t.match(remarks, /day is now text: "03\/25\/2024" has day and month in another order/);
  t.match(remarks, /earlier rows of code have NULL where the input had "NA"/);
});

onEachDatabase('files with different conventions share a column', async (t, to) => {
  await run(to, 'de.csv', 'id;price;day\n1;1.299,50;25.03.2024\n');
  await run(to, 'us.csv', 'id,price,day\n2,1.250,03/04/2024\n3,0.5,\n', { dateOrder: 'mdy' });
  await run(to, 'de2.csv', 'id;price;day\n4;2.000;\n5;0,25;\n');
  await run(to, 'de3.csv', 'id;price;day\n6;3.000;\n');
  const table = (await dump(to)).t;
  t.same(cells(table, 'price').map(Number), [1299.5, 1.25, 0.5, 2000, 0.25, 3000]);
  t.same(cells(table, 'day').slice(0, 2), ['2024-03-25', '2024-03-04']);
});

onEachDatabase('with --evolve rescue, a value in a new notation is kept as JSON', async (t, to) => {
  await run(to, 'a.csv', csvOf({ n: ['1'], at: ['2024-03-01T10:00:00Z'], day: ['2024-03-01'] }));
  const late = { n: ['1,234,567'], at: ['2024-03-01T10:00:00+02:00'], day: ['25.03.2024'] };
  t.match(await run(to, 'b.csv', csvOf(late, { firstId: 2 }), { evolve: 'rescue' }), { loaded: 1 });
  const rescued = JSON.parse(cells((await dump(to)).t, '_rescued')[1]);
  t.same(rescued, { n: late.n[0], at: late.at[0], day: late.day[0] });
});

tap.test('a column widens late in a file, with a line', FULL_ONLY, async (t) => {
  const { remarks } = await run('null', 'in.csv', `id,v\n${'1,1000000\n'.repeat(500_000)}2,n/a\n`);
  t.match(remarks, /^v is now text because of "n\/a".*--null-marker n\/a[^\n]*$/);
});

tap.test('the pipeline that inspect writes loads the same rows', async (t) => {
  const content = csvOf(asColumns([...NOTATIONS, ...RESPELT]));
  const { stdout } = await command(['inspect', file('t.csv', content), '--yaml']);
  const fromPipeline = await inferred('t.csv', content, { pipeline: file('p.yaml', stdout), table: undefined });
  t.strictSame(fromPipeline.columns, (await inferred('t.csv', content)).columns);
});

const MONTHS = 'Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec'.split(' ');
const pad = (number) => String(number).padStart(2, '0');
const withGroups = (cents, group, mark) =>
  `${cents < 0 ? '-' : ''}${String(Math.trunc(Math.abs(cents) / 100)).replace(/\B(?=(\d{3})+$)/g, group)}${mark}${pad(Math.abs(cents) % 100)}`;

/** Random values with what they mean, in the database's spelling. `decisive` is a value that has only one reading. */
function writtenValues() {
  const minutes = fc.integer({ min: 0, max: 60 * 366 * 1440 });
  const clockAt = (minute) => new Date(minute * 60_000);
  const meaning = (minute, length) => clockAt(minute).toISOString().slice(0, length).replace('T', ' ');
  const partsOf = (date) => ({
    y: date.getUTCFullYear(),
    m: date.getUTCMonth() + 1,
    d: date.getUTCDate(),
    h: date.getUTCHours(),
    min: pad(date.getUTCMinutes()),
  });
  const local = (length, write) => {
    const make = (minute) => ({ text: write(partsOf(clockAt(minute))), value: meaning(minute, length) });
    return { values: minutes.map(make), decisive: make(24 * 1440) };
  };
  const zoned = (write) => ({
    values: fc.tuple(minutes, fc.constantFrom(0, 0, 60, -480, 330)).map(([minute, shift]) => {
      const offset = `${shift < 0 ? '-' : '+'}${pad(Math.trunc(Math.abs(shift) / 60))}:${pad(Math.abs(shift) % 60)}`;
      return { text: write(clockAt(minute + shift), offset), value: meaning(minute, 19), offset };
    }),
  });
  const number = (group, mark) => {
    const make = (cents) => ({ text: withGroups(cents, group, mark), value: withGroups(cents, '', '.') });
    return { values: fc.integer().map(make), decisive: make(123_405) };
  };
  const boolean = (yes, no) => {
    const make = (isTrue) => ({ text: isTrue ? yes : no, value: String(isTrue) });
    return { values: fc.boolean().map(make) };
  };
  return [
    local(10, ({ y, m, d }) => `${pad(d)}.${pad(m)}.${y}`),
    local(10, ({ y, m, d }) => `${m}/${d}/${y}`),
    local(10, ({ y, m, d }) => `${y}/${pad(m)}/${pad(d)}`),
    local(10, ({ y, m, d }) => `${MONTHS[m - 1]} ${d}, ${y}`),
    local(19, ({ y, m, d, h, min }) => `${m}/${d}/${y} ${h % 12 || 12}:${min} ${h < 12 ? 'AM' : 'PM'}`),
    local(19, ({ y, m, d, h, min }) => `${pad(d)}/${pad(m)}/${y} ${pad(h)}:${min}`),
    zoned((date, offset) => date.toISOString().slice(0, 19) + (offset === '+00:00' ? 'Z' : offset)),
    zoned((date, offset) => date.toUTCString().replace('GMT', offset.replace(':', ''))),
    zoned((date, offset) => `${date.toISOString().slice(0, 19).replace(/\D/g, '')} ${offset.replace(':', '')}`),
    number(',', '.'),
    number('.', ','),
    number(' ', ','),
    number("'", '.'),
    boolean('TRUE', 'FALSE'),
  ];
}

onEachDatabase('values keep their meaning in any order of the rows, wherever their column widens', async (t, to) => {
  const ROWS = 6;
  const columnOf = ({ values, decisive }) =>
    fc.record({
      values: fc
        .array(values, { minLength: ROWS, maxLength: ROWS })
        .map((list) => (decisive ? list.with(0, decisive) : list))
        .chain((list) => fc.shuffledSubarray(list, { minLength: ROWS })),
      oddRow: fc.option(fc.nat(ROWS - 1), { freq: 2 }),
    });
  const cuts = fc.subarray([1, 2, 3, 4, 5], { maxLength: 2 });
  let tables = 0;
  const property = fc.asyncProperty(fc.tuple(...writtenValues().map(columnOf)), cuts, async (columns, starts) => {
    const table = `t${tables++}`;
    const texts = columns.map(({ values, oddRow }) => values.map(({ text }, row) => (row === oddRow ? 'odd' : text)));
    let said = '';
    for (const [index, start] of [0, ...starts].entries()) {
      const part = Object.fromEntries(texts.map((list, at) => [`c${at}`, list.slice(start, starts[index])]));
      said += (await run(to, 'in.csv', csvOf(part, { firstId: start }), { table })).remarks;
    }
    const stored = (await dump(to, table))[table];
    for (const [at, { values, oddRow }] of columns.entries()) {
      const found = cells(stored, `c${at}`);
      if (stored.types[`c${at}`] === 'text') {
        // Without an odd cell, only a first file that left two readings makes a column text.
        t.ok(oddRow !== null || (starts.length > 0 && said !== ''));
        t.same(found, texts[at]);
        continue;
      }
      const plain = found.map((cell) => ({ 1: 'true', 0: 'false', t: 'true', f: 'false' })[cell] ?? cell);
      t.same(
        plain.map((cell) => cell.replace(/(:\d\d)(\.0+)?(\+00)?$/, '$1')),
        values.map(({ value }) => value),
      );
      const offsets = values.map(({ offset }) => offset);
      if (offsets.some((offset) => offset && offset !== '+00:00')) t.same(cells(stored, `c${at}__offset`), offsets);
    }
  });
  const numRuns = Number(process.env.ETL_RUNS ?? (FULL ? 12 : 2));
  await fc.assert(property, { seed: Number(process.env.ETL_SEED ?? 7), numRuns, endOnFailure: true });
});
