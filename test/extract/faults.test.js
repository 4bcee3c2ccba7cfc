import { cpSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import tap from 'tap';
import { readExtraction } from '../../dist/extract/extract-file.js';
import { startProxy } from '../faults/proxy.js';
import { crashAfter } from '../support/crashing-store.js';
import { emptyDatabase, file, folder, FULL_ONLY, needs, ROOT, skipFileWithout } from '../support/harness.js';
import { rowsOf } from '../support/loading.js';
import { contentsOf, filesIn } from '../support/parquet.js';
import { numbers } from '../support/tables.js';
import { bench, BY_DATE, BY_ID, extractFile, FULL, onEachSource } from './support.js';

await skipFileWithout(FULL_ONLY);

onEachSource(
  'a table that breaks a rule stops the run before anything is published',
  async (t, { sql, run, lake, kind }) => {
    await sql(`CREATE TABLE t (id int, at date, v text); INSERT INTO t VALUES (1, '2020-01-01', 'a'), (2, '2024-01-15', 'b');
    CREATE TABLE other (id int); INSERT INTO other VALUES (1)`);
    const tables = { other: FULL.t, t: { ...BY_DATE.t, key: 'id', notNull: 'v' } };
    await run(tables);
    const before = contentsOf(lake);
    const cases = [
      [
        "(NULL, '2024-01-16', 'c')",
        /table t .* primary key \(id\) is not null. Examples: id = NULL, at = "2024-01-16"/,
      ],
      ["(1, '2024-01-16', 'c')", /table t .* primary key \(id\) is not duplicated. Examples: id = 1\./],
      ["(3, NULL, 'c'), (4, NULL, 'c')", /table t .* at is not null.*id = 3.*id = 4/],
      ["(5, '2024-01-16', NULL)", /table t .* v is not null. Examples: id = 5/],
      ...(kind === 'mysql' ? ['0000-00-00', '2025-00-15', '2025-01-00'] : ['infinity', '-infinity']).map((date) => [
        `(6, '${date}', 'c')`,
        /real date.*id = 6/,
      ]),
    ];
    for (const [rows, message] of cases) {
      await sql(`INSERT INTO t VALUES ${rows}`);
      await t.rejects(run(tables), { code: 'ETL_INVALID', message });
      await sql("DELETE FROM t WHERE v = 'c' OR v IS NULL");
    }
    await sql("DELETE FROM other; INSERT INTO t VALUES (7, '2024-02-01', 'g')");
    await t.rejects(run(tables), { code: 'ETL_INVALID', message: /table other .* more than zero rows/ });
    t.strictSame(contentsOf(lake), before);
    t.match(
      await run({ empty: { strategy: 'id', from: 'other', key: 'id' } }),
      { read: 0 },
      'zero is fine for an increment',
    );
  },
);

for (const [name, tables] of Object.entries({ 'an increment': BY_DATE, 'a refresh': FULL })) {
  onEachSource(
    `after a crash at any step of ${name}, the next run leaves each row once`,
    async (t, { create, add, run, ids, lake }) => {
      await create("(1, '2024-01-15')");
      await run(tables);
      const start = folder();
      cpSync(lake, start, { recursive: true });
      await add("(2, '2024-01-15'), (3, '2024-01-16')");
      let steps = 0;
      for (let done = false; !done; steps++) {
        rmSync(lake, { recursive: true });
        cpSync(start, lake, { recursive: true });
        done = await crashAfter(steps, () => run(tables));
        if (steps < 2) t.same(await ids(), [1], 'before the commit, the previous data is there');
        await run(tables);
        t.same([await ids(), filesIn(join(lake, '_etl'))], [[1, 2, 3], []]);
      }
      t.ok(steps > 6);
    },
    ['postgres'],
  );
}

onEachSource('a connection that is lost in mid-table fails the run or is retried', async (t, { source, sql, kind }) => {
  await sql(
    `CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t SELECT n, REPEAT('x', 1000) FROM ${numbers(kind, 4000)}`,
  );
  let cuts = 0;
  const proxy = await startProxy(source, (message) =>
    /> \(?'?3000/.test(message) && cuts-- > 0 ? 'reply' : undefined,
  );
  t.teardown(proxy.close);
  const { run, ids, lake } = bench(proxy.url, kind);
  const options = { pageSize: 500, settings: { fileMb: 1 } };
  cuts = 1;
  await t.rejects(run(BY_ID, { ...options, retrySeconds: 0 }), { code: 'ETL_CONNECTION' });
  t.same(filesIn(lake), []);
  cuts = 2;
  t.match(await run(BY_ID, options), { read: 4000, notices: /Trying again/ });
  t.ok((await ids()).every((id, n, all) => id === n + 1 && all.length === 4000));
});

onEachSource(
  'a session that is killed, or a run that is stopped, in mid-statement publishes nothing',
  async (t, { sql, run, lake, kind }) => {
    // More than the sockets hold, so that the statement is still under way.
    await sql(`CREATE TABLE n AS SELECT n FROM ${numbers(kind, 7000)};
      CREATE VIEW t AS SELECT a.n AS id, REPEAT('x', 1000) AS v FROM n a, n b`);
    const stop = new AbortController();
    await t.rejects(run(FULL, { signal: stop.signal, onProgress: () => stop.abort() }), { code: 'ETL_STOPPED' });
    const kill = async () => {
      if (kind === 'postgres')
        return sql(
          "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'COPY%'",
        );
      for (const [id] of await sql(
        "SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND info LIKE 'SELECT `id`%'",
      )) {
        await sql(`KILL ${id}`).catch(() => {});
      }
    };
    let killed;
    await t.rejects(run(FULL, { retrySeconds: 0, onProgress: () => (killed ??= kill()) }), { code: 'ETL_CONNECTION' });
    await killed;
    t.same(filesIn(lake), []);
  },
);

onEachSource(
  'tables that end together take turns on the connection that holds their locks',
  async (t, { sql, run }) => {
    const warnings = t.capture(process, 'emitWarning');
    await sql('CREATE TABLE t (id int PRIMARY KEY)');
    const tables = Object.fromEntries([...'abcdefgh'].map((name) => [name, { ...BY_ID.t, from: 't' }]));
    await run(tables, { concurrency: 8 });
    t.same(warnings.args(), []);
  },
  ['postgres'],
);

onEachSource(
  'a run removes the temporary files that a killed one has left for its table',
  async (t, { create, run }) => {
    await create("(1, '2024-01-15')");
    const temporary = folder();
    const usual = tmpdir();
    process.env.TMPDIR = temporary;
    t.teardown(() => (process.env.TMPDIR = usual));
    let seen;
    await run(FULL, { onProgress: () => (seen = readdirSync(temporary)) });
    t.equal(seen.length, 1);
    file('0.tsv', 'rows', join(temporary, seen[0]));
    await run({ other: { ...FULL.t, from: 't' } });
    t.same(readdirSync(temporary), seen);
    await run(FULL);
    t.same(readdirSync(temporary), []);
  },
  ['postgres'],
);

onEachSource(
  'a value that a database refuses is blamed on its table, which has no lines',
  async (t, { sql, run }) => {
    await sql("CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'a\\0b')");
    const refusal = { code: 'ETL_REFUSED', message: /^t: /, hint: /asText/ };
    await t.rejects(run(BY_ID, { to: await emptyDatabase('postgres') }), refusal);
  },
  needs('postgres').skip ? [] : ['mysql'],
);

onEachSource('two runs at once take turns', async (t, { create, run, ids }) => {
  await create("(1, '2024-01-15'), (2, '2024-01-15')");
  const summaries = await Promise.all([run(BY_ID), run(BY_ID)]);
  t.same(
    [summaries.map(({ read }) => read).sort(), await ids()],
    [
      [0, 2],
      [1, 2],
    ],
  );
});

onEachSource(
  'in a database, a run that fails has not moved the checkpoint or lost the previous data',
  async (t, { source, sql, kind }) => {
    const to = await emptyDatabase('postgres');
    await sql(`CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t VALUES (0, 'first')`);
    let cutting = false;
    const proxy = await startProxy(to, (message) =>
      cutting && /_etl_ranges.*VALUES[^]*last_checkpoint/.test(message) ? 'request' : undefined,
    );
    t.teardown(proxy.close);
    const { run } = bench(source, kind);
    const tables = { ...BY_ID, whole: { ...FULL.t, from: 't' } };
    const options = { to: proxy.url, retrySeconds: 0 };
    await run(tables, options);
    await sql(`INSERT INTO t SELECT n, REPEAT('x', 1000) FROM ${numbers(kind, 10_000)}`);
    cutting = true;
    for (const [name, table] of Object.entries(tables))
      await t.rejects(run({ [name]: table }, options), { code: 'ETL_CONNECTION' });
    t.same(await rowsOf(to, 'whole'), ['0|first']);
    t.notSame(await rowsOf(to, 'SELECT COUNT(*) FROM t'), ['1'], 'some batches were committed');
    cutting = false;
    t.match(
      [await run(tables, options), await run(BY_ID, options)],
      [{ tables: { t: 10_000, whole: 10_001 } }, { read: 0 }],
    );
    for (const name of Object.keys(tables))
      t.same(await rowsOf(to, `SELECT COUNT(*), COUNT(DISTINCT id) FROM ${name}`), ['10001|10001']);
    await t.rejects(run(FULL, { to: source }), { code: 'ETL_USAGE', message: /the source itself/ });
  },
  needs('postgres').skip ? [] : ['mysql'],
);

tap.test('mistakes in the file are named with their line', async (t) => {
  const cases = [
    ['t: { strategy: ful }', /line 3: tables.t.strategy: "ful" is not allowed/],
    ['t: { strategy: date }', /tables.t.cursor: this key is missing/],
    ['t: { strategy: date, cursor: a, lookBack: 5 }', /a time such as/],
    ['t: { strategy: id, lookBack: 5m }', /a number of ids/],
    ['t: { strategy: full, cursor: a }', /a full refresh has none/],
    ['t: { strategy: full, notnull: a }', /"notnull" is not a known key/],
    ['t: { strategy: full, where: "${NOT_SET}" }', /NOT_SET is not set/],
    ['../t: { strategy: full }', /cannot be the name of a folder/],
    ['_checkpoints: { strategy: full }', /cannot be the name of a folder/],
  ];
  for (const [table, message] of cases) {
    await t.rejects(readExtraction(file('x.yaml', `source: mysql\ntables:\n  ${table}\n`), {}), {
      code: 'ETL_PIPELINE',
      message,
    });
  }
  await t.rejects(readExtraction(extractFile('oracle://u:hunter2@h/d', FULL)), {
    message: /^(?!.*hunter2).*no database/,
  });
  const [, example] = /```yaml\n([^`]*)```/.exec(readFileSync(join(ROOT, 'docs/extract.md'), 'utf8'));
  await t.resolves(readExtraction(file('x.yaml', example), { DB_PASSWORD: 'x' }), 'the manual’s example is valid');
});
