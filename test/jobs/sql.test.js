import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import tap from 'tap';
import { file, folder, ROOT } from '../support/harness.js';
import { filesIn, jsonOf, lines, newPath, partIn, select } from './support.js';

const FROM = `from (select [10, 20, 40] as values, 5 as e, '30.5' as age, '2024-01-31' as day, 20240115 as n, null::int as nothing,
  [{'qty': 1.5}, {'qty': 2}] as items, map(['a'], [1]) as m, map([1], [7]) as numbered, 'a' as letter)`;

/** Evaluates all the expressions in one query. */
async function check(t, dialect, cases) {
  const [row] = await select(`select ${cases.map(([text], at) => `${text} as c${at}`).join(', ')} ${FROM}`, {
    dialect,
  });
  cases.forEach(([text, value], at) => t.strictSame(row[`c${at}`], value, text));
}

for (const dialect of ['duckdb', 'spark']) {
  tap.test(`${dialect}: Spark's functions and lambdas`, (t) =>
    check(t, dialect, [
      ['TRANSFORM(values, e -> e * e)', [100, 400, 1600]],
      ['transform(`values`, (x, i) -> x + i)', [10, 21, 42]],
      ['FILTER(values, e -> e > 30)', [40]],
      ['EXISTS(values, e -> e > 30)', true],
      ['exists(array(1, null), e -> e > 1)', null],
      ['not exists(filter(values, e -> e > 99), e -> true)', true],
      ['exists(select 1 where false)', false],
      ['forall(values, e -> e > 10)', false],
      ['REDUCE(values, 0, (value, acc) -> value + acc)', 70],
      ['reduce(values, 1000, (acc, x) -> acc - x, acc -> acc * 2)', 1860],
      ['reduce(filter(values, e -> false), 7, (a, b) -> a + b)', 7],
      ['aggregate(items, 0, (total, item) -> total + item.qty)', 3.5],
      ["reduce(values, '', (text, x) -> text || x)", '102040'],
      ['transform(values, x -> reduce(values, x, (a, b) -> a + b))', [80, 90, 110]],
      ['zip_with(values, values, (a, b) -> a + b)', [20, 40, 80]],
      ["'TRANSFORM(a, e -> e) `b` -- it''s; /* c */'", "TRANSFORM(a, e -> e) `b` -- it's; /* c */"],
      ['size(values) + size(null::int[])', 2],
      ['nvl(nothing, 3)', 3],
      ["letter rlike '^a' and letter not rlike 'b'", true],
      ['7 div 2', 3],
      ["named_struct('a', 1, 'b', map('k', 2, 'l', 3))", { a: 1, b: { k: 2, l: 3 } }],
      ["date_format(to_date(n, 'yyyyMMdd'), 'd MMM yy')", '15 Jan 24'],
      ["datediff('2024-03-01', day)", 30],
      ['add_months(day, 1)', '2024-02-29'],
      ['from_unixtime(unix_timestamp(day) + 61)', '2024-01-31 00:01:01'],
      [`get_json_object('{"a": {"b": 2}}', '$.a.b')`, '2'],
      ["initcap('two WORDS')", 'Two Words'],
      ['sort_array(array(2, null, 1))', [null, 1, 2]],
      ['pmod(-7, 3)', 2],
    ]),
  );
}

tap.test("a job's SQL means what it means in Spark", (t) =>
  check(t, 'spark', [
    ['"letter"', 'letter'],
    ["'a\\tb\\'c\\\\' || r'\\d'", "a\tb'c\\\\d"],
    ["'a_b' like 'a\\_b' and 'axb' not like 'a\\_b'", true],
    ['array(1 / 0, 7 / 2, 1 % 0)', [null, 3.5, null]],
    [
      "array(values[0], values[e - 3], values[3], element_at(values, 1), m['a'], m[letter], numbered[1])",
      [10, 40, null, 10, 1, 1, 7],
    ],
    ['items[1].qty', 2],
    ["split('a.b|c', '[.|]')[1]", 'b'],
    ["regexp_replace('a1b22', '(\\\\d+)', '<$1>')", 'a<1>b<22>'],
    ["regexp_extract('a12', '[a-z](\\\\d)')", '1'],
    ["concat('a', nothing)", null],
    ['concat(values, array(1))', [10, 20, 40, 1]],
    [
      "array(cast(1.7 as int), cast(-1.7d as int), cast(age as int), cast('x' as int), int('12'))",
      [1, -1, 30, null, 12],
    ],
    ["cast(array('1') as array<int>)", [1]],
    ['nothing <=> null', true],
    ['map(letter, e)', { a: 5 }],
    ['6 ^ 3', 5],
    ['round(log(exp(2)))', 2],
    ['dayofweek(day)', 4],
    ['date_add(day, 1)', '2024-02-01'],
    ["trunc(day, 'MM')", '2024-01-01'],
    ["substr('abc', 0, 2)", 'ab'],
    ['struct(e, 1 as one, 2L)', { e: 5, one: 1, col3: 2 }],
    ["'é' <> '' and age > 30 and 31 >= age and age between 30 and 31 and age not between e and 6", true],
    [
      "array(age = 31, age <> 31, age in (30, 31), age not in (31), letter = 1, e = '5')",
      [false, true, false, true, null, true],
    ],
    ["concat_ws(',', values) || concat_ws(',', letter)", '10,20,40a'],
    ['-age * 2 + round(age) - e', -35],
    ['array(year(day), length(n))', [2024, 8]],
    ['substring(n, 1, 4)', '2024'],
    ["day < date '2024-02-01' and n like '2024%'", true],
    ['array(coalesce(letter, 0), if(e > 9, letter, 0))', ['a', '0']],
  ]),
);

tap.test("the sql command's SQL means what it means in DuckDB", (t) =>
  check(t, undefined, [
    ['"letter"', 'a'],
    ["'C:\\temp'", 'C:\\temp'],
    ["$$it's `so`$$", "it's `so`"],
    ['values[1]', 10],
    ["concat('a', nothing)", 'a'],
    [`'{"a": 1}'::json -> 'a'`, 1],
    ['extract(year from day::date)', 2024],
    ['array(select 1)', [1]],
  ]),
);

tap.test('clauses', async (t) => {
  const spark = (text) => select(text, { dialect: 'spark' });
  const T = "(select * from values (1, array('a', 'b')), (2, array()), (null, null) as t(id, tags))";
  t.strictSame(await spark(`select id from ${T} order by id`), [{ id: null }, { id: 1 }, { id: 2 }]);
  t.strictSame(await spark(`select id, explode(tags) from ${T}`), [
    { id: 1, col: 'a' },
    { id: 1, col: 'b' },
  ]);
  t.strictSame(await spark(`select posexplode(tags) from ${T}`), [
    { pos: 0, col: 'a' },
    { pos: 1, col: 'b' },
  ]);
  t.strictSame(await spark("select explode(map('a', 1)) as (k, v)"), [{ k: 'a', v: 1 }]);
  t.strictSame(
    lines(await spark(`select id, x.tag from ${T} lateral view outer explode(tags) x as tag where id > 0`)),
    ['1|a', '1|b', '2|null'],
  );
  t.strictSame(await spark(`select collect_list(id) ids, count(*) filter (where id > 1) value from ${T}`), [
    { ids: [1, 2], value: 1 },
  ]);
  t.strictSame(await spark(`select cast(id as string), monotonically_increasing_id() n from ${T} limit 2`), [
    { id: '1', n: 0 },
    { id: '2', n: 1 },
  ]);
  t.strictSame(await spark(`select id from ${T} a left semi join (select 2 n) b on id = n`), [{ id: 2 }]);
  t.strictSame(await select('select 1 as `a ``b"`'), [{ 'a `b"': 1 }]);
});

tap.test('JSON output is exact', async (t) => {
  const values =
    "9007199254740993 a, 0.10::decimal(20, 20) b, 0.1::float c, ['nan'::double] d, timestamp '2024-01-02 03:04:05.5' e, sum(1) f";
  t.strictSame(await jsonOf(`select ${values}`), [
    '{"a":9007199254740993,"b":0.10000000000000000000,"c":0.1,"d":["NaN"],"e":"2024-01-02 03:04:05.5","f":1}',
  ]);
});

tap.test('a query that fails after its first rows is an error', async (t) => {
  await t.rejects(jsonOf("select if(range < 200000, range, error('too far')) from range(200001)"), {
    code: 'ETL_QUERY',
    message: /too far/,
  });
});

tap.test('files are read by name', async (t) => {
  const movies = join(ROOT, 'samples/movies.xml');
  t.strictSame(lines(await select(`select year, count(*) from '${movies}' group by 1`)), [
    '1998|2',
    '2007|1',
    '2021|1',
  ]);
  t.strictSame(await select(`select movies.id, stars.star[2].name as name from '${movies}' limit 1`), [
    { id: 'tt001', name: 'Omar Kestrel' },
  ]);
  const prices = file('prices.csv.gz', gzipSync('zip;price\n01067;1.234,5\n08001;0,25\n'));
  const zips = file('zips.json', '{"data": [{"zip": "01067", "town": "Dresden"}, {"zip": "1"}]}');
  t.strictSame(await select(`select p.*, town from '${prices}' p, (from '${zips}') z where p.zip = z.zip`), [
    { zip: '01067', price: 1234.5, town: 'Dresden' },
  ]);
  t.strictSame(await select(`select count(*) n from csv.\`${file('a.csv', 'a\nb\n')}\``), [{ n: 2 }]);

  const broken = `select a from '${file('broken.jsonl', '{"a": 1}\n{"a": }\n{"a": 3}\n')}'`;
  await t.rejects(select(broken), { code: 'ETL_MALFORMED', message: /broken.jsonl line 2/ });
  t.strictSame(lines(await select(broken, { onError: 'drop' })), ['1', '3']);
  await t.rejects(select("from 'missing.csv'"), { code: 'ETL_NO_INPUT' });
  await t.rejects(select("from 'a.orc'"), { message: /not supported/ });
});

tap.test('CREATE TABLE ... USING', async (t) => {
  const rows = "select * from values (1, 'a'), (2, 'b') t(n, k)";
  for (const format of ['parquet', 'csv', 'json', 'avro']) {
    const path = newPath();
    const create = (words, query) =>
      `CREATE TABLE ${words} t USING ${format} PARTITIONED BY (k) LOCATION '${path}' AS ${query}; select n + 1 n, k from t`;
    t.strictSame(lines(await select(create('', rows))), ['2|a', '3|b']);
    t.strictSame(filesIn(path), ['_SUCCESS', `k=a/part-00000.${format}`, `k=b/part-00000.${format}`]);
    t.strictSame(lines(await select(create('IF NOT EXISTS', "select 9 n, 'z' k"))), ['2|a', '3|b']);
    await t.rejects(select(create('', rows)), { code: 'ETL_EXISTS' });
  }
  const path = newPath();
  await select(`create table t using csv options (header true, 'sep' = ';', path '${path}') as ${rows}`);
  t.equal(readFileSync(partIn(path), 'utf8'), 'n;k\n1;a\n2;b\n');

  const to = join(folder(), 'a.duckdb');
  await select(`create table t using parquet as ${rows}`, { to });
  t.strictSame(await select('select sum(n) n from t', { to }), [{ n: 3 }]);
});

tap.test("the user's functions", async (t) => {
  const udf = [
    join(ROOT, 'pipelines/uppercase.js'),
    file(
      'mine.cjs',
      `module.exports = {
      size: (text) => 'mine',
      words: { returns: 'array<string>', value: (text) => text.split(' ') },
      twice: { returns: 'bigint', value: (n) => n * 2 },
      filled: { nulls: true, value: (text) => text ?? 'none' },
      places: { returns: 'int', batch: (column) => column.map((_, at) => at) },
      broken: () => { throw new Error('no luck'); },
    };`,
    ),
  ];
  const calls =
    "uppercase('straße') a, uppercase(null) b, gross(10, 0.19) c, size('x') d, words('a b') e, twice(21::bigint) f, filled(null) g";
  t.strictSame(await select(`select ${calls}`, { udf }), [
    { a: 'STRASSE', b: null, c: 11.9, d: 'mine', e: ['a', 'b'], f: 42, g: 'none' },
  ]);
  t.strictSame(await select('select max(places(range)) n, sum(twice(range)) s from range(5000)', { udf }), [
    { n: 2047, s: 24_995_000 },
  ]);
  await t.rejects(select('select broken(1)', { udf }), { message: /the function broken failed: no luck/ });
  await t.rejects(select('select twice(0.25)', { udf }), { message: /0.5 is no whole number/ });
});

tap.test('DIV gives a whole number for fractions and strings too', async (t) => {
  const divisions = `select 7.5 div 2 a, x div 2 b, 1 + 3 * -x div - 2 c, 100 div abs(x) div 3 * 2 d, 1 div 0 e,
    9007199254740993 div 1 f from values ('7') t(x) where 9 div 2.5 = 3`;
  t.strictSame(await jsonOf(divisions, { dialect: 'spark' }), [
    '{"a":3,"b":3,"c":11,"d":8,"e":null,"f":9007199254740993}',
  ]);
});
