// Loads into tables that the user has changed, or that the database refuses to change.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import tap from 'tap';
import { replay } from '../../dist/index.js';
import { PASSWORD, query } from '../support/clients.js';
import { command, file, folder, FULL_ONLY, onEachDatabase } from '../support/harness.js';
import { countOf, FILMS, inputOf, loadInto, rowsOf, times } from '../support/loading.js';
import { SERVERS } from '../support/sessions.js';
import { dump } from '../support/tables.js';
import { infer } from './support.js';

const ON_SERVERS = { ...SERVERS, ...FULL_ONLY };
const TAGS = 'SELECT id, value FROM r JOIN r__tag t ON t._parent_id = r._id';
const tagged = (id) => inputOf([{ id, tag: [`${id}a`, `${id}b`] }, { id: id + 1 }]);

const csv = (to, text, options) => infer(to, file('t.csv', text), options);
const columnsOf = async (to, table) => (await dump(to))[table].columns;
const unchecked = (kind, sql) => (kind === 'mysql' ? `SET foreign_key_checks = 0; ${sql}` : sql);
const dropTable = (to, kind, table) => query(to, unchecked(kind, `DROP TABLE ${table} CASCADE`));

/** Keeps the column from becoming text. Returns the statement that removes the obstacle. */
async function obstruct(to, kind, column) {
  const name = `o_${column}`;
  if (kind === 'postgres') await query(to, `CREATE VIEW ${name} AS SELECT ${column} FROM t`);
  else await query(to, `CREATE INDEX ${name} ON t (${column})`);
  return { postgres: `DROP VIEW ${name}`, mysql: `DROP INDEX ${name} ON t`, duckdb: `DROP INDEX ${name}` }[kind];
}

// MariaDB shortens an index by itself.
const REFUSING = { databases: ['postgres', 'mysql', 'duckdb'], ...FULL_ONLY };

onEachDatabase(
  'a refused widening costs only the records that needed it, and is forgotten',
  async (t, to, kind) => {
    await csv(to, 'id,zip,day,paid,sum\n1,10115,31/01/2024,yes,"1,200.50"\n2,NULL,01/02/2024,no,3.25\n');
    const removals = [];
    for (const column of ['zip', 'day', 'paid', 'sum']) removals.push(await obstruct(to, kind, column));
    const lines = [
      '3,01067,,,',
      '4,,soon,,',
      '5,,,maybe,',
      '6,,,,lots',
      '7,NULL,03/02/2024,no,"2,000.75"',
      '8,20095,,,',
    ];
    t.match(await csv(to, `id,zip,day,paid,sum\n${lines.join('\n')}\n`), { loaded: 2, rejected: 4 });
    const [reason] = await rowsOf(to, 'SELECT reason FROM _etl_rejects');
    t.match(reason, /^"01067" does not fit t.zip, which is bigint and cannot be widened: .* rejects replay\.$/i);
    t.match(await replay({ to }), { loaded: 0, rejected: 4 });

    for (const sql of removals) await query(to, sql);
    t.match(await csv(to, 'id,zip,day,paid,sum\n9,5,04/02/2024,,\n'), { loaded: 1 });
    t.same(await rowsOf(to, 'SELECT id, zip + 1, day, sum FROM t WHERE id > 6'), [
      '7|NULL|2024-02-03|2000.75',
      '8|20096|NULL|NULL',
      '9|6|2024-02-04|NULL',
    ]);
    t.match(await replay({ to }), { loaded: 4, rejected: 0 });
    t.same(await rowsOf(to, 'SELECT id, zip, day, paid FROM t WHERE id IN (3, 4, 5, 7)'), [
      '3|01067|NULL|NULL',
      '4|NULL|soon|NULL',
      '5|NULL|NULL|maybe',
      '7|NULL|03/02/2024|no',
    ]);
  },
  REFUSING,
);

onEachDatabase(
  'a refusal in the middle of a keyed load leaves the other changes alone',
  async (t, to, kind) => {
    await csv(to, 'id,n\n0,0\n', { key: 'id' });
    const removal = await obstruct(to, kind, 'n');
    const pad = 'x'.repeat(1000);
    const records = times(3000, (id) =>
      JSON.stringify(id === 2500 ? { id, n: 'n/a' } : { id, n: id, [id > 2000 ? 'late' : 'pad']: pad }),
    );
    t.match(await infer(to, file('t.jsonl', records.join('\n')), { batchSize: 400 }), { loaded: 2999, rejected: 1 });
    t.same(await rowsOf(to, 'SELECT COUNT(*), SUM(n - id), COUNT(late) FROM t'), ['2999|0|998']);
    t.match(await csv(to, 'id,n\n1,5\n2,x\n', { write: 'overwrite' }), { loaded: 1, rejected: 1 });
    await query(to, removal);
    await replay({ to });
    t.same(await rowsOf(to, 'SELECT id, n FROM t'), ['1|5', '2|x']);
  },
  REFUSING,
);

onEachDatabase(
  'a user who may only write loads the records that need no new column or table',
  async (t, to, kind) => {
    await infer(to, inputOf([{ id: 1, tag: 'a' }, { id: 2 }]));
    const url = new URL(to);
    url.username = `w${randomUUID().slice(0, 8)}`;
    const rights = 'SELECT, INSERT, UPDATE, DELETE';
    await query(
      to,
      kind === 'postgres'
        ? `CREATE USER ${url.username} PASSWORD '${PASSWORD}'; GRANT ${rights} ON ALL TABLES IN SCHEMA public TO ${url.username}`
        : `CREATE USER ${url.username} IDENTIFIED BY '${PASSWORD}';
           GRANT ${rights}, CREATE TEMPORARY TABLES ON ${url.pathname.slice(1)}.* TO ${url.username}`,
    );
    t.teardown(() =>
      query(to, `${kind === 'postgres' ? `DROP OWNED BY ${url.username};` : ''} DROP USER ${url.username}`),
    );
    const records = [
      { id: 3, extra: 'x' },
      { id: 4, tag: 'b' },
      { id: 5, tag: ['c', 'd'] },
      { id: 6, kid: [1, 2] },
    ];
    t.match(await infer(url.href, inputOf(records)), { loaded: 1, rejected: 3 });
    t.match(await rowsOf(to, 'SELECT reason FROM _etl_rejects'), [
      /column r.extra, which cannot be added: .* as a user who may/,
      /table r__kid, which cannot be created/,
      /table r__tag, which cannot be created/,
    ]);
    t.match(await infer(url.href, inputOf([{ id: 7, tag: 'e' }, { id: 8 }])), { loaded: 2, rejected: 0 });

    await infer(to, inputOf([{ id: 9 }, { id: 10 }]));
    t.same(await columnsOf(to, 'r'), ['_id', 'id', 'tag']);
    t.notOk((await dump(to)).r__kid);
    t.match(await replay({ to }), { loaded: 3, rejected: 0 });
    t.same(await rowsOf(to, TAGS), ['1|a', '4|b', '5|c', '5|d', '7|e']);
    t.same(await rowsOf(to, 'SELECT value FROM r__kid'), ['1', '2']);
  },
  ON_SERVERS,
);

onEachDatabase(
  'columns that the user drops, renames, retypes and adds',
  async (t, to, kind) => {
    await csv(to, 'id,junk,old,code,n\n1,z,a,7,1\n');
    const retype = kind === 'mysql' ? 'MODIFY code varchar(9)' : 'ALTER code TYPE varchar(9)';
    for (const change of ['DROP COLUMN junk', 'RENAME COLUMN old TO mine', retype, 'ADD COLUMN note integer DEFAULT 5'])
      await query(to, `ALTER TABLE t ${change}`);
    await query(to, "UPDATE t SET code = '007'");
    t.match(await csv(to, 'id,old,code,n\n2,b,1.5,x\n'), { loaded: 1, notices: /t.old has been dropped or renamed/ });
    t.same(await columnsOf(to, 't'), ['_id', 'id', 'mine', 'code', 'n', 'note', 'old']);
    await csv(to, 'id,junk\n3,back\n');
    t.same(await rowsOf(to, 'SELECT id, mine, old, code, n, note, junk FROM t'), [
      '1|a|NULL|007|1|5|NULL',
      '2|NULL|b|1.5|x|5|NULL',
      '3|NULL|NULL|NULL|NULL|5|back',
    ]);

    await query(to, 'ALTER TABLE t RENAME COLUMN _id TO number');
    await t.rejects(csv(to, 'id\n4\n'), { message: /lost its column _id/, hint: /rename it back.*drop t,/ });
    await query(to, 'ALTER TABLE t RENAME COLUMN number TO _id');
    t.match(await csv(to, 'id\n4\n'), { loaded: 1 });
  },
  FULL_ONLY,
);

async function checkDroppedRoot(t, to, drop) {
  await infer(to, tagged(1));
  await drop('r');
  await t.rejects(infer(to, tagged(8)), { message: /r is gone, but r__tag still has rows/, hint: /drop r\./ });
  t.match(await infer(to, tagged(3), { write: 'overwrite' }), { loaded: 2 });
  t.same(await rowsOf(to, TAGS), ['3|3a', '3|3b']);
  await drop('r');
  t.equal((await command(['drop', 'r', '--to', to, '--yes'])).status, 0);
  await infer(to, tagged(8));
  t.same(await rowsOf(to, TAGS), ['8|8a', '8|8b']);

  const shop = (day) => file('s.xml', `<shop day="${day}"><item><id>${day}</id></item><item><id>0</id></item></shop>`);
  await infer(to, shop(1));
  await drop('shop');
  const { notices } = await infer(to, shop(2));
  t.same(await rowsOf(to, 'SELECT id, day FROM item JOIN shop ON shop._id = _shop_id'), ['0|2', '2|2']);
  if (to.startsWith('postgres')) t.match(notices, /foreign key from item._shop_id to shop holds only for new rows/);
}

onEachDatabase(
  'the rows that a dropped table leaves behind never attach to new ones',
  (t, to, kind) => checkDroppedRoot(t, to, (table) => dropTable(to, kind, table)),
  FULL_ONLY,
);

tap.test('parquet: the rows that a removed folder leaves behind never attach to new ones', FULL_ONLY, (t) => {
  const to = `parquet:${join(folder(), 'lake')}`;
  return checkDroppedRoot(t, to, (table) => query(to, `DROP TABLE ${table}`));
});

onEachDatabase(
  'emptied parents, emptied children and dropped foreign keys',
  async (t, to, kind) => {
    const keys = `SELECT constraint_name FROM information_schema.table_constraints WHERE table_name = 'r__tag'
      AND constraint_type = 'FOREIGN KEY' AND table_schema = ${kind === 'mysql' ? 'DATABASE()' : 'current_schema()'}`;
    await infer(to, inputOf([{ id: 1, tag: 'once' }, { id: 2 }]));
    await infer(to, tagged(3));
    const before = await rowsOf(to, keys);
    await query(to, 'TRUNCATE r__tag');
    await infer(to, tagged(5));
    t.same(await rowsOf(to, TAGS), ['5|5a', '5|5b']);

    for (const key of before) await query(to, `ALTER TABLE r__tag DROP CONSTRAINT ${key}`);
    await query(to, 'TRUNCATE r');
    await t.rejects(infer(to, tagged(7)), { message: /r is empty, but r__tag/, hint: /delete the rows of r__tag/ });
    await query(to, 'DELETE FROM r__tag');
    await infer(to, tagged(7));
    t.same(await rowsOf(to, TAGS), ['7|7a', '7|7b']);
    t.same(await rowsOf(to, keys), before);

    await loadInto(to, FILMS, [{ id: 1, tag: 'x' }]);
    await dropTable(to, kind, 'labels');
    await t.rejects(loadInto(to, FILMS, [{ id: 2, tag: 'y' }]), { message: /labels is gone, but tags still has/ });
  },
  FULL_ONLY,
);

onEachDatabase(
  'renamed tables keep their constraints, and new tables get free names',
  async (t, to, kind) => {
    const rename = (table, suffix) => query(to, `ALTER TABLE ${table} RENAME TO ${table}${suffix}`);
    for (const [suffix, key] of [['_a'], ['_b', 'id']]) {
      await infer(to, tagged(1), { key });
      await rename('r', suffix);
      const hint = kind === 'duckdb' ? /drop r/ : /Rename r_. back to r, or rename or drop r__tag too/;
      await t.rejects(infer(to, tagged(8)), { hint });
      await rename('r__tag', suffix);
    }
    t.notMatch((await infer(to, tagged(8))).notices, /foreign key|index/);
    t.same(await rowsOf(to, TAGS), ['8|8a', '8|8b']);
    t.equal(await countOf(to, 'r__tag_a'), 2);
    if (kind !== 'duckdb') await t.rejects(query(to, 'DELETE FROM r'), /foreign key/i);
  },
  FULL_ONLY,
);

onEachDatabase(
  'a table that can be created but not linked takes no rows until it can',
  async (t, to) => {
    const inner = { x: [1, 2], size: 1 };
    await infer(to, inputOf([{ id: 1, box: inner }, { id: 2 }]));
    await query(
      to,
      `CREATE FUNCTION refuse() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
        IF current_query() LIKE '%ADD COLUMN%' THEN RAISE 'frozen'; END IF; END $$;
      CREATE EVENT TRIGGER frozen ON ddl_command_start EXECUTE FUNCTION refuse()`,
    );
    const records = [
      { id: 3, box: [inner, inner] },
      { id: 4, box: inner },
    ];
    t.match(await infer(to, inputOf(records)), { loaded: 1, rejected: 1 });
    await query(to, 'DROP EVENT TRIGGER frozen');
    t.match(await replay({ to }), { loaded: 1 });
    const boxes = `SELECT id, b._index, COUNT(*) FROM r JOIN r__box b ON b._parent_id = r._id
      JOIN r__box__x x ON x._box_id = b._id GROUP BY 1, 2`;
    t.same(await rowsOf(to, boxes), ['1|0|2', '3|0|2', '3|1|2', '4|0|2']);
  },
  { databases: ['postgres'], ...FULL_ONLY },
);

onEachDatabase(
  'a table is not copied at the cost of what the user has added',
  async (t, to) => {
    await csv(to, 'id,n,price\n1,1,1.5\n', { key: 'id' });
    await query(to, 'ALTER TABLE t ALTER price TYPE decimal(10, 4); UPDATE t SET price = 1.2345');
    t.match(await csv(to, 'id,n\n2,x\nk,y\n'), { loaded: 1, rejected: 1 });
    t.same(await rowsOf(to, 'SELECT id, n, price FROM t'), ['1|1|1.2345', '2|x|NULL']);
    await query(to, 'ALTER TABLE t ALTER price TYPE decimal(38, 1)');
    t.match(await replay({ to }), { loaded: 1 });
  },
  { databases: ['duckdb'], ...FULL_ONLY },
);
