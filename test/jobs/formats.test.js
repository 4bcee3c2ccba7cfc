import { createWriteStream, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { gunzipSync, gzipSync } from 'node:zlib';
import avsc from 'avsc';
import { parse } from 'csv-parse/sync';
import tap from 'tap';
import { load } from '../../dist/index.js';
import { emptyDatabase, file, folder } from '../support/harness.js';
import { dump } from '../support/tables.js';
import {
  csv,
  filesIn,
  input,
  job,
  jsonOf,
  lines,
  linesOf,
  newPath,
  output,
  parquetTypes,
  partIn,
  rowsOf,
  sql,
} from './support.js';

const TEXTS = ['\ufeffa|', 'C:\\temp\\new', '\\N', 'x\\', 'a,"b"\\', 'a\tb\r\nc', ' ñ€😀 ', '<&>', '', null];
const TYPED =
  sql(`select 9007199254740993 as big, cast(-12345678901234567890.12 as decimal(22, 2)) as exact, cast(0.1 as float) as small,
  true as flag, date '1969-12-31' as day, timestamp '2024-02-29 10:00:00.123456' as moment, unhex('00ff22') as bytes,
  array(named_struct('n', 1, 'tags', array('a', null)), null) as items, map('k', 1.5d) as prices, cast(null as int) as nothing`);

async function written(operators, format, options) {
  const path = newPath();
  await job([...operators, output(path, { format }, options)]);
  return partIn(path);
}

async function typesOf(operators) {
  return parquetTypes(dirname(await written(operators, 'parquet')));
}

tap.test('awkward strings come back unchanged', async (t) => {
  const rows = TEXTS.map((text, n) => ({ text, n: String(n) }));
  const source = input('json', file('in.json', JSON.stringify(rows)), {}, 'text STRING, n STRING');
  for (const [format, options] of [
    ['csv', { header: true }],
    ['csv', { header: true, sep: '||', escape: '\\', nullValue: '\\N' }],
    ['json'],
    ['xml', { inferSchema: false }],
    ['avro'],
    ['parquet'],
  ]) {
    t.strictSame(await rowsOf([input(format, await written([source], format, options), options)]), rows, format);
  }
  t.strictSame(
    parse(readFileSync(await written([source], 'csv'))).map(([text]) => text),
    TEXTS.map((text) => text ?? ''),
  );
});

tap.test('the exact text of JSON, CSV, XML and text outputs', async (t) => {
  const text = async (...given) => readFileSync(await written(...given), 'utf8');
  t.equal(
    await text([TYPED], 'json', { ignoreNullFields: true }),
    '{"big":9007199254740993,"exact":-12345678901234567890.12,"small":0.1,"flag":true,"day":"1969-12-31","moment":"2024-02-29T10:00:00.123456Z",' +
      '"bytes":"AP8i","items":[{"n":1,"tags":["a",null]},null],"prices":{"k":1.5}}\n',
  );
  const dated = sql("select date '2024-03-01' as `the day`, 'é' as text, null as nothing");
  t.equal(
    await text([dated], 'csv', { header: true, delimiter: '\\t', dateFormat: 'dd/MM/yyyy', nullValue: 'NA' }),
    'the day\ttext\tnothing\n01/03/2024\té\tNA\n',
  );
  t.equal(
    gunzipSync(
      readFileSync(await written([dated], 'csv', { compression: 'gzip', encoding: 'latin1', quoteAll: true })),
    ).toString('latin1'),
    '"2024-03-01","é",\n',
  );
  t.equal(
    await text([sql("select '\ufeffa', 'b;', 'c|', '|d'")], 'csv', { sep: '||', lineSep: ';' }),
    '"\ufeffa"||"b;"||"c|"|||d;',
  );
  await t.rejects(written([sql("select '€'")], 'text', { encoding: 'latin1' }), { message: /latin1 has no "€"/ });
  t.equal(
    await text(
      [sql("select 'a\"' as _id, array(1, 2) as n, named_struct('_unit', 'kg', '_VALUE', 5) as weight")],
      'xml',
      { rowTag: 'part', rootTag: 'parts' },
    ),
    '<?xml version="1.0" encoding="UTF-8"?>\n<parts>\n  <part id="a&quot;"><n>1</n><n>2</n><weight unit="kg">5</weight></part>\n</parts>\n',
  );
  t.equal(
    await text([input('text', file('in.txt', 'a,b\r\n\n c')), { name: 'select', select: 'upper(value)' }], 'text'),
    'A,B\n\n C\n',
  );
});

tap.test('Avro keeps every type, and avsc reads it', async (t) => {
  const expected = await jsonOf(`from '${await written([TYPED], 'parquet')}'`);
  for (const compression of ['deflate', 'snappy', 'uncompressed']) {
    const path = await written([TYPED], 'avro', { compression });
    t.strictSame(await jsonOf(`from '${path}'`), expected);
    t.strictSame(await typesOf([input('avro', path)]), await typesOf([TYPED]));
  }
  const records = await avsc
    .createFileDecoder(await written([sql("select range n, 'x' s from range(5000)")], 'avro'))
    .toArray();
  t.same([records.length, { ...records[4999] }], [5000, { n: 4999, s: 'x' }]);
});

tap.test("Avro's unions, enums and recursion", async (t) => {
  const fields = [
    { name: 'id', type: ['int', 'long'] },
    { name: 'suit', type: { type: 'enum', name: 'Suit', symbols: ['A', 'B'] } },
    { name: 'any', type: ['null', 'string', 'boolean'] },
    { name: 'at', type: { type: 'long', logicalType: 'timestamp-millis' } },
    {
      name: 'next',
      type: ['null', { type: 'record', name: 'Link', fields: [{ name: 'to', type: ['null', 'Link'] }] }],
    },
  ];
  const path = newPath('in.avro');
  const records = [{ id: { int: 1 }, suit: 'B', any: true, at: -1, next: { to: { to: null } } }];
  await pipeline(
    Readable.from(records),
    new avsc.streams.BlockEncoder({ type: 'record', name: 'R', fields }),
    createWriteStream(path),
  );
  t.strictSame(await rowsOf([input('avro', path)]), [
    { id: 1, suit: 'B', any: 'true', at: '1969-12-31 23:59:59.999', next: { to: '{"to":null}' } },
  ]);
});

tap.test('columns and filters are pushed down to Parquet', async (t) => {
  const path = await written([sql('select range n, 1 wanted, 2 unused from range(9)')], 'parquet');
  const plan = [];
  const operators = [
    input('parquet', path),
    { name: 'filter', conditions: 'n = 7' },
    { name: 'select', select: 'wanted' },
  ];
  await job(operators, { onPlan: (more) => plan.push(...more) });
  t.match(plan.join('\n'), /READ_PARQUET[^]*Projections:[^]*wanted[^]*Filters:[^]*n=7/);
  t.notMatch(plan.join('\n'), 'unused');
});

tap.test('CSV is headerless text unless the options say otherwise', async (t) => {
  const path = file('in.csv', 'a,007,"x ""y"""\n,,\nb,2.5,"x \\"y\\""\n');
  t.strictSame(await rowsOf([input('csv', path)]), [
    { _c0: 'a', _c1: '007', _c2: 'x "y"' },
    { _c0: null, _c1: null, _c2: null },
    { _c0: 'b', _c1: '2.5', _c2: 'x "y"' },
  ]);
  const many = `n,wide,day,flag,note\n${'1,1,01.02.2024,true,"a\nb"\n'.repeat(50_000)}2.75,3000000000,29.02.2024,FALSE,NA\n`;
  const typed = csv(many, { inferSchema: true, dateFormat: 'dd.MM.yyyy', multiLine: true, nullValue: 'NA' });
  t.strictSame(await typesOf([typed]), { n: 'DOUBLE', wide: 'BIGINT', day: 'DATE', flag: 'BOOLEAN', note: 'VARCHAR' });
  t.strictSame(await linesOf([typed, { name: 'select', select: 'sum(n), max(day), count(note)' }]), [
    '50002.75|2024-02-29|50000',
  ]);
});

tap.test('nested JSON stays nested', async (t) => {
  const path = file(
    'in.json',
    '{"z": [{"a": 1}, {"b": "2"}], "mixed": 1, "A": 1, "a": {"c": [[1], []]}}\n{"mixed": {"x": 1}, "z": null}\n',
  );
  t.strictSame(await typesOf([input('json', path)]), {
    A: 'BIGINT',
    a1: 'STRUCT(c BIGINT[][])',
    mixed: 'VARCHAR',
    z: 'STRUCT(a BIGINT, b VARCHAR)[]',
  });
  const schema =
    '{"type": "struct", "fields": [{"name": "mixed", "type": "string"}, {"name": "z", "type": {"type": "array", "elementType": {"type": "map", "keyType": "string", "valueType": "integer"}}}]}';
  t.strictSame(await rowsOf([input('json', path, {}, schema)]), [
    { mixed: '1', z: [{ a: 1 }, { b: 2 }] },
    { mixed: '{"x":1}', z: null },
  ]);
  t.strictSame(await rowsOf([input('json', file('in.json', '{\n"data": [{"n": 1}]\n}'), { multiLine: true })]), [
    { data: [{ n: 1 }] },
  ]);
});

const BAD = {
  csv: ['1,a\nx,b\n3\n4,d\n', ['null|b|x,b', '3|null|3']],
  json: [
    '{"n": 1, "s": "a"}\n{"n": "x", "s": "b"}\n{"n": 3,\n{"n": 4, "s": "d"}\n',
    ['null|b|{"n": "x", "s": "b"}', 'null|null|{"n": 3,'],
  ],
  xml: [
    '<d><ROW><n>1</n><s>a</s></ROW>\n<ROW><n>x</n><s>b</s></ROW>\n<ROW><n>3</ROW>\n<ROW><n>4</n><s>d</s></ROW></d>',
    ['null|b|<ROW><n>x</n><s>b</s></ROW>', 'null|null|<ROW><n>3</ROW>'],
  ],
};

for (const [format, [text, kept]] of Object.entries(BAD)) {
  tap.test(`${format}: error modes`, async (t) => {
    const read = (options) => rowsOf([input(format, file('in', text), options, 'n INT, s STRING')]);
    const permissive = await read({ columnNameOfCorruptRecord: 'raw' });
    t.strictSame(lines(permissive), ['1|a|null', '4|d|null', ...kept].sort());
    t.match(permissive.summary, { malformed: 2, rejected: 0 });
    const dropped = await read({ mode: 'dropMalformed' });
    t.strictSame([lines(dropped), dropped.summary.rejected], [['1|a', '4|d'], 2]);
    await t.rejects(read({ mode: 'FAILFAST' }), { code: 'ETL_CAST', message: /in line 2 .*n holds "x"/ });

    const badRecordsPath = newPath();
    t.strictSame(lines(await read({ badRecordsPath })), ['1|a', '4|d']);
    const rejects = readFileSync(join(badRecordsPath, filesIn(badRecordsPath)[0]), 'utf8')
      .trim()
      .split('\n')
      .map(JSON.parse);
    t.strictSame(
      rejects.map(({ line, raw }) => `${line} ${raw}`),
      kept.map((row, at) => `${at + 2} ${row.split('|')[2]}`),
    );
  });
}

tap.test('a decimal that rounds past its digits, and a key of the wrong type, are bad records', async (t) => {
  const decimals = await rowsOf([csv('n\n9.994\n9.995\n-09.999\n999.5e-2\n1e1\n12e-1\n', {}, 'n DECIMAL(3, 2)')]);
  t.strictSame([decimals.map(({ n }) => n), decimals.summary.malformed], [[9.99, null, null, null, null, 1.2], 4]);
  const maps = await rowsOf([
    input('json', file('in', '{"m": {"1": 1}}\n{"m": {"1.6": 2, "x": 3, "4": 4}}\n'), {}, 'm MAP<INT, INT>'),
  ]);
  t.strictSame([maps.map(({ m }) => m), maps.summary.malformed], [[{ 1: 1 }, { 4: 4 }], 1]);
});

tap.test('timeZone moves a timestamp, but not its day when that is read as a date', async (t) => {
  const times = csv(
    't,d\n2024-01-01 00:30:00,2024-01-01 00:30:00\n',
    { timeZone: 'Europe/Berlin' },
    'moment TIMESTAMP, day DATE',
  );
  t.strictSame(await linesOf([times]), ['2023-12-31 23:30:00|2024-01-01']);
});

tap.test('a query says how to name the encoding of a file that it cannot read', async (t) => {
  const path = file('in.csv', Buffer.concat([Buffer.from('n,s\n1,é\n2,'), Buffer.of(0xff, 0x0a)]));
  await t.rejects(jsonOf(`from '${path}'`, { encoding: 'utf-8' }), { code: 'ETL_ENCODING', hint: /--encoding/ });
});

tap.test('each CSV file of a query has its own decimal mark', async (t) => {
  const path = dirname(file('a.csv', 'n;version\n1.001,5;1.500\n2,5;2\n3,25;3\n1 200;3\n'));
  file('b.csv', 'n,version\n1.500,4\n2.250,5\n', path);
  t.strictSame(await jsonOf(`select list(n) n, min(version) version from '${path}'`), [
    '{"n":[1001.5,2.5,3.25,1200.0,1.5,2.25],"version":"1.500"}',
  ]);
});

tap.test('inferred JSON gets a column for its malformed lines, the last one included', async (t) => {
  t.strictSame(await rowsOf([input('json', file('in.json', '{"n": 1}\n7\n{"n": '))]), [
    { n: 1, _corrupt_record: null },
    { n: null, _corrupt_record: '7' },
    { n: null, _corrupt_record: '{"n": ' },
  ]);
});

tap.test('a CSV file that ends inside a quote has one malformed row', async (t) => {
  const cut = csv('n,s\n1,a\n2,"b', { columnNameOfCorruptRecord: 'raw' });
  t.strictSame(await linesOf([cut]), ['1|a|null', 'null|null|2,"b']);
});

tap.test('a corrupt file fails the job, unless it is to be ignored', async (t) => {
  for (const format of ['parquet', 'avro', 'csv', 'xml']) {
    const good = await written([sql('select 1 n')], format);
    const whole = format === 'csv' ? gzipSync('') : readFileSync(good);
    const broken = file('z', whole.subarray(0, format === 'xml' ? -20 : -6), dirname(good));
    await t.rejects(job([input(format, dirname(good))]), { code: 'ETL_CORRUPT', message: new RegExp(broken) });
    const rows = await rowsOf([input(format, dirname(good), { ignoreCorruptFiles: true })]);
    t.strictSame([lines(rows), rows.summary.corruptFiles], [['1'], [broken]]);
  }
});

for (const format of ['parquet', 'avro']) {
  tap.test(`${format} is an input of load`, async (t) => {
    const path = newPath('things');
    const rows =
      sql(`select 9007199254740993 as id, '007' as code, 12.50 as price, 0.1d + 0.2d as ratio, date '2024-01-02' as day,
      array(named_struct('n', 1), named_struct('n', 2)) as parts, 'x y' as kind`);
    await job([rows, output(path, { format, 'partition-by': ['kind'] })]);
    const to = await emptyDatabase('duckdb');
    const options = { to, workers: 0, bloomMb: 1, cacheMb: 1 };
    t.match(await load({ inputs: [path], ...options }), { read: 1, loaded: 1 });
    t.match(await load({ inputs: [path], ...options }), { read: 0 }, 'a second load skips the file');
    const { things, things__parts: parts } = await dump(to);
    t.match(things.rows, [
      {
        id: '9007199254740993',
        code: '007',
        price: /^12\.50?$/,
        ratio: '0.30000000000000004',
        day: '2024-01-02',
        kind: 'x y',
      },
    ]);
    t.strictSame([things.types.day, things.types.code, parts.rows.map(({ n }) => n)], ['date', 'text', ['1', '2']]);

    const bytes = readFileSync(await written([sql('select range n from range(3000)')], format));
    t.match(await load({ ...options, to: 'null', inputs: [Readable.from([gzipSync(bytes)])] }), { loaded: 3000 });
    await t.rejects(load({ ...options, to: 'null', inputs: [file('cut', bytes.subarray(0, -9), folder())] }), {
      code: 'ETL_CORRUPT',
    });
  });
}
