// Tables of the user's that have more than plain columns.
import { load } from '../../dist/index.js';
import { connect, PASSWORD, query } from '../support/clients.js';
import { command, file, FULL_ONLY, onEachDatabase } from '../support/harness.js';
import { loadInto, rowsOf, times } from '../support/loading.js';

const POSTGRES = { kinds: ['postgres'], ...FULL_ONLY };
const SERVERS = { kinds: ['postgres', 'mysql'], ...FULL_ONLY };
const MODES = [{}, { key: ['id'], reload: true }, { write: 'overwrite' }];

async function loadText(to, table, content, options = {}, name = 'in.csv') {
  const notices = [];
  const onNotice = (notice) => notices.push(notice);
  const summary = await load({ inputs: [file(name, content)], to, table, workers: 0, onNotice, ...options });
  return { ...summary, notices: notices.join('\n') };
}

/** The URL of a new role without privileges. Roles belong to the server, so it is named after the database. */
async function newRole(to, grants = '') {
  const role = new URL(to).pathname.slice(1);
  await query(to, `CREATE ROLE ${role} LOGIN PASSWORD '${PASSWORD}'; ${grants.replaceAll('ROLE', role)}`);
  return Object.assign(new URL(to), { username: role }).href;
}

const nextId = async (to) => (await query(to, "INSERT INTO people (name) VALUES ('new') RETURNING id"))[0][0];

onEachDatabase(
  'a sequence ends up past the loaded ids, and never goes back',
  async (t, to) => {
    await query(to, 'CREATE SEQUENCE "Shared ids"');
    const types = ['serial', 'bigint GENERATED ALWAYS AS IDENTITY', `numeric DEFAULT nextval('"Shared ids"')`];
    for (const type of types) {
      await query(to, `DROP TABLE IF EXISTS people; CREATE TABLE people (id ${type} PRIMARY KEY, name varchar(3))`);
      await loadText(to, 'people', 'id,name\n1,Ann\n', { reload: true });
      t.equal(await nextId(to), '2', type);
      await loadText(to, 'people', 'id,name\n9,Bob\n1,Cy\n500,too long\n', { key: ['id'], reload: true });
      t.equal(await nextId(to), '10', 'after an upsert, whose reject does not count');
      await loadText(to, 'people', 'id,name\n20,Dee\n3,Eve\n', { write: 'overwrite', reload: true });
      t.equal(await nextId(to), '21', 'after an overwrite');
      await loadText(to, 'people', 'id,name\n4,Flo\n', { reload: true });
      t.equal(await nextId(to), '22', 'after lower ids');
      if (type === 'serial') continue;
      await loadText(to, 'people', 'id,name\n9007199254740993,Gus\n-1,Hal\n', { reload: true });
      t.equal(await nextId(to), '9007199254740994');
    }
  },
  POSTGRES,
);

onEachDatabase(
  'a sequence is past the committed ids when a load ends early',
  async (t, to) => {
    await query(to, 'CREATE TABLE people (id serial PRIMARY KEY, name varchar(3))');
    const csv = 'id,name\n7,Ann\n5,Bob\n3,too long\n';
    await t.rejects(loadText(to, 'people', csv, { batchSize: 1, onError: 'fail' }), { code: 'ETL_REFUSED' });
    t.equal(await nextId(to), '8');
  },
  POSTGRES,
);

onEachDatabase(
  'a sequence that the load cannot advance gets a notice',
  async (t, to, kind) => {
    const next = kind === 'mysql' ? 'nextval(ids)' : "nextval('ids')";
    await query(to, `CREATE SEQUENCE ids; CREATE TABLE people (id int DEFAULT ${next}, name text)`);
    const grants = 'GRANT ALL ON SCHEMA public TO ROLE; GRANT ALL ON people TO ROLE; GRANT USAGE ON ids TO ROLE';
    const url = kind === 'postgres' ? await newRole(to, grants) : to;
    t.match(await loadText(url, 'people', 'id,name\n1,Ann\n'), { loaded: 1, notices: /ids.?, which this load cannot/ });
  },
  { databases: ['postgres', 'mariadb', 'duckdb'], ...FULL_ONLY },
);

onEachDatabase(
  'a generated column is left to the database, with a notice',
  async (t, to, kind) => {
    const total = `decimal(8, 2) GENERATED ALWAYS AS (qty * price) ${kind === 'duckdb' ? 'VIRTUAL' : 'STORED'}`;
    await query(to, `CREATE TABLE lines_ (id int PRIMARY KEY, qty int, price decimal(8, 2), total ${total})`);
    for (const [round, options] of MODES.entries()) {
      const csv = `id,qty,price,total\n1,${round},1.50,3.00\n2,3,2.00,\n`;
      t.match(await loadText(to, 'lines_', csv, options), { loaded: 2, notices: /lines_.total is computed by/ });
      t.same(await rowsOf(to, 'SELECT id, total FROM lines_'), [`1|${(1.5 * round).toFixed(2)}`, '2|6.00']);
    }
  },
  FULL_ONLY,
);

onEachDatabase(
  'a view takes rows for its table',
  async (t, to) => {
    await query(
      to,
      'CREATE TABLE base (id int PRIMARY KEY, v text); CREATE VIEW vw AS SELECT * FROM base WHERE id < 9 WITH CHECK OPTION',
    );
    for (const [round, options] of [MODES[0], MODES[1]].entries()) {
      t.match(await loadText(to, 'vw', `id,v\n1,a${round}\n10,b\n2,c\n`, options), { loaded: 2, rejected: 1 });
      t.same(await rowsOf(to, 'base'), [`1|a${round}`, '2|c']);
    }
    await loadText(to, 'vw', 'id,v\n3,d\n', { write: 'overwrite' });
    t.same(await rowsOf(to, 'base'), ['3|d']);
  },
  SERVERS,
);

const PARTITIONED = {
  postgres: [
    `PARTITION BY RANGE (y); CREATE TABLE p1 PARTITION OF parts FOR VALUES FROM (2023) TO (2024);
     CREATE TABLE p2 PARTITION OF parts FOR VALUES FROM (2024) TO (2025) PARTITION BY HASH (id);
     CREATE TABLE p3 PARTITION OF p2 FOR VALUES WITH (MODULUS 1, REMAINDER 0)`,
    'PARTITION BY LIST ((y + 1)); CREATE TABLE p1 PARTITION OF parts FOR VALUES IN (2024, 2025)',
  ],
  mysql: [
    'PARTITION BY RANGE (y) (PARTITION p1 VALUES LESS THAN (2024), PARTITION p2 VALUES LESS THAN (2025))',
    'PARTITION BY LIST (y + 1) (PARTITION p1 VALUES IN (2024, 1), PARTITION p2 VALUES IN (2025))',
    "PARTITION BY LIST COLUMNS (y, v) (PARTITION p1 VALUES IN ((2023, 'a'), (2024, 'b')))",
  ],
};

onEachDatabase(
  'a row that fits no partition is rejected, in every write mode',
  async (t, to, kind) => {
    for (const partitions of PARTITIONED[kind]) {
      await query(to, `DROP TABLE IF EXISTS parts; CREATE TABLE parts (id int, y int, v varchar(5)) ${partitions}`);
      for (const options of MODES) {
        const summary = await loadText(to, 'parts', 'id,y,v\n1,2023,a\n3,2031,c\n2,2024,b\n', {
          reload: true,
          ...options,
        });
        t.match(summary, { loaded: 2, rejected: 1 }, partitions);
        t.same(await rowsOf(to, 'parts'), ['1|2023|a', '2|2024|b']);
      }
    }
  },
  SERVERS,
);

onEachDatabase(
  'in a table that refers to itself, only orphans and their descendants are rejected',
  async (t, to) => {
    const chain = times(300, (n) => `${100 + n},${n === 299 ? 14 : 101 + n},x\n`).join('');
    const csv = `id,parent,name\n11,13,a\n12,13,b\n16,15,child\n15,99,orphan\n17,17,own\n${chain}13,14,c\n14,,root\n`;
    for (const [options, name] of [
      [{}, 'text'],
      [{ key: ['id'] }, 'text'],
      [{ key: ['id'] }, 'varchar(9), UNIQUE (id, name)'],
    ]) {
      await query(
        to,
        `DROP TABLE IF EXISTS tree;
         CREATE TABLE tree (id int PRIMARY KEY, parent int, name ${name}, FOREIGN KEY (parent) REFERENCES tree (id))`,
      );
      const versions = options.key ? '11,12,second\n' : '';
      t.match(await loadText(to, 'tree', csv + versions, { ...options, reload: true }), { rejected: 2 });
      const rows = [versions ? '11|12|second' : '11|13|a', '12|13|b', '13|14|c', '14|NULL|root', '17|17|own'];
      t.same(await rowsOf(to, 'tree WHERE id < 100'), rows);
    }
  },
  SERVERS,
);

onEachDatabase(
  'an overwrite replaces the rows of a table that refers to itself',
  async (t, to) => {
    await query(
      to,
      `CREATE TABLE tree (id int PRIMARY KEY, parent int, mentor int,
         FOREIGN KEY (parent) REFERENCES tree (id), FOREIGN KEY (mentor) REFERENCES tree (id));
       INSERT INTO tree VALUES (1, NULL, NULL), (2, 1, NULL), (3, 2, 1), (4, NULL, 3)`,
    );
    const overwrite = (rows) => loadText(to, 'tree', `id,parent,mentor\n${rows}`, { write: 'overwrite', batchSize: 1 });
    const rows = ['1|2|4', '2|3|NULL', '3|NULL|NULL', '4|NULL|2'];
    await overwrite('1,2,4\n2,3,\n3,,\n4,,2\n');
    t.same(await rowsOf(to, 'tree'), rows);
    await t.rejects(overwrite('1,,\n2,99,\n'), { code: 'ETL_TARGET', message: /foreign key/ });
    t.same(await rowsOf(to, 'tree'), rows);
  },
  SERVERS,
);

onEachDatabase(
  'a load waits for a lock as release 0.1 takes it',
  async (t, to) => {
    const holder = await connect(to);
    await holder.query("SELECT pg_advisory_lock(('x' || left(encode(sha256('schema'), 'hex'), 16))::bit(64)::int8)");
    let waited = false;
    const onNotice = (notice) => {
      if (!notice.includes('waiting for it')) return;
      waited = true;
      void holder.close();
    };
    t.match(await loadText(to, 'items', 'id,v\n1,a\n', { onNotice }), { loaded: 1 });
    t.ok(waited);
  },
  POSTGRES,
);

onEachDatabase(
  'an upsert leaves the rows that a partial unique index does not cover',
  async (t, to) => {
    await query(
      to,
      `CREATE TABLE users (email text, name text, deleted boolean DEFAULT false);
       CREATE UNIQUE INDEX ON users (email) WHERE NOT deleted;
       INSERT INTO users VALUES ('a', 'old', true), ('a', 'live', false), ('b', 'old', true), ('c', 'old', true)`,
    );
    const key = { key: ['email'] };
    await loadText(to, 'users', 'email,name\na,new\nb,new\n', key);
    t.same(await rowsOf(to, 'users'), ['a|new|f', 'a|old|t', 'b|new|f', 'b|old|t', 'c|old|t']);
    await loadText(to, 'users', 'email,name,deleted\na,gone,true\nb,newer,false\nc,older,true\n', key);
    t.same(await rowsOf(to, 'users'), ['a|gone|t', 'a|old|t', 'b|newer|f', 'b|old|t', 'c|older|t']);
  },
  POSTGRES,
);

onEachDatabase(
  'a list goes into a set only if each item is one member',
  async (t, to) => {
    await query(to, "CREATE TABLE items (id int, v set('a', 'b', '4'))");
    const lists = [['b', 'a'], [], ['4'], ['a,b'], ['2'], ['a', 'x']];
    const tables = { items: { columns: { id: {}, v: { list: true } } } };
    t.match(
      await loadInto(
        to,
        tables,
        lists.map((v, id) => ({ id, v })),
      ),
      { rejected: 3 },
    );
    t.same(await rowsOf(to, 'items'), ['0|a,b', '1|', '2|4']);
  },
  { kinds: ['mysql'] },
);

onEachDatabase(
  'a user who may not create tables is told what for, and both remedies work',
  async (t, to) => {
    await query(to, 'CREATE TABLE people (name text); REVOKE CREATE ON SCHEMA public FROM PUBLIC');
    const url = await newRole(to, 'GRANT ALL ON people TO ROLE; CREATE SCHEMA own AUTHORIZATION ROLE');
    await t.rejects(loadText(url, 'people', 'name\nAnn\n'), { code: 'ETL_ACCESS', hint: /_etl_ tables/ });
    await loadText(`${url}?options=-csearch_path%3Down,public`, 'people', 'name\nAnn\n');
    await query(to, `GRANT USAGE, CREATE ON SCHEMA public TO ${new URL(url).username}`);
    await loadText(url, 'people', 'name\nBob\n');
    t.same(await rowsOf(to, 'people'), ['Ann', 'Bob']);
  },
  POSTGRES,
);

onEachDatabase(
  'two schemas of one database are two targets',
  async (t, to) => {
    await query(to, 'CREATE SCHEMA a; CREATE SCHEMA b');
    const inSchema = (path) => ['--to', `${to}?options=-csearch_path%3D${path}`];
    const input = file('t.csv', 'id,v\n1,x\n');
    const { summary, stderr } = await command([input, ...inSchema('a'), ...inSchema('b'), '--to', to, '--json']);
    t.equal(new Set(summary.targets.map(({ target }) => target)).size, 3, stderr);
    for (const schema of ['a', 'b', 'public']) t.same(await rowsOf(to, `SELECT id, v FROM ${schema}.t`), ['1|x']);
    t.match(await command([input, ...inSchema('a'), ...inSchema('a')]), { status: 2, stderr: /given twice/ });
    t.match(await command([input, ...inSchema('public'), '--to', to]), { status: 2, stderr: /given twice/ });
  },
  POSTGRES,
);
