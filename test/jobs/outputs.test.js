import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import tap from 'tap';
import { file, folder } from '../support/harness.js';
import { NEEDS_S3, startS3 } from '../support/remote-servers.js';
import {
  filesIn,
  input,
  job,
  lines,
  linesOf,
  newPath,
  output,
  parquetRows,
  parquetTypes,
  partIn,
  rowsOf,
  sql,
} from './support.js';

const write = (value, path, keys, options) => job([sql(`select ${value} as n`), output(path, keys, options)]);
const stored = async (path) => lines(await parquetRows(path));
const LATE_FAILURE = sql("select if(range < 9000, range, error('late')) n, range % 2 k from range(9001)");

tap.test('save modes', async (t) => {
  const path = newPath('out.csv');
  t.match(await write(1, path), { outputs: [{ name: path, rows: 1, files: 1 }] });
  t.strictSame(filesIn(path), ['_SUCCESS', 'part-00000.parquet'], 'Parquet, whatever the extension');
  await t.rejects(write(2, path), { code: 'ETL_EXISTS' });
  await write(3, path, { mode: 'ignore' });
  await write(4, path, { mode: 'append' });
  t.strictSame(await stored(path), ['1', '4']);
  await write(5, path, { mode: 'Overwrite' });
  t.strictSame([await stored(path), readdirSync(path).length], [['5'], 2]);
});

tap.test('reading an output gives no notice about _SUCCESS, unless another file is skipped too', async (t) => {
  const path = newPath();
  await write(1, path);
  const notices = async () => (await rowsOf([input('parquet', path)])).summary.notices;
  t.equal(await notices(), '');
  file('README.md', 'mine', path);
  t.equal(await notices(), `Skipping what is not data in ${path}: README.md, _SUCCESS.`);
});

tap.test('an overwrite leaves alone what no job wrote', async (t) => {
  for (const name of ['notes.txt', 'a/.hidden', 'part-00000.parquet']) {
    const path = newPath();
    await write(1, path);
    const foreign = file(name, 'mine', path);
    await t.rejects(write(2, path, { mode: 'overwrite' }), {
      code: 'ETL_EXISTS',
      message: new RegExp(`holds ${name}`),
    });
    t.strictSame([readFileSync(foreign, 'utf8'), filesIn(path).length], ['mine', 3]);
  }
  await t.rejects(write(2, file('a.csv', 'mine'), { mode: 'overwrite' }), { message: /is a file/ });
});

tap.test('a job may overwrite what it reads, and still has the old rows afterwards', async (t) => {
  const path = newPath();
  const copy = newPath();
  const again = newPath();
  const old = { name: 'load-alias', 'alias-name': 'old' };
  await write(1, path);
  await job([
    ...[input('parquet', path), { name: 'alias', 'alias-name': 'old' }],
    ...[old, { name: 'select', select: 'n + 1 as n' }, output(path, { mode: 'overwrite' })],
    ...[old, output(copy), input('parquet', path), output(again)],
  ]);
  t.strictSame([await stored(path), await stored(copy), await stored(again)], [['2'], ['1'], ['2']]);
});

tap.test('a job that fails leaves nothing half written', async (t) => {
  const tempDir = folder();
  for (const keys of [{}, { format: 'csv' }, { format: 'avro' }, { format: 'xml' }, { 'partition-by': ['k'] }]) {
    const fresh = newPath('a/b');
    const kept = newPath();
    await write(1, kept);
    await t.rejects(job([LATE_FAILURE, output(fresh, keys)], { tempDir }), {
      code: 'ETL_QUERY',
      message: /operator 2 \(output\).*late/,
    });
    await t.rejects(job([LATE_FAILURE, output(kept, { ...keys, mode: 'overwrite' })], { tempDir }));
    t.strictSame([existsSync(dirname(fresh)), await stored(kept), readdirSync(kept).length], [false, ['1'], 2]);
  }
  t.strictSame(readdirSync(tempDir), []);
});

tap.test('a job that is stopped writes nothing', async (t) => {
  const path = newPath();
  const stop = new AbortController();
  globalThis.stopJob = () => stop.abort();
  const udf = [file('stop.mjs', 'export const stop = () => globalThis.stopJob();')];
  await t.rejects(
    job([sql('select stop(range) from range(1e10::bigint)'), output(path)], { udf, signal: stop.signal }),
    { code: 'ETL_STOPPED' },
  );
  t.notOk(existsSync(path));
});

tap.test('a commit that was killed is not read, and the next write finishes it', async (t) => {
  const path = newPath();
  const other = newPath();
  await write(1, path);
  await write(2, other);
  const journal = {
    format_version: 1,
    moves: [['_temporary/etl-0a/new', basename(partIn(other))]],
    removals: [basename(partIn(path))],
  };
  file('_temporary/etl-0a/journal', JSON.stringify(journal), path);
  renameSync(partIn(other), join(path, '_temporary/etl-0a/new'));
  await t.rejects(job([input('parquet', path)]), { message: /under way, or was killed/ });
  await write(3, path, { mode: 'append' });
  t.strictSame(await stored(path), ['2', '3']);
});

tap.test('partitions', async (t) => {
  const rows = sql(
    "select * from values (1, 'a b', 7), (2, '../é=%', 7), (3, null, 8), (4, 'NULL', 8) t(n, kind, day)",
  );
  for (const format of ['parquet', 'json']) {
    const path = newPath('above=1');
    await job([rows, output(path, { format, 'partition-by': ['day', 'KIND'] })]);
    t.strictSame(filesIn(path).slice(1).map(dirname), [
      'day=7/kind=..%2Fé%3D%25',
      'day=7/kind=a b',
      'day=8/kind=NULL',
      'day=8/kind=__HIVE_DEFAULT_PARTITION__',
    ]);
    t.strictSame(await rowsOf([input(format, path), { name: 'filter', conditions: 'n <> 1' }]), [
      { n: 2, day: 7, kind: '../é=%' },
      { n: 4, day: 8, kind: 'NULL' },
      { n: 3, day: 8, kind: null },
    ]);
    t.strictSame(
      await linesOf([input(format, join(path, 'day=7'))]),
      ['1|a b', '2|../é=%'],
      'folders above the path are no columns',
    );
    const dynamic = output(
      path,
      { format, mode: 'overwrite', 'partition-by': ['day', 'kind'] },
      { partitionOverwriteMode: 'dynamic' },
    );
    await job([sql("select 9 n, 'a b' kind, 7 day"), dynamic]);
    t.strictSame(await linesOf([input(format, path), { name: 'select', select: 'n' }]), ['2', '3', '4', '9']);
  }
});

tap.test('no row is lost when a string has the same partition folder as NULL', async (t) => {
  const path = newPath();
  const rows = sql("select * from values (1, null), (2, ''), (3, '__HIVE_DEFAULT_PARTITION__') t(n, k)");
  await job([rows, output(path, { 'partition-by': ['k'] })]);
  t.strictSame(await linesOf([input('parquet', path)]), ['1|null', '2|null', '3|null']);
});

tap.test('paths may be remote', NEEDS_S3, async (t) => {
  const s3 = await startS3();
  t.teardown(s3.stop);
  Object.assign(process.env, s3.env);
  const path = 's3a://bucket/out';
  for (const format of ['parquet', 'csv']) {
    const keys = { format, mode: 'overwrite', 'partition-by': ['k'] };
    await job([sql("select 1 n, 'a b' k"), output(path, keys)]);
    await job([input(format, path), { name: 'select', select: '*, 2 more' }, output(path, keys)]);
    t.strictSame(await linesOf([input(format, path)]), ['1|2|a b']);
  }
  t.notMatch((await rowsOf([input('csv', path)])).summary.notices, '_SUCCESS');
  await t.rejects(write(1, path), { code: 'ETL_EXISTS' });
});

tap.test('few rows or none still give the files that were asked for', async (t) => {
  const path = newPath();
  await job([sql('select sum(1) n where false having false'), output(path, { partitions: 2 })]);
  t.strictSame([filesIn(path).length, await parquetTypes(path)], [3, { n: 'BIGINT' }]);
  const empty = newPath();
  mkdirSync(empty);
  await t.rejects(write(1, empty), { code: 'ETL_EXISTS' });
});

tap.test('a job that is larger than its memory limit spills', async (t) => {
  const wide = sql("select range % 400000 id, repeat('x', 200) || range pad from range(600000)");
  const count = { name: 'select', select: 'count(*), sum(id), min(length(pad))' };
  t.strictSame(
    await linesOf([wide, { name: 'dedup', cols: ['id'] }, count], { memoryLimit: 64e6 }).then(([line]) =>
      line.split('|', 2),
    ),
    ['400000', '79999800000'],
  );
});
