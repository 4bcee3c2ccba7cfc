import tap from 'tap';
import { LendingSocket } from '../../dist/db/postgres/socket.js';
import { PageStream } from '../../dist/db/row-pages.js';
import { divertRows } from '../../dist/db/postgres/snapshot-rows.js';
import { query } from '../support/clients.js';
import { DATABASES, emptyDatabase, kindOf, needs } from '../support/harness.js';
import { tableIn } from '../support/parquet.js';
import { TEXTS } from '../sinks/conformance/values.js';
import { BY_ID, FULL, onEachSource } from './support.js';

const micros = (time, more = 0) => BigInt(Date.parse(time)) * 1000n + BigInt(more);
const days = (date) => Date.parse(date) / 86_400_000;
const bytes = (...values) => Uint8Array.from(values);
/** hyparquet turns a decimal into a float, so DuckDB reads those. */
const AS_TEXT = Symbol('read by DuckDB');

/** By column: its type, a value in SQL, and what the Parquet file must give. A second row is all NULL. */
const CASES = {
  mysql: {
    unsigned_big: ['bigint unsigned', '18446744073709551615', 18446744073709551615n],
    unsigned_int: ['int unsigned', '4294967295', 4294967295n],
    least: ['bigint', '-9223372036854775808', -9223372036854775808n],
    tiny: ['tinyint(1)', '-7', -7],
    padded: ['int(5) zerofill', '42', 42n],
    money: ['decimal(38,10)', '-1234567890123456789012345678.0123456789', AS_TEXT],
    wide: ['decimal(65,2)', '0.10', AS_TEXT],
    widest: ['decimal(65,30)', `${'9'.repeat(35)}.${'1'.repeat(30)}`, `${'9'.repeat(35)}.${'1'.repeat(30)}`],
    single: ['float', '1.2345678', Math.fround(1.2345678)],
    twice: ['double', '0.30000000000000004', 0.30000000000000004],
    clock: ['datetime(6)', "'9999-12-31 23:59:59.999999'", micros('9999-12-31T23:59:59Z', 999_999)],
    instant: ['timestamp(6) NULL', "'2024-03-10 11:30:00.000001'", micros('2024-03-10T02:30:00Z', 1)],
    early: ['date', "'0007-05-06'", days('0007-05-06')],
    span: ['time(6)', "'-838:59:58.000001'", '-838:59:58.000001'],
    yr: ['year', '2155', 2155],
    raw: ['varbinary(9)', "x'00ff5c0a09e2'", bytes(0, 255, 92, 10, 9, 226)],
    bit1: ['bit(1)', "b'1'", true],
    bit64: ['bit(64)', "x'ffffffffffffff00'", 0xffffffffffffff00n],
    choice: ["enum('b','a')", "'a'", 'a'],
    several: ["set('x','y')", "'x,y'", 'x,y'],
    latin: ['varchar(9) CHARACTER SET latin1', "'café'", 'café'],
    doc: ['json', `'{"n": 9007199254740993, "s": "a\\\\nb"}'`, AS_TEXT, '{"n": 9007199254740993, "s": "a\\nb"}'],
  },
  postgres: {
    least: ['bigint', '-9223372036854775808', -9223372036854775808n],
    money: ['numeric(38,10)', '-1234567890123456789012345678.0123456789', AS_TEXT],
    open: ['numeric', '0.123456789012345678', AS_TEXT],
    widest: ['numeric', '0.1234567890123456789', '0.1234567890123456789'],
    single: ['real', '1.2345678', Math.fround(1.2345678)],
    twice: ['float8', "'-Infinity'", -Infinity],
    yes: ['boolean', 'false', false],
    clock: ['timestamp', "'1969-12-31 23:59:59.999999'", -1n],
    instant: ['timestamptz', "'2024-03-10 11:30:00.000001+09'", micros('2024-03-10T02:30:00Z', 1)],
    ancient: ['date', "'0044-03-15 BC'", days('-000043-03-15')],
    raw: ['bytea', "'\\x00ff5c0a'", bytes(0, 255, 92, 10)],
    bits: ['bit(4)', "B'0101'", '0101'],
    choice: ['mood', "'ok'", 'ok'],
    span: ['interval', "'1 mon 2 days'", '1 mon 2 days'],
    doc: ['jsonb', `'{"n": 9007199254740993}'`, AS_TEXT, '{"n": 9007199254740993}'],
    ids: ['bigint[]', "'{9007199254740993,NULL}'", [9007199254740993n, null]],
    words: ['text[]', `ARRAY['a,"b"', 'NULL', NULL, E'\\\\\\n', '']`, ['a,"b"', 'NULL', null, '\\\n', '']],
    nothing: ['mood[]', "'{}'", []],
    flags: ['boolean[]', "'{t,f}'", [true, false]],
    prices: ['numeric(20,2)[]', "'{123456789012345678.91}'", AS_TEXT, '[123456789012345678.91]'],
    grid: [
      'int[][]',
      "'{{1,2},{3,4}}'",
      [
        [1, 2],
        [3, 4],
      ],
    ],
  },
};

async function createTyped({ sql, kind }, cases) {
  const columns = Object.entries(cases).map(([name, [type]]) => `"${name}" ${type}`);
  await sql(`${kind === 'mysql' ? "SET time_zone = '+09:00'" : "CREATE TYPE mood AS ENUM ('ok')"};
    CREATE TABLE t (id int PRIMARY KEY, ${columns});
    INSERT INTO t VALUES (1, ${Object.values(cases).map(([, value]) => value)}); INSERT INTO t (id) VALUES (2)`);
}

tap.test('the rows of a COPY are the same wherever the socket cuts them', async (t) => {
  const message = (type, text = '') => Buffer.from(`${type}\0\0\0${String.fromCharCode(4 + text.length)}${text}`);
  const [start, notice, end] = [message('H', 'xx'), message('N', 'note'), [message('c'), message('Z', 'T')]];
  const sent = Buffer.concat([start, message('d', 'abcdefg\\\\b\t\\b\\N\n'), notice, message('d', '\n'), ...end]);
  const results = new Set();
  for (let size = 1; size <= sent.length; size++) {
    const [socket, pages, passed] = [new LendingSocket(), new PageStream({ resume() {} }), []];
    socket.on('data', (bytes) => passed.push(bytes));
    divertRows(socket, pages);
    for (let at = 0; at < sent.length; at += size) {
      const piece = Buffer.from(sent.subarray(at, at + size));
      const isLent = socket.lending;
      socket.emit('data', piece);
      if (isLent) piece.fill(0);
    }
    pages.endStatement();
    const [{ bytes, ends }] = await pages.toArray();
    results.add(`${bytes}|${ends}|${Buffer.concat(passed)}`);
  }
  t.strictSame([...results], [`abcdefg\\\\b\t\b\\N\n\n|15,16|${Buffer.concat([start, notice, ...end])}`]);
});

tap.test('a version of pg that reads its socket in another way stops the read with a clear error', async (t) => {
  const socket = new LendingSocket();
  const pages = new PageStream(socket);
  divertRows(socket, pages);
  await t.rejects(pages.toArray(), { code: 'ETL_INTERNAL', message: /version of pg is not supported/ });
  t.ok(socket.destroyed);
});

onEachSource('every type arrives exactly', async (t, bench) => {
  const cases = CASES[bench.kind];
  await createTyped(bench, cases);
  t.match(await bench.run(BY_ID), { notices: /^t: widest has numbers that do not fit .* as text\.$/ });
  const [values, nulls] = await tableIn(bench.lake, 't');
  for (const [name, [, written, wanted, text = written]] of Object.entries(cases)) {
    if (wanted !== AS_TEXT) t.strictSame(values[name], wanted, name);
    else t.same(await query(`parquet:${bench.lake}`, `SELECT "${name}"::text FROM t WHERE id = 1`), [[text]], name);
    t.equal(nulls[name] ?? null, null);
  }
});

onEachSource('every type arrives exactly in each database, which keeps the checkpoint', async (t, bench) => {
  // MySQL cannot store these two values.
  const { twice, ancient, ...portable } = CASES[bench.kind];
  for (const database of DATABASES.filter((each) => !needs(each).skip)) {
    const to = await emptyDatabase(database);
    const kind = kindOf(database);
    await bench.sql(`DROP TABLE IF EXISTS t${bench.kind === 'postgres' ? '; DROP TYPE IF EXISTS mood' : ''}`);
    await createTyped(bench, kind === 'mysql' ? portable : { ...portable, twice, ...(ancient && { ancient }) });
    await bench.run(BY_ID, { to });
    await bench.sql('ALTER TABLE t ADD fresh int; INSERT INTO t (id, fresh) VALUES (0, 7)');
    t.match(await bench.run(BY_ID, { to }), { read: 1 });
    const hex = kind === 'postgres' ? "encode(raw, 'hex')" : 'LOWER(HEX(raw))';
    const single = kind === 'mysql' ? 'single * 1e0' : 'single::float8';
    const own = bench.kind === 'mysql' ? 'unsigned_big, bit64, early' : 'ids, words, grid';
    const [row] = await query(
      to,
      `SELECT "least", money, widest, ${single}, ${hex}, instant, ${own} FROM t WHERE id = 1`,
    );
    const { least, money, widest, raw } = portable;
    t.same(
      row.slice(0, 5),
      [least[1], money[1], widest[1], `${Math.fround(1.2345678)}`, Buffer.from(raw[2]).toString('hex')],
      kind,
    );
    t.match(row[5], /^2024-03-10 02:30:00.000001(\+00)?$/);
    if (bench.kind === 'mysql') t.same(row.slice(6), ['18446744073709551615', '18446744073709551360', '0007-05-06']);
    else
      t.match(row.slice(6), [
        /^.9007199254740993, ?null.$/i,
        /a,.*b.*NULL.*null/i,
        /^\[\["1", ?"2"\], ?\["3", ?"4"\]\]$/,
      ]);
    if (ancient && kind !== 'mysql')
      t.match((await query(to, 'SELECT ancient FROM t WHERE id = 1'))[0][0], /^0044-03-15 \(?BC/);
    t.same(await query(to, 'SELECT id, fresh FROM t ORDER BY id'), [
      ['0', '7'],
      ['1', null],
      ['2', null],
    ]);
  }
});

onEachSource('tricky texts, and one of several megabytes, arrive unchanged', async (t, { sql, run, lake, kind }) => {
  const texts = [
    '\ufeffa',
    ...TEXTS,
    '\b\f\v\\b\x1a',
    '\\\\n',
    'é\\'.repeat(900_000),
    ...(kind === 'mysql' ? ['a\0b'] : []),
  ];
  const literal = (text) => {
    const hex = Buffer.from(text).toString('hex');
    return kind === 'mysql' ? `x'${hex}'` : `convert_from('\\x${hex}', 'UTF8')`;
  };
  await sql(`CREATE TABLE t (id int PRIMARY KEY, v ${kind === 'mysql' ? 'longtext CHARACTER SET utf8mb4' : 'text'});
    INSERT INTO t VALUES ${texts.map((text, id) => `(${id}, ${text === null ? 'NULL' : literal(text)})`)}`);
  await run({ t: { ...FULL.t, columns: 'v' } });
  const read = (await tableIn(lake, 't')).map(({ v }) => v);
  // hyparquet's own decoder drops a byte-order mark.
  t.ok(read.length === texts.length && read.every((text, n) => n === 0 || text === texts[n]));
  t.same(await query(`parquet:${lake}`, 'SELECT hex(v) FROM t LIMIT 1'), [['EFBBBF61']]);
});

onEachSource(
  'dates that no calendar has become NULL, and are counted',
  async (t, { sql, run, lake }) => {
    const dates = ['0000-00-00', '2020-00-15', '0007-05-06', '1900-02-29', '2000-02-29'];
    await sql(`SET sql_mode = 'ALLOW_INVALID_DATES'; CREATE TABLE t (id int PRIMARY KEY, d date, at datetime);
    INSERT INTO t VALUES ${dates.map((date, id) => `(${id}, '${date}', '${date}')`)}`);
    const { notices } = await run({ ...BY_ID, raw: { ...FULL.t, from: 't', asText: 'd' } });
    t.match(notices, /t: warning: d has 3 zero or invalid dates/);
    const rows = await tableIn(lake, 't');
    t.strictSame(
      rows.map(({ d }) => d),
      [null, null, days('0007-05-06'), null, days('2000-02-29')],
    );
    t.strictSame(
      rows.map(({ at }) => at),
      [null, null, micros('0007-05-06'), null, micros('2000-02-29')],
    );
    t.strictSame(
      (await tableIn(lake, 'raw')).map(({ d }) => d),
      dates,
    );
  },
  ['mysql'],
);

onEachSource(
  'a value that Parquet has no place for stops the run, until it is read as text',
  async (t, { sql, run, lake }) => {
    await sql(
      "CREATE TABLE t (id int PRIMARY KEY, n numeric(5, 2), a int[]); INSERT INTO t VALUES (1, 'NaN', '{1}'), (2, 1, '{{1}}')",
    );
    await t.rejects(run(BY_ID), { code: 'ETL_REFUSED', hint: /asText/ });
    await run({ t: { ...BY_ID.t, asText: 'n' } });
    t.strictSame(await tableIn(lake, 't'), [
      { id: 1, n: 'NaN', a: '{1}' },
      { id: 2, n: '1.00', a: '{{1}}' },
    ]);
  },
  ['postgres'],
);
