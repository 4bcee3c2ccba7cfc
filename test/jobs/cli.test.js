import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import tap from 'tap';
import { runJob } from '../../dist/jobs/job.js';
import { command, file, folder, ROOT } from '../support/harness.js';
import { filesIn, lines, newPath, parquetRows, partIn, select } from './support.js';

const DAILY = `etl = {
  operators = [
    { name = "input", path = "in/day="\${date}, format = "csv", options = [{ key = "mode", value = \${MODE} }] }
    { name = "filter", conditions = "_c1 > 1" }
    { name = "output", path = "out/"\${date}, partitions = \${partition} } # one file
  ]
}`;

tap.test('job, --explain and validate, with variables and relative paths', async (t) => {
  const cwd = folder();
  file('jobs/daily.conf', DAILY, cwd);
  file('in/day=20240115/a.csv', 'a,1\nb,2\nc\n', cwd);
  const run = (...words) =>
    command([...words, 'jobs/daily.conf', '-Ddate=20240115', '-D', 'partition=1'], {
      cwd,
      env: { MODE: 'DROPMALFORMED' },
    });

  const [valid, unset, explained] = await Promise.all([
    run('validate'),
    command(['validate', 'jobs/daily.conf'], { cwd }),
    run('job', '--explain'),
  ]);
  t.match(valid, { status: 0, stdout: /is valid. Its operators are: input, filter, output/ });
  t.match(unset, { status: 2, stderr: /line 3: operator 1: the variable date is not set/ });
  t.match(explained, { status: 0, stdout: /operator 2 \(filter\): conditions = _c1 > 1\n.*out\/20240115[^]*SEQ_SCAN/ });
  t.notOk(existsSync(join(cwd, 'out')));

  const done = await run('job', '--json', '--memory-limit', '200MB');
  t.match(done, {
    status: 3,
    stderr: /a.csv line 3/,
    summary: { outputs: [{ name: 'out/20240115', rows: 1 }], rejected: 1 },
  });
  t.strictSame(await parquetRows(join(cwd, 'out/20240115')), [{ _c0: 'b', _c1: '2' }]);
});

tap.test('sql prints a table, or JSON Lines', async (t) => {
  const query = "select year, count(*) as films from 'samples/movies.xml' group by 1 order by 1 limit 2";
  const [table, json, wrong] = await Promise.all([
    command(['sql', `${query}; select chr(27) as "escape", null as nothing`], { cwd: ROOT }),
    command(['sql', '--json', '-'], { cwd: ROOT, input: query }),
    command(['sql', 'select yaer from (select 1 as year)']),
  ]);
  t.equal(table.stdout, 'year  films\n1998      2\n2007      1\nescape  nothing\n\\u{1b}  NULL\n');
  t.equal(json.stdout, '{"year":1998,"films":2}\n{"year":2007,"films":1}\n');
  t.match(wrong, { status: 2, stderr: /"yaer" not found[^]*"year" \[ETL_SQL\]/ });
});

tap.test('the examples', async (t) => {
  process.chdir(ROOT);
  const out = newPath();
  await runJob('pipelines/genres.conf', { variables: { out } });
  t.match(readFileSync(partIn(join(out, 'summary')), 'utf8'), /^genre,films,since\n[^]*Drama,\d,1998\n/);
  t.ok(filesIn(out).includes('by-genre/genre=Mystery/part-00000.parquet'));

  const register = newPath();
  const [, start] = /sql "(.*)"/.exec(readFileSync('pipelines/supplier-ids.conf', 'utf8'));
  await select(start.replace("'suppliers'", `'${register}'`));
  for (const names of ['Zed', 'Abe\nZed']) {
    await runJob('pipelines/supplier-ids.conf', {
      variables: { register, file: file('in.csv', `supplier\n${names}\n`) },
    });
  }
  t.strictSame(lines(await parquetRows(register)), ['Abe|2', 'Zed|1']);
});
