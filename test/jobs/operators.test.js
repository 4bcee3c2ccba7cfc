import tap from 'tap';
import {
  csv,
  filesIn,
  job,
  lines,
  linesOf,
  newPath,
  output,
  parquetRows,
  parquetTypes,
  rowsOf,
  sql,
} from './support.js';

const FILMS = csv('film,actor\nAlpha,1\nBeta,1\nGamma,3\nDelta,\n');
const ACTORS = csv('id,name,age\n1,Ann,9\n2,Bob,41\n');
const alias = (name) => ({ name: 'alias', 'alias-name': name });
const load = (name) => ({ name: 'load-alias', 'alias-name': name });

tap.test('join', async (t) => {
  const joined = (type, select = ['dfl.film, dfr.name']) =>
    linesOf([FILMS, ACTORS, { name: 'join', 'join-type': type, conditions: 'dfl.actor = dfr.id', select }]);
  const matched = ['Alpha|Ann', 'Beta|Ann'];
  t.strictSame(await joined(undefined), matched);
  t.strictSame(await joined('left_outer'), [...matched, 'Delta|null', 'Gamma|null']);
  t.strictSame(await joined('right'), [...matched, 'null|Bob']);
  for (const type of ['outer', 'FULL'])
    t.strictSame(await joined(type), [...matched, 'Delta|null', 'Gamma|null', 'null|Bob']);
  t.strictSame(await joined('left semi', ['*']), ['Alpha|1', 'Beta|1']);
  t.strictSame(await joined('anti', ['dfl.*']), ['Delta|null', 'Gamma|3']);
  t.strictSame(await linesOf([ACTORS, ACTORS, '{ name = join, join-type = cross, select = ["dfl.id, dfr.id"] }']), [
    '1|1',
    '1|2',
    '2|1',
    '2|2',
  ]);
  await t.rejects(job([FILMS, ACTORS, { name: 'join' }]), {
    message: /operator 3 \(join\): conditions: it is missing/,
  });
});

tap.test('union goes by position, keeps duplicates, and takes the names of the top table', async (t) => {
  const rows = await rowsOf([
    csv('a,b\n1,x\n'),
    csv('b,a\n1,x\n'),
    csv('c,d\n2,y\n'),
    '{ name = union, number-of-input = 3 }',
  ]);
  t.strictSame(
    [Object.keys(rows[0]), lines(rows)],
    [
      ['c', 'd'],
      ['1|x', '1|x', '2|y'],
    ],
  );
  await t.rejects(job([FILMS, ACTORS, { name: 'union' }]), { message: /3 and 2 columns/ });
});

tap.test('except is A minus B, distinct, and NULL equals NULL', async (t) => {
  t.strictSame(await linesOf([csv('a,b\n1,x\n1,x\n2,\n3,z\n'), csv('c,d\n2,\n3,z\n4,w\n'), { name: 'except' }]), [
    '1|x',
  ]);
});

tap.test('select and filter', async (t) => {
  t.strictSame(
    await rowsOf([
      ACTORS,
      { name: 'filter', conditions: 'age > 30' },
      { name: 'select', select: ['*', "concat(name, ', ', id) tag, age + 1 as next"] },
    ]),
    [{ id: '2', name: 'Bob', age: '41', tag: 'Bob, 2', next: 42 }],
  );
  t.strictSame(
    await rowsOf([ACTORS, { name: 'select', select: 'count(*), sum(age), max(name) as last -- a comment' }]),
    [{ 'count(1)': 2, 'sum(age)': 50, last: 'Bob' }],
  );
  t.strictSame(
    await linesOf([
      FILMS,
      { name: 'filter', conditions: ['actor = 1 or actor = 3', "film <> 'Beta', film in ('Beta', 'Gamma')"] },
    ]),
    ['Gamma|3'],
  );
});

tap.test('dedup, drop and rename', async (t) => {
  const table = csv('k,v,w\n1,a,x\n1,a,x\n1,b,y\n,c,z\n,c,z\n');
  t.strictSame(await linesOf([table, { name: 'dedup' }]), ['1|a|x', '1|b|y', 'null|c|z']);
  t.match((await linesOf([table, { name: 'dedup', cols: ['K'] }])).join(), /^1\|(a\|x|b\|y),null\|c\|z$/);
  await t.rejects(job([table, { name: 'dedup', cols: ['key'] }]), { message: /no column "key"/ });
  t.strictSame((await rowsOf([table, { name: 'drop', cols: ['V', 'missing'] }]))[0], { k: '1', w: 'x' });
  t.strictSame((await rowsOf([table, '{ name = rename, renamed { k = K_1, v = "a \\"b", missing = x } }']))[0], {
    K_1: '1',
    'a "b': 'a',
    w: 'x',
  });
  await t.rejects(job([table, '{ name = rename, renamed { k = W } }']), { message: /two columns would be named/ });
});

tap.test('an alias and a view keep the table that they were given', async (t) => {
  const view = { name: 'view', 'view-name': 'df' };
  t.strictSame(
    await linesOf([FILMS, ACTORS, alias('a')]),
    ['Alpha|1', 'Beta|1', 'Delta|null', 'Gamma|3'],
    'alias pops',
  );
  t.strictSame(
    await linesOf([sql('select 1'), alias('a'), load('a'), sql('select 2'), alias('a'), load('a'), { name: 'union' }]),
    ['1', '2'],
  );
  const double = sql('select n * 2 as n from DF');
  t.strictSame(
    await linesOf([
      sql('select 3 as n'),
      view,
      double,
      view,
      double,
      view,
      sql('with df as (select n + 1 n from df) select df.n from df'),
    ]),
    ['13'],
  );
  const join = { name: 'join', 'join-type': 'cross' };
  const own = [sql('select 7'), { ...view, 'view-name': 'dfl' }];
  t.strictSame(await linesOf([...own, FILMS, ACTORS, join, sql('from dfl')]), ['7'], 'a join replaces no view');
});

tap.test('incremental', async (t) => {
  const after = (value) => [ACTORS, sql(`select ${value}`), { name: 'incremental', cols: ['cid'] }];
  t.strictSame(await linesOf(after(41)), ['1|Ann|9|42', '2|Bob|41|43']);
  t.strictSame(await linesOf(after('null')), ['1|Ann|9|1', '2|Bob|41|2']);
  t.strictSame(await linesOf([ACTORS, sql('select 7'), { name: 'incremental', cols: ['ID'] }]), [
    '8|Ann|9',
    '9|Bob|41',
  ]);
  t.match((await rowsOf(after("'9'"))).summary.notices, /counts on from the text "9"/);
  await t.rejects(job(after('explode(array(1, 2))')), { message: /several rows/ });

  const first = newPath();
  const second = newPath();
  const numbered = [
    sql('select range n from range(500) order by rand()'),
    sql('select 0'),
    { name: 'incremental', cols: ['id'] },
  ];
  await job([...numbered, alias('a'), load('a'), output(first), load('a'), output(second)]);
  t.strictSame(lines(await parquetRows(first)), lines(await parquetRows(second)), 'a row keeps its number');
  t.equal((await parquetTypes(first)).id, 'BIGINT');
});

tap.test('repartition sets the number of files, unless the output does', async (t) => {
  const three = newPath();
  const two = newPath();
  const spread = [FILMS, { name: 'repartition', partitions: 3 }, { name: 'select', select: 'film' }, { name: 'dedup' }];
  await job([...spread, output(three), ...spread, output(two, { partitions: 2 })]);
  t.strictSame(filesIn(three), ['_SUCCESS', 'part-00000.parquet', 'part-00001.parquet', 'part-00002.parquet']);
  t.equal(filesIn(two).length, 3);
  t.strictSame(lines(await parquetRows(three)), ['Alpha', 'Beta', 'Delta', 'Gamma']);
});
