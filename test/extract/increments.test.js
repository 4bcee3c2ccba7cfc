import { cpSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import tap from 'tap';
import { WindowRows } from '../../dist/extract/window-rows.js';
import { connect } from '../support/clients.js';
import { command, file } from '../support/harness.js';
import { contentsOf, filesIn, tableIn } from '../support/parquet.js';
import { numbers } from '../support/tables.js';
import { BY_DATE, BY_ID, extractFile, FULL, onEachSource } from './support.js';

const NOON = "'2024-01-15 12:00:00'";
const foldersIn = (lake) => [
  ...new Set(filesIn(join(lake, 't')).map((path) => path.replace(/\/part-[^/]+\.parquet$/, ''))),
];

onEachSource(
  'rows that tie with the checkpoint arrive, once each',
  async (t, { create, add, run, ids, lake, checkpoint }) => {
    await create(`(1, '2023-12-31 23:59:59.999999'), (5, ${NOON}), (6, ${NOON}), (7, ${NOON})`);
    t.match(await run(BY_DATE, { pageSize: 2 }), { read: 4, loaded: 4, tables: { t: 4 } });
    t.same(foldersIn(lake), ['year=2023/month=12/day=31', 'year=2024/month=1/day=15']);
    const before = contentsOf(lake);
    t.match(await run(BY_DATE, { pageSize: 2 }), { read: 0 });
    t.strictSame(contentsOf(lake), before);
    await add(`(2, ${NOON})`);
    t.match(await run(BY_DATE, { pageSize: 2 }), { read: 1 });
    t.same(await ids(), [1, 2, 5, 6, 7]);
    t.hasStrict(checkpoint(), {
      table_name: 't',
      last_checkpoint: '2024-01-15 12:00:00',
      row_count: 5,
      format_version: 1,
    });
    t.same(readdirSync(lake), ['_checkpoints', 't']);
  },
);

for (const [name, tables] of Object.entries({ date: BY_DATE, id: BY_ID })) {
  onEachSource(
    `by ${name}, a row that commits late inside the window arrives once`,
    async (t, { source, create, run, ids }) => {
      await create(`(1, '2024-01-15 11:00:00'), (3, ${NOON})`);
      const slow = await connect(source);
      t.teardown(slow.close);
      await slow.query("BEGIN; INSERT INTO t VALUES (2, '2024-01-15 11:00:00')");
      t.match(await run(tables), { read: 2 });
      await slow.query('COMMIT');
      t.match([await run(tables), await run(tables)], [{ read: 1 }, { read: 0 }]);
      t.same(await ids(), [1, 2, 3]);
    },
  );
}

onEachSource(
  'the window ends at lookBack, or at lookBackRows without parting ties',
  async (t, { create, add, run, ids }) => {
    const tables = (more) => ({ t: { ...BY_DATE.t, lookBack: '10m', ...more } });
    await create(`(1, '2024-01-15 11:55:00'), (2, '2024-01-15 11:58:00'), (3, '2024-01-15 11:58:00'), (4, ${NOON})`);
    await run(tables());
    await add("(5, '2024-01-15 11:50:00'), (6, '2024-01-15 11:49:59.999999')");
    t.match(await run(tables({ lookBackRows: 2 })), { read: 1, notices: /starts at 2024-01-15 11:58:00/ });
    await add("(7, '2024-01-15 11:58:00')");
    await run(tables({ lookBack: '5d' }));
    t.same(await ids(), [1, 2, 3, 4, 5, 7], 'and a longer one doubles nothing');
  },
);

onEachSource(
  'a row from the future does not put the present behind the window',
  async (t, { create, add, run, ids }) => {
    await create("(1, '2999-01-01')");
    await run(BY_DATE);
    await add(`(2, '${new Date().toISOString().slice(0, 19).replace('T', ' ')}')`);
    await run(BY_DATE);
    t.same(await ids(), [1, 2]);
  },
);

onEachSource(
  'microseconds are told apart, whatever the time zone of each run',
  async (t, { source, sql, add, run, lake, kind }) => {
    const [type, zone] = kind === 'mysql' ? ['timestamp(6) NULL', ''] : ['timestamptz', '+00'];
    const row = (id) => `(${id}, '2024-01-15 23:30:00.00000${id}${zone}')`;
    await sql(`CREATE TABLE t (id int PRIMARY KEY, at ${type})`);
    const insert = (rows) =>
      kind === 'mysql' ? sql(`SET time_zone = '+00:00'; INSERT INTO t VALUES ${rows}`) : add(rows);
    await insert([1, 3].map(row));
    const words = ['extract', extractFile(source, BY_DATE), '--to', `parquet:${lake}`, '--json'];
    t.match(await command(words, { env: { TZ: 'Asia/Tokyo', PGTZ: 'Asia/Tokyo' } }), {
      status: 0,
      summary: { loaded: 2 },
    });
    await insert([2, 4].map(row));
    t.match(await run(BY_DATE), { read: 2 });
    const start = BigInt(Date.UTC(2024, 0, 15, 23, 30)) * 1000n;
    t.same((await tableIn(lake, 't')).map(({ at }) => at - start).sort(), [1n, 2n, 3n, 4n]);
    t.same(foldersIn(lake), ['year=2024/month=1/day=15']);
  },
);

onEachSource(
  'ids beyond 2^53 and below zero page and resume exactly',
  async (t, { create, add, run, lake, checkpoint }) => {
    await create('(-5, NULL), (-4, NULL)');
    await run(BY_ID, { pageSize: 1 });
    await add('(9007199254740992, NULL), (9007199254740993, NULL), (9007199254740995, NULL)');
    await run(BY_ID, { pageSize: 1 });
    await add('(9007199254740994, NULL)');
    await run(BY_ID, { pageSize: 1 });
    const wanted = ['-4', '-5', '9007199254740992', '9007199254740993', '9007199254740994', '9007199254740995'];
    t.same((await tableIn(lake, 't')).map(({ id }) => String(id)).sort(), wanted);
    t.equal(checkpoint().last_checkpoint, '9007199254740995');
  },
);

onEachSource(
  'a key of texts and several columns pages, and a row whose date moves comes again',
  async (t, { kind, sql, run, lake }) => {
    await sql(`CREATE TABLE t (year int, name varchar(9), at date, PRIMARY KEY (name, year));
    INSERT INTO t VALUES (1, 'a''', '2024-01-15'), (2, 'a''', '2024-01-15'), (1, 'B', '2024-01-15'), (1, ${kind === 'mysql' ? "'c\\\\\\t'" : "E'c\\\\\\t'"}, '2024-01-14')`);
    t.match(await run(BY_DATE, { pageSize: 1 }), { read: 4 });
    await sql("UPDATE t SET at = '2024-01-15' WHERE at = '2024-01-14'");
    t.match([await run(BY_DATE, { pageSize: 1 }), await run(BY_DATE)], [{ read: 1 }, { read: 0 }]);
    t.same((await tableIn(lake, 't')).map(({ name, year }) => name + year).sort(), [
      'B1',
      "a'1",
      "a'2",
      'c\\\t1',
      'c\\\t1',
    ]);
  },
);

onEachSource(
  'a checkpoint from another tool is a starting point',
  async (t, { create, add, run, ids, lake, checkpoint }) => {
    await create(`(1, '2024-01-15 11:59:00'), (3, ${NOON}), (4, '2024-01-15 12:00:00.5')`);
    const theirs = (last) =>
      file(
        '_checkpoints/t.json',
        `{"table_name": "t", "last_checkpoint": ${last}, "last_updated": "2024-01-16T01:00:00", "row_count": 2}`,
        lake,
      );
    for (const [tables, last] of [
      [BY_ID, '3'],
      [BY_ID, '"3"'],
      [BY_DATE, '"2024-01-15T21:00:00+09:00"'],
      [BY_DATE, '"2024-01-15T12:00:00"'],
    ]) {
      rmSync(join(lake, 't'), { recursive: true, force: true });
      theirs(last);
      await run(tables);
      t.same([await ids(), checkpoint().row_count], [[4], 3]);
    }
    await add(`(2, ${NOON})`);
    await run(BY_DATE);
    t.same(await ids(), [2, 4], 'from then on, ties arrive');
    theirs('"2024-13-01"');
    await t.rejects(run(BY_DATE), { code: 'ETL_SCHEMA', message: /"2024-13-01", which is no value of at/ });
    theirs('3, "format_version": 2');
    await t.rejects(run(BY_ID), { code: 'ETL_VERSION' });
    theirs('');
    await t.rejects(run(BY_ID), { code: 'ETL_STORAGE', message: /t.json: the file is damaged/ });
  },
);

onEachSource(
  'a checkpoint that is put back or removed doubles nothing, and deletes nothing',
  async (t, { create, add, run, ids, lake }) => {
    const [checkpoints, copy] = [join(lake, '_checkpoints'), join(lake, '_copy')];
    await create(`(1, ${NOON})`);
    await run(BY_ID);
    cpSync(checkpoints, copy, { recursive: true });
    await add(`(2, ${NOON})`);
    await run(BY_ID);
    cpSync(copy, checkpoints, { recursive: true });
    t.match(await run(BY_ID), { read: 1, notices: /superseded/ });
    t.same(await ids(), [1, 2]);
    rmSync(checkpoints, { recursive: true });
    t.match(await run(BY_ID), { read: 2 });
    t.same([await ids(), filesIn(join(lake, '_etl/superseded')).length], [[1, 2], 3]);

    await t.rejects(run(BY_DATE), { code: 'ETL_SCHEMA', hint: /--reload/ }, 'another cursor needs --reload');
    await run(BY_DATE, { reload: true });
    t.same([await ids(), foldersIn(lake)], [[1, 2], ['year=2024/month=1/day=15']]);
  },
  ['postgres'],
);

onEachSource('a full refresh replaces the data of any day', async (t, { create, sql, run, ids, lake, checkpoint }) => {
  await create(`(1, ${NOON}), (2, ${NOON})`);
  await run(FULL);
  renameSync(join(lake, 't', foldersIn(lake)[0]), join(lake, 't/load_date=2001-01-01'));
  await sql('UPDATE t SET id = 3 WHERE id = 1');
  await run(FULL);
  t.same(await ids(), [2, 3]);
  t.same(readdirSync(join(lake, 't')).length, 1);
  t.match(foldersIn(lake), [/^load_date=2(?!001)\d{3}-\d\d-\d\d$/]);
  t.hasStrict(checkpoint(), { last_checkpoint: null, row_count: 2 });
});

onEachSource('columns and where go to the source, and a new column is carried along', async (t, { sql, run, lake }) => {
  await sql(
    "CREATE TABLE t (id int PRIMARY KEY, a text, secret text); INSERT INTO t VALUES (1, '', 'x'), (2, 'b', 'y'), (3, NULL, 'x')",
  );
  const some = { strategy: 'full', from: 't', columns: ['A'], where: "secret = 'x' OR id < 0 -- why?" };
  await run({ ...BY_ID, some });
  t.strictSame(await tableIn(lake, 'some'), [{ a: '' }, { a: null }]);
  await sql("ALTER TABLE t ADD fresh int; INSERT INTO t VALUES (4, 'd', 'z', 7)");
  await run(BY_ID);
  t.strictSame((await tableIn(lake, 't')).at(-1), { id: 4, a: 'd', secret: 'z', fresh: 7 });
  await t.rejects(run({ some: { ...some, columns: ['secrt'] } }), { code: 'ETL_SCHEMA', hint: /secret/ });
  await t.rejects(run({ some: { ...some, where: 'nonsense' } }), { code: 'ETL_SOURCE', message: /^some: .*nonsense/ });
  await t.rejects(run({ absent: FULL.t }), { code: 'ETL_SOURCE', message: /^absent: / });
});

onEachSource('pages are of one snapshot, and files of a bounded size', async (t, { source, sql, run, lake, kind }) => {
  await sql(
    `CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t SELECT n, RPAD(CONCAT(n), 96, CONCAT(n * 7919, 'x')) FROM ${numbers(kind, 30_000)}`,
  );
  const writer = await connect(source);
  t.teardown(writer.close);
  let change;
  const onProgress = () =>
    (change ??= writer.query("UPDATE t SET v = 'later' WHERE id = 30000; DELETE FROM t WHERE id = 29999"));
  await run(BY_ID, { pageSize: 1000, settings: { fileMb: 1 }, onProgress });
  await change;
  const rows = await tableIn(lake, 't');
  t.same([rows.length, rows.every(({ id, v }, n) => id === n + 1 && v.length === 96)], [30_000, true]);
  t.equal(filesIn(join(lake, 't')).length, 3);
});

for (const days of [70, 210]) {
  onEachSource(
    `each of ${days} days gets one file, in whatever order they come`,
    async (t, { sql, run, lake }) => {
      const day = `n * 11 % ${days}`;
      await sql(
        `CREATE TABLE t (id int PRIMARY KEY, at date, day int); INSERT INTO t SELECT n, DATE '0999-12-01' + ${day}, ${day} FROM ${numbers('postgres', 2 * days)}`,
      );
      await run(BY_DATE);
      t.equal(filesIn(join(lake, 't')).length, days);
      t.equal((await tableIn(lake, 't')).length, 2 * days);
      t.same(
        (await tableIn(lake, 't/year=1000/month=2/day=8')).map(({ day }) => day),
        [69, 69],
      );
    },
    ['postgres'],
  );
}

onEachSource(
  'an index with a hidden column is not paged by',
  async (t, { sql, run, ids }) => {
    await sql(
      'CREATE TABLE t (id int, part int INVISIBLE DEFAULT 0, PRIMARY KEY (id, part)); INSERT INTO t (id, part) VALUES (1, 1), (1, 2), (2, 1)',
    );
    await run(FULL, { pageSize: 1 });
    t.same(await ids(), [1, 1, 2]);
  },
  ['mysql'],
);

onEachSource(
  'names that differ only in case are not mixed up',
  async (t, { sql, run, lake }) => {
    await sql('CREATE TABLE t (a int, "A" int); INSERT INTO t VALUES (1, 2)');
    await t.rejects(run(FULL), { code: 'ETL_SCHEMA', message: /only in case/ });
    await run({ t: { ...FULL.t, columns: 'A' } });
    t.strictSame(await tableIn(lake, 't'), [{ A: 2 }]);
  },
  ['postgres'],
);

tap.test('the recent rows are known again after being stored, and no others are', async (t) => {
  const key = fc.oneof(
    fc.integer({ min: -9, max: 30 }).map(String),
    fc.constantFrom('007', '-0', 'a', '1\t2', '9007199254740993'),
  );
  const row = fc.tuple(fc.constantFrom('x', 'y'), key);
  const property = fc.property(
    fc.uniqueArray(row, { selector: String, maxLength: 60 }),
    fc.array(row),
    (added, asked) => {
      const recent = new WindowRows();
      for (const each of added) recent.add(...each);
      const restored = new WindowRows(JSON.parse(JSON.stringify(recent.stored())));
      return [...added, ...asked].every(
        (each) => restored.has(...each) === added.some((one) => `${one}` === `${each}`),
      );
    },
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 7 }));
});
