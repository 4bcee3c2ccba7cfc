import { randomUUID } from 'node:crypto';
import { query } from '../../support/clients.js';
import { countOf, FILMS, ITEMS, loadInto, LOG, rejectedIn, rowsOf, times } from '../../support/loading.js';

const SERVERS = { kinds: ['postgres', 'mysql'] };
const texts = (...names) => Object.fromEntries(names.map((name) => [name, {}]));
const keyed = (...names) => ({ items: { key: 'id', columns: { id: { type: 'integer' }, ...texts(...names) } } });

/** Makes the database refuse a row of `items` whose v is "bad", in a way that no precheck can see. */
function refusingTrigger(kind) {
  if (kind === 'mysql') {
    const body =
      "IF NEW.v = 'bad' THEN SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'not this', MYSQL_ERRNO = 30001; END IF";
    return `CREATE TRIGGER picky BEFORE INSERT ON items FOR EACH ROW ${body}`;
  }
  return `CREATE FUNCTION picky() RETURNS trigger LANGUAGE plpgsql AS
      $$ BEGIN IF NEW.v = 'bad' THEN RAISE 'not this'; END IF; RETURN NEW; END $$;
    CREATE TRIGGER picky BEFORE INSERT ON items FOR EACH ROW EXECUTE FUNCTION picky()`;
}

export function userTableCases(test) {
  for (const write of ['upsert', 'overwrite']) {
    test(`${write} rejects exactly the records that types and constraints refuse`, async (t, to) => {
      await query(
        to,
        `CREATE TABLE parents (id int PRIMARY KEY); INSERT INTO parents VALUES (1);
         CREATE TABLE items (id int PRIMARY KEY, n int CHECK (n > 0), s varchar(3) CHECK (length(s) < 4), d date,
           m decimal(4, 1), must int NOT NULL, filled int NOT NULL DEFAULT 7, u int UNIQUE, p int, other int DEFAULT 9,
           FOREIGN KEY (p) REFERENCES parents (id))`,
      );
      const good = { n: 1, s: 'abc', d: '2024-02-29', m: '1.5', must: 1, filled: 1, p: 1 };
      const faults = [
        ...[{ n: 'abc' }, { n: '1.5' }, { n: '3000000000' }, { n: -1 }, { s: 'toolong' }, { d: '2024-02-30' }],
        ...[{ m: '1.25' }, { must: null }, { filled: null }, { u: 0 }, { p: 2 }, { p: 3 }],
      ];
      const records = faults.flatMap((fault, n) => [
        { ...good, id: 2 * n, u: n },
        { ...good, id: 2 * n + 1, ...fault },
      ]);
      await loadInto(to, keyed('n', 's', 'd', 'm', 'must', 'filled', 'u', 'p'), records, { write });
      t.same(
        await rejectedIn(to),
        times(faults.length, (n) => 2 * n + 1),
      );
      t.same(
        await rowsOf(to, 'items'),
        times(faults.length, (n) => `${2 * n}|1|abc|2024-02-29|1.5|1|1|${n}|1|9`).sort(),
      );
    });
  }

  test('strings go into columns of other types only where nothing is lost', async (t, to, kind, database) => {
    const stamp = kind === 'mysql' ? 'datetime(3)' : 'timestamp(3)';
    const uuid = database === 'mysql' ? 'varchar(36) CHECK (IS_UUID(u))' : 'uuid';
    await query(to, `CREATE TABLE items (id int PRIMARY KEY, d date, s ${stamp}, f double precision, u ${uuid})`);
    const good = [
      { d: '2000-02-29' },
      { s: '2024-01-31 10:00:00.250' },
      { f: '-1.5e3' },
      { u: randomUUID() },
      { d: '', f: '' },
    ];
    const bad = [
      ...['1900-02-29', '2024-13-01', '2024-01-00', '2024-01-01 10:00:00', 'today'].map((d) => ({ d })),
      ...['2024-04-31 10:00:00', '2024-01-01 10:00:00+02:00', '2024-01-01 25:00:00'].map((s) => ({ s })),
      ...[{ f: '1,5' }, { u: 'abc' }],
    ];
    await loadInto(
      to,
      keyed('d', 's', 'f', 'u'),
      [...good, ...bad].map((record, id) => ({ id, ...record })),
    );
    t.same(
      await rejectedIn(to),
      times(bad.length, (n) => good.length + n),
    );
  });

  test('a second unique index never turns an upsert onto another row', async (t, to) => {
    await query(
      to,
      "CREATE TABLE items (id int PRIMARY KEY, v varchar(9) UNIQUE); INSERT INTO items VALUES (1, 'a'), (2, 'b')",
    );
    await loadInto(to, ITEMS, [
      { id: 1, v: 'a' },
      { id: 3, v: 'b' },
      { id: 1, v: 'b' },
      { id: 4, v: 'd' },
    ]);
    t.same(
      [await rowsOf(to, 'items'), await rejectedIn(to)],
      [
        ['1|a', '2|b', '4|d'],
        [1, 2],
      ],
    );
  });

  test(
    'nor does a unique index on a generated column',
    async (t, to) => {
      await query(
        to,
        `CREATE TABLE items (id int PRIMARY KEY, v varchar(9), g varchar(9) GENERATED ALWAYS AS (lower(v)) STORED UNIQUE);
         INSERT INTO items (id, v) VALUES (1, 'a')`,
      );
      await loadInto(to, ITEMS, [
        { id: 2, v: 'A' },
        { id: 3, v: 'c' },
      ]);
      t.same([await rowsOf(to, 'items'), await rejectedIn(to)], [['1|a|a', '3|c|c'], [0]]);
    },
    SERVERS,
  );

  for (const batchSize of [1, 100]) {
    test(`a unique value is free once its holder is refused or has moved on, in batches of ${batchSize}`, async (t, to) => {
      await query(
        to,
        `CREATE TABLE items (id int PRIMARY KEY, a int UNIQUE, b int UNIQUE); INSERT INTO items VALUES (1, 10, NULL);
         CREATE TABLE notes (id int, c int CHECK (c > 0))`,
      );
      const tables = { ...keyed('a', 'b'), notes: { each: 'c', columns: { id: { references: 'items.id' }, c: '.' } } };
      const records = [
        ...[
          { id: 2, a: 20, c: -1 },
          { id: 3, a: 20 },
        ],
        ...[
          { id: 4, a: 40, b: 1 },
          { id: 5, a: 50, b: 1 },
          { id: 6, a: 50, b: 2 },
        ],
        ...[
          { id: 1, a: 11 },
          { id: 7, a: 10 },
        ],
        ...[
          { id: 8, a: 80 },
          { id: 8, a: 81 },
          { id: 9, a: 80 },
        ],
      ];
      await loadInto(to, tables, records, { batchSize });
      t.same(await rejectedIn(to), [0, 3]);
      t.same(await rowsOf(to, 'SELECT id, a FROM items'), ['1|11', '3|20', '4|40', '6|50', '7|10', '8|81', '9|80']);
    });

    test(`a refused record leaves no row, yet a later one gets the rows they share, in batches of ${batchSize}`, async (t, to) => {
      await query(to, "CREATE TABLE films (id int PRIMARY KEY, v varchar(9) CHECK (v <> 'bad'))");
      const records = [
        { id: 1, v: 'bad', star: ['shared', 'own'], tag: ['shared', 'own'] },
        { id: 2, v: 'ok', star: 'shared', tag: 'shared' },
        { id: 1, v: 'bad', star: ['shared', 'own'], tag: ['shared', 'own'] },
      ];
      t.match(await loadInto(to, FILMS, records, { batchSize }), { loaded: 1, rejected: 2 });
      t.same([await rowsOf(to, 'stars'), await rowsOf(to, 'casts')], [['shared'], ['2|shared']]);
      t.same(await rowsOf(to, 'SELECT name FROM labels'), ['shared']);
    });
  }

  test('children that are being replaced do not hold their unique values against their successors', async (t, to) => {
    await query(to, 'CREATE TABLE notes (id int, c int CHECK (c > 0), UNIQUE (id, c))');
    const tables = { ...ITEMS, notes: { each: 'c', columns: { id: { references: 'items.id' }, c: '.' } } };
    await loadInto(to, tables, [{ id: 1, c: [1, 2] }]);
    await loadInto(to, tables, [
      { id: 2, c: -1 },
      { id: 1, c: [2, 3] },
      { id: 1, c: [2, 4] },
      { id: 3, c: [5, 5] },
    ]);
    t.same(
      [await rowsOf(to, 'notes'), await rejectedIn(to)],
      [
        ['1|2', '1|4'],
        [0, 3],
      ],
    );
  });

  test('where the first version wins, a later one neither takes a unique value nor is refused for it', async (t, to) => {
    await query(to, "CREATE TABLE items (id int PRIMARY KEY, v varchar(9) UNIQUE); INSERT INTO items VALUES (1, 'a')");
    const records = [
      { id: 2, v: 'a' },
      { id: 1, v: 'b' },
      { id: 3, v: 'b' },
      { id: 3, v: 'a' },
    ];
    await loadInto(to, { items: { ...ITEMS.items, keep: 'first' } }, records);
    t.same([await rowsOf(to, 'items'), await rejectedIn(to)], [['1|a', '3|b'], [0]]);
  });

  test('a bad version of a key is rejected even if a good one follows in its batch', async (t, to) => {
    await query(to, "CREATE TABLE items (id int PRIMARY KEY, v varchar(9) CHECK (v <> 'bad'))");
    await loadInto(
      to,
      ITEMS,
      ['a', 'bad', 'c'].map((v) => ({ id: 1, v })),
    );
    t.same([await rowsOf(to, 'items'), await rejectedIn(to)], [['1|c'], [1]]);
  });

  test(
    'a record that a precheck refuses leaves no row in a new table, also where batches overlap',
    async (t, to) => {
      await query(to, "CREATE TABLE items (id int PRIMARY KEY, v varchar(9) CHECK (v <> 'bad'))");
      const records = times(100, (n) => ({ id: n % 5, v: n % 10 === 7 ? 'bad' : `v${n}` }));
      t.match(await loadInto(to, { ...ITEMS, ...LOG }, records, { batchSize: 10 }), { loaded: 90, rejected: 10 });
      t.same([await countOf(to, 'log'), await countOf(to, "log WHERE v = 'bad'")], [90, 0]);
    },
    SERVERS,
  );

  test(
    'a trigger’s refusal costs one record, and frees its unique value',
    async (t, to, kind) => {
      await query(to, `CREATE TABLE items (id int PRIMARY KEY, v varchar(9), u int UNIQUE); ${refusingTrigger(kind)}`);
      await loadInto(to, keyed('v', 'u'), [
        { id: 1, v: 'bad', u: 1 },
        { id: 2, v: 'b', u: 1 },
        { id: 3, v: 'c', u: 1 },
      ]);
      t.same([await rowsOf(to, 'items'), await rejectedIn(to)], [['2|b|1'], [0, 2]]);
      t.match(await rowsOf(to, 'SELECT reason FROM _etl_rejects WHERE line = 2'), [/not this/]);
    },
    SERVERS,
  );

  test(
    'a deferred foreign key refuses its record alone',
    async (t, to) => {
      await query(to, 'CREATE TABLE items (id int PRIMARY KEY, p int REFERENCES items DEFERRABLE INITIALLY DEFERRED)');
      await loadInto(to, keyed('p'), [{ id: 1 }, { id: 2, p: 9 }, { id: 3, p: 1 }]);
      t.same([await rowsOf(to, 'items'), await rejectedIn(to)], [['1|NULL', '3|1'], [1]]);
    },
    { kinds: ['postgres'] },
  );

  test('a reference to a table outside the pipeline is checked', async (t, to) => {
    await query(to, 'CREATE TABLE parents (id int PRIMARY KEY); INSERT INTO parents VALUES (0), (1)');
    const tables = { kids: { columns: { p: { path: 'p', type: 'integer', references: 'parents.id' } } } };
    await loadInto(
      to,
      tables,
      times(10, (n) => ({ p: n % 3 })),
    );
    t.same([await countOf(to, 'kids'), await rejectedIn(to)], [7, [2, 5, 8]]);
  });

  test('overwrite keeps a user’s related tables and the views on them', async (t, to, kind) => {
    const link = kind === 'duckdb' ? '' : ', FOREIGN KEY (id) REFERENCES items (id)';
    await query(
      to,
      `CREATE TABLE items (id int PRIMARY KEY, v text); CREATE TABLE notes (id int, c text${link});
       INSERT INTO items VALUES (1, 'old'), (5, 'old'); INSERT INTO notes VALUES (1, 'old');
       CREATE VIEW joined AS SELECT v, c FROM items LEFT JOIN notes USING (id)`,
    );
    const tables = { ...ITEMS, notes: { each: 'c', columns: { id: { references: 'items.id' }, c: '.' } } };
    await loadInto(to, tables, [{ id: 1, v: 'a', c: 'b' }], { write: 'overwrite' });
    t.same(await rowsOf(to, 'joined'), ['a|b']);
  });

  test('a table that cannot take the rows is named before anything is written', async (t, to) => {
    await query(to, 'CREATE TABLE items (id int, vv text, must int NOT NULL)');
    await t.rejects(loadInto(to, ITEMS, [{ id: 1 }]), { code: 'ETL_SCHEMA', message: /no column "v"/ });
    await t.rejects(loadInto(to, keyed('vv'), [{ id: 1 }]), { code: 'ETL_SCHEMA', message: /items.must is NOT NULL/ });
  });

  test(
    'a collation that merges keys gets a warning',
    async (t, to) => {
      await query(to, 'CREATE TABLE k (id varchar(9) COLLATE utf8mb4_general_ci PRIMARY KEY, v text)');
      const summary = await loadInto(to, { k: { key: 'id', columns: texts('id', 'v') } }, [
        { id: 'abc', v: 1 },
        { id: 'ABC', v: 2 },
      ]);
      t.match(summary, { rejected: 0, notices: /k\.id has the collation utf8mb4_general_ci/ });
      t.same(await rowsOf(to, 'k'), ['abc|2']);
    },
    { kinds: ['mysql'] },
  );

  test(
    'many bisection steps in one batch do not pile up locks',
    async (t, to, kind) => {
      await query(
        to,
        "CREATE FUNCTION locks() RETURNS bigint LANGUAGE sql AS 'SELECT COUNT(*) FROM pg_locks WHERE pid = pg_backend_pid()'",
      );
      await query(to, `CREATE TABLE items (id int, v text CHECK (locks() < 50)); ${refusingTrigger(kind)}`);
      const records = times(60, (id) => ({ id, v: id % 2 ? 'bad' : 'ok' }));
      t.match(await loadInto(to, ITEMS, records), { loaded: 30, rejected: 30 });
    },
    { kinds: ['postgres'] },
  );
}
