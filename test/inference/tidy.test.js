// --tidy: names, empty levels, variants, text that can be indexed, and comments.
import tap from 'tap';
import { inspect } from '../../dist/engine/index.js';
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { command, emptyDatabase, file, folder, FULL_ONLY, onEachDatabase } from '../support/harness.js';
import { times } from '../support/loading.js';
import { dump } from '../support/tables.js';
import { deliver, drained } from '../watch/support.js';
import { rowsFor } from './documents.js';

const SMALL = { workers: 0, bloomMb: 1, cacheMb: 1 };
const LINKS = ['_id', '_parent_id', '_root_id', '_index'];

const lines = (records) => records.map((record) => `${JSON.stringify(record)}\n`).join('');
const inputOf = (data, name = 'in') =>
  typeof data === 'string' ? file(`${name}.xml`, data) : file(`${name}.jsonl`, lines(data));

/** Returns the notices of the load. */
async function into(to, data, options = { tidy: true }, name = 'in') {
  const notices = [];
  const onNotice = (line) => notices.push(line);
  const { rejected } = await load({ inputs: inputOf(data, name), to, ...SMALL, onNotice, ...options });
  if (rejected > 0) throw new Error(`${rejected} records were rejected`);
  return notices.join('\n');
}

const withoutLinks = (columns) => columns.filter((name) => !LINKS.includes(name));

async function storedColumns(to) {
  return Object.fromEntries(Object.entries(await dump(to)).map(([name, { columns }]) => [name, withoutLinks(columns)]));
}

/** The columns of each table that a tidy load would make. */
async function design(data, options) {
  const { tables } = await inspect({ inputs: [inputOf(data)], tidy: true, ...options });
  return Object.fromEntries(
    tables.map(({ schema, columns }) => [schema.name, withoutLinks(columns.map((each) => each.name))]),
  );
}

async function commentOf(to, kind, table, column) {
  const sql = {
    postgres: `SELECT col_description(attrelid, attnum) FROM pg_attribute WHERE attrelid = '"${table}"'::regclass AND attname = '${column}'`,
    mysql: `SELECT column_comment FROM information_schema.columns WHERE table_schema = DATABASE() AND table_name = '${table}' AND column_name = '${column}'`,
    duckdb: `SELECT comment FROM duckdb_columns() WHERE table_name = '${table}' AND column_name = '${column}'`,
  };
  return (await rowsFor(to, sql[kind]))[0];
}

const study = (id, statusModule = {}) => ({
  protocolSection: {
    identificationModule: { nctId: id },
    statusModule: { primaryCompletionDateStruct: { date: '2020-01-31' }, ...statusModule },
    contactsLocationsModule: { overallOfficials: [{ name: 'A. Person' }] },
  },
});

tap.test('a column has the shortest ending that says what it is, and a table is named for its items', async (t) => {
  t.same(await design([study('T1'), study('T2')]), {
    in: ['nct_id', 'primary_completion_date'],
    overall_officials: ['name'],
  });
  const party = (name) => ({ party: { partyName: { name }, address: { city: 'Oslo' } } });
  t.same(await design([{ id: 1, buyer: party('a'), seller: { name: 'b' }, meta: { audit: { date: '2020-01-01' } } }]), {
    in: ['id', 'party_name', 'city', 'seller_name', 'audit_date'],
  });
});

tap.test('a name has no more of its path than tells it from the others, within 40 characters', async (t) => {
  const party = { party: { postalAddress: { cityName: 'Oslo', country: { identificationCode: 'NO' } } } };
  t.same((await design([{ id: 1, accountingSupplierParty: party, accountingCustomerParty: party }])).in, [
    'id',
    'supplier_postal_address_city_name',
    'supplier_country_identification_code',
    'customer_postal_address_city_name',
    'customer_country_identification_code',
  ]);
  const questions = ['speed', 'price'].map(
    (topic) => `How satisfied are you with the ${topic} of our delivery service?`,
  );
  const { in: names } = await design([Object.fromEntries(questions.map((question) => [question, 1]))]);
  t.match(names, [/^how_satisfied.*speed.*service$/, /^how_satisfied.*price.*service$/]);
  t.ok(names.every((name) => name.length <= 40));
});

tap.test('a field keeps its own name where it can', async (t) => {
  t.same(await design([{ _id: 'abc', id: 7, a: { b: 1 }, a_b: 2 }]), { in: ['source_id', 'id', 'a_b_2', 'a_b'] });
  const item = '<item id="1"><id>2</id><price unit="kg">3</price></item>';
  t.same(await design(`<all>${item}${item}</all>`), { item: ['id_attribute', 'id', 'price', 'price_unit'] });
});

tap.test('a table is qualified by its parent only where two have the same items', async (t) => {
  const record = { id: 1, tags: ['a'], tracks: [{ title: 'x', tags: ['b'] }] };
  t.same(Object.keys(await design([record], { table: 'albums' })), ['albums', 'albums_tags', 'tracks', 'tracks_tags']);
});

onEachDatabase('later loads stay tidy, names stay, and comments hold the paths', async (t, to, kind) => {
  const odd = "it's \\ 100%? '); DROP TABLE x; --";
  await into(to, [{ ...study(1), size: 1 }]);
  await into(to, [{ ...study('T2', { nctId: 5, [odd]: 'x' }), size: 1.5 }], {});
  const oddColumn = 'it_s_100_drop_table_x';
  t.same((await storedColumns(to)).in, ['nct_id', 'primary_completion_date', 'size', 'status_nct_id', oddColumn]);
  t.same(await rowsFor(to, 'SELECT nct_id, status_nct_id FROM "in" ORDER BY _id'), ['1,', 'T2,5']);
  t.equal(await commentOf(to, kind, 'in', 'nct_id'), 'protocolSection/identificationModule/nctId');
  t.equal(await commentOf(to, kind, 'in', oddColumn), `protocolSection/statusModule/${odd}`);
  t.equal(
    await commentOf(to, kind, 'overall_officials', 'name'),
    'protocolSection/contactsLocationsModule/overallOfficials/name',
  );
});

tap.test('a plain load mentions --tidy where it hashes a name, and its tables keep their layout', async (t) => {
  const to = await emptyDatabase('duckdb');
  t.equal((await into(to, [study('T1')], {})).match(/--tidy/g).length, 1);
  const before = await storedColumns(to);
  t.match(await into(to, [study('T2')]), /in was made without --tidy.*--table/);
  t.same(await storedColumns(to), before);
  t.notMatch(await into('null', [{ a: { b: 1 } }], {}), /--tidy/);
});

onEachDatabase(
  'no table is taken from its owner',
  async (t, to) => {
    await query(to, 'CREATE TABLE tags (label varchar(10))');
    await query(to, 'CREATE TABLE own (buyer_city varchar(10))');
    await into(to, [{ id: 1, tags: ['a'], orders: [{ n: 1 }] }], { tidy: true }, 'people');
    await into(to, [{ id: 2, orders: [{ n: 2 }] }], { tidy: true }, 'shops');
    await into(to, [{ total: 3 }], { tidy: true }, 'orders');
    t.notMatch(await into(to, [{ buyer: { city: 'Oslo' } }], { tidy: true }, 'own'), /--tidy/);
    t.same(await storedColumns(to), {
      orders: ['n'],
      orders_2: ['total'],
      own: ['buyer_city'],
      people: ['id'],
      people_tags: ['value'],
      shops: ['id'],
      shops_orders: ['n'],
      tags: ['label'],
    });
    t.same(await rowsFor(to, 'SELECT * FROM own'), ['Oslo']);
    await t.rejects(into(to, [{ total: 4 }], { table: 'orders' }), { code: 'ETL_USAGE', hint: /--table/ });
  },
  FULL_ONLY,
);

onEachDatabase('an empty level has no table, and its children keep their order and grouping', async (t, to) => {
  await into(to, [{ id: 1, grid: [[1, 2], [], [3]], pages: [{ blocks: [{ words: ['a', 'b'] }, { words: ['c'] }] }] }]);
  t.same(await storedColumns(to), {
    in: ['id'],
    grid: ['_grid_index', 'value'],
    words: ['_pages_index', '_blocks_index', 'value'],
  });
  const grid = 'SELECT i.id, _grid_index, _index, value FROM grid g JOIN "in" i ON g._parent_id = i._id ORDER BY g._id';
  t.same(await rowsFor(to, grid), ['1,0,0,1', '1,0,1,2', '1,2,0,3']);

  await into(to, [{ id: 2, pages: [{ blocks: [] }, { number: 7, blocks: [{ words: ['d'] }] }] }]);
  const words = `SELECT _pages_index, _blocks_index, w._index, value, number FROM words w
    LEFT JOIN pages p ON p._parent_id = w._parent_id AND p._index = w._pages_index ORDER BY w._id`;
  t.same(await rowsFor(to, words), ['0,0,0,a,', '0,0,1,b,', '0,1,0,c,', '1,0,0,d,7']);
});

onEachDatabase(
  'a wrapper that starts to repeat becomes a position',
  async (t, to) => {
    const group = (...words) => `<group>${words.map((word) => `<word>${word}</word>`).join('')}</group>`;
    const options = { tidy: true, record: 'text' };
    await into(to, `<all><text id="1">${group('a', 'b')}</text></all>`, options);
    await into(to, `<all><text id="2">${group('c')}<note>x</note>${group('d', 'e')}</text></all>`, options);
    t.same(await storedColumns(to), { text: ['id', 'note'], word: ['value', '_group_index'] });
    const words = 'SELECT _group_index, _index, value FROM word ORDER BY _id';
    t.same(await rowsFor(to, words), ['0,0,a', '0,1,b', '0,0,c', '1,0,d', '1,1,e']);
  },
  FULL_ONLY,
);

tap.test('a root without values shares the table of its section, until that repeats', FULL_ONLY, async (t) => {
  const to = await emptyDatabase('duckdb');
  const entries = times(8, (n) => `<entry><amount>${n}</amount><payee>p${n}</payee></entry>`).join('');
  const statement = (id) => `<statement><id>${id}</id>${entries}</statement>`;
  await into(to, `<bank>${statement(1)}</bank>`);
  t.same(await storedColumns(to), { bank: ['statement_id'], entry: ['_bank_id', 'amount', 'payee'] });
  await into(to, `<bank>${statement(2)}${statement(3)}</bank>`);
  const counts = `SELECT COALESCE(s.id, b.statement_id), COUNT(*) FROM entry e JOIN bank b ON b._id = e._bank_id
    LEFT JOIN statement s ON s._id = e._statement_id GROUP BY 1 ORDER BY 1`;
  t.same(await rowsFor(to, counts), ['1,8', '2,8', '3,8']);
});

tap.test('an empty level that is read in parts keeps its positions', FULL_ONLY, async (t) => {
  const [small, large] = [3, 150_000];
  const group = (size) => `<group>${times(size, (n) => `<cell n="${n}" text="${'x'.repeat(20)}"/>`).join('')}</group>`;
  const cells = (size) => ({ cell: times(size, (n) => ({ n, text: 'x'.repeat(20) })) });
  const sizes = [small, large, small];
  const inputs = [
    file('in.xml', `<all><sheet id="1">${sizes.map(group).join('')}</sheet></all>`),
    file('in.json', JSON.stringify([{ id: 1, group: sizes.map(cells) }])),
  ];
  for (const input of inputs) {
    const to = await emptyDatabase('duckdb');
    await load({ inputs: input, to, tidy: true, envelope: true, record: input.endsWith('xml') ? 'sheet' : undefined });
    const counts = 'SELECT _group_index, COUNT(*) FROM cell WHERE _index = n GROUP BY 1 ORDER BY 1';
    t.same(await rowsFor(to, counts), [`0,${small}`, `1,${large}`, `2,${small}`]);
  }
});

const event = (id, type, payload) => ({ id, type, payload, created_at: '2024-01-01T10:00:00Z' });
const EVENTS = [
  event(1, 'PushEvent', { ref: 'main', size: 1, commits: [{ sha: 'abc' }] }),
  event(2, 'IssuesEvent', { action: 'opened', issue: { title: 'Crash', comments: 0 } }),
  event(3, 'WatchEvent', { action: 'started' }),
  event(4, 'PushEvent', { ref: 'next', size: 0, commits: [] }),
];
const joinedTo = (variant, columns) =>
  `SELECT e.id, ${columns} FROM ${variant} v JOIN "in" e ON v._parent_id = e._id ORDER BY 1`;

onEachDatabase('each variant has a table, also as the data changes and is upserted', async (t, to) => {
  t.match(await into(to, EVENTS, { tidy: true, key: ['id'] }), /payload depend on type.*--shape/);
  t.same(await storedColumns(to), {
    in: ['id', 'type', 'created_at'],
    commits: ['sha'],
    issues_event: ['action', 'issue_title', 'issue_comments'],
    push_event: ['ref', 'size'],
    watch_event: ['action'],
  });
  const later = [
    event(4, 'WatchEvent', { action: 'stopped', ref: 'odd' }),
    event(5, 'ForkEvent', { size: 9 }),
    event(6, undefined, { size: 8 }),
    event(7, 'IssuesEvent', { action: ['closed', 'locked'] }),
  ];
  await into(to, later, {});
  t.same(await rowsFor(to, joinedTo('push_event', 'ref, size')), ['1,main,1']);
  t.same(await rowsFor(to, joinedTo('watch_event', 'action, ref')), ['3,started,', '4,stopped,odd']);
  t.same(await rowsFor(to, joinedTo('fork_event', 'size')), ['5,9']);
  t.same(await rowsFor(to, joinedTo('in_other', 'size')), ['6,8']);
  t.same(await rowsFor(to, `${joinedTo('action', 'value')}, 2`), [
    '2,opened',
    '3,started',
    '4,stopped',
    '7,closed',
    '7,locked',
  ]);
});

tap.test('a field that its variant has no column for is rescued', FULL_ONLY, async (t) => {
  const to = await emptyDatabase('duckdb');
  await into(to, EVENTS);
  await into(to, [event(5, 'WatchEvent', { action: 'started', ref: 'odd' })], { evolve: 'rescue' });
  t.same(await rowsFor(to, 'SELECT _rescued FROM "in" WHERE id = 5'), ['{"payload/ref":"odd"}']);
});

tap.test('the fields of a record may vary too, but optional fields make no variants', async (t) => {
  const resource = (id) =>
    id % 2 ? { id, kind: 'Patient', born: '1990-01-01', sex: 'x' } : { id, kind: 'Reading', pulse: 60, unit: 'bpm' };
  const resources = times(6, resource);
  t.same(await design(resources), { in: ['id', 'kind'], reading: ['pulse', 'unit'], patient: ['born', 'sex'] });
  t.same(Object.keys(await design(resources, { shape: ['.=plain'] })), ['in']);
  const optional = (id) => Object.fromEntries([3, 5, 7, 11].filter((n) => id % n === 0).map((n) => [`f${n}`, n]));
  t.same(Object.keys(await design(times(60, (id) => ({ id, type: id % 2 ? 'a' : 'b', ...optional(id) })))), ['in']);
});

onEachDatabase(
  'short text can be indexed, and widens when it must',
  async (t, to) => {
    const typeOf = async (column) => {
      const where = `table_schema = DATABASE() AND table_name = 'in' AND column_name = '${column}'`;
      return (await rowsFor(to, `SELECT column_type FROM information_schema.columns WHERE ${where}`))[0];
    };
    await into(to, [{ a: 'x', b: 'x', c: 1 }]);
    await query(to, 'CREATE INDEX by_a ON "in" (a)');
    const long = { a: '😀'.repeat(100), b: 'y'.repeat(5000), c: 'one' };
    await into(to, [long], {});
    t.match([await typeOf('a'), await typeOf('b'), await typeOf('c')], [/^varchar/, 'longtext', /^varchar/]);
    t.same(await rowsFor(to, 'SELECT a, b, c FROM "in" ORDER BY _id'), ['x,x,1', Object.values(long).join()]);
  },
  { kinds: ['mysql'] },
);

onEachDatabase(
  'a wide row stays within the limits, and keeps the fields that are always there',
  async (t, to) => {
    const wide = (length) =>
      Object.fromEntries(times(400, (n) => [`${'abcdefghij'[n % 10]}_field_${n}`, 'é'.repeat(length)]));
    const options = { tidy: true, shape: ['plain'] };
    await into(to, [{ ...wide(30), made: 'a' }, { made: 'b' }], options);
    await into(to, [{ ...wide(120), made: 'c' }], options);
    await into(to, [{ ...wide(380), made: 'd' }], options);
    const lengths = 'SELECT made, CHAR_LENGTH(a_field_0) FROM "in" ORDER BY _id';
    t.same(await rowsFor(to, lengths), ['a,30', 'b,', 'c,120', 'd,380']);
  },
  { kinds: ['mysql'], ...FULL_ONLY },
);

onEachDatabase(
  'an index that keeps a column from widening is explained',
  async (t, to) => {
    await into(to, [{ a: 'x' }]);
    await query(to, 'CREATE INDEX by_a ON "in" (a)');
    const long = [{ a: 'y'.repeat(5000) }];
    await t.rejects(into(to, long), /1 records were rejected/);
    t.match(await rowsFor(to, 'SELECT reason FROM _etl_rejects'), [/index only its start/]);
    await query(to, 'ALTER TABLE "in" DROP INDEX by_a, ADD INDEX (a(50))');
    await into(to, long, { reload: true });
    t.same(await rowsFor(to, 'SELECT LENGTH(a) FROM "in" ORDER BY _id'), ['1', '5000']);
  },
  { databases: ['mysql'], ...FULL_ONLY },
);

onEachDatabase(
  'files that a daemon loads at the same time get tables of their own',
  async (t, to) => {
    const inbox = folder();
    for (const name of ['cats', 'dogs']) deliver(inbox, `${name}.jsonl`, lines([{ id: 1, tags: [name] }]), 60);
    await drained(t, inbox, { to, tidy: true });
    const tags = Object.values(await dump(to)).filter(({ columns }) => columns.includes('value'));
    t.same(tags.map(({ rows }) => rows.map(({ value }) => value)).sort(), [['cats'], ['dogs']]);
  },
  FULL_ONLY,
);

onEachDatabase(
  'the keys of a map can be indexed, and widen too',
  async (t, to) => {
    const options = { tidy: true, shape: ['prices=map'] };
    await into(to, [{ id: 1, prices: { tea: 2 } }], options);
    await query(to, 'CREATE INDEX by_key ON prices ("key")');
    await into(to, [{ id: 2, prices: { ['k'.repeat(300)]: 3 } }], options);
    t.same(await rowsFor(to, 'SELECT LENGTH("key"), value FROM prices ORDER BY _id'), ['3,2', '300,3']);
  },
  { kinds: ['mysql'], ...FULL_ONLY },
);

tap.test('the names that a short pipeline gives are kept', async (t) => {
  const record = { buyer: { address: { city: 'Oslo' } }, meta: { id: 1 }, items: [{ n: 1 }] };
  const pipeline = { rename: { buyer: 'client', 'meta/id': 'Ref', items: 'order_lines' } };
  t.same(await design([record], { pipeline }), { in: ['client_address_city', 'Ref'], order_lines: ['n'] });
});

async function printed(words) {
  const { status, stdout, stderr } = await command(words);
  if (status !== 0) throw new Error(stderr);
  return stdout;
}

tap.test('inspect gives the same tables as SQL, and as a pipeline', FULL_ONLY, async (t) => {
  const input = inputOf(EVENTS.map((each) => ({ ...each, grid: [[1, 2], [3]] })));
  t.match(await printed(['inspect', input, '--tidy', '--ddl', 'mysql']), /`ref` varchar\(\d+\) COMMENT 'payload\/ref'/);
  t.match(await printed(['inspect', input, '--tidy', '--ddl', 'postgres']), /"ref" text,[^]*"ref" IS 'payload\/ref'/);
  const pipeline = file('tidy.yaml', await printed(['inspect', input, '--tidy', '--yaml']));
  const [inferred, piped] = [await emptyDatabase('duckdb'), await emptyDatabase('duckdb')];
  await load({ inputs: input, to: inferred, tidy: true });
  await load({ inputs: input, to: piped, pipeline });
  t.same(await dump(piped), await dump(inferred));
});

onEachDatabase(
  'late changes give the same tables with any batch size and any number of workers',
  async (t, to, _kind, database) => {
    const late = (id) => (id % 9000 === 8999 ? { [`part${id}`]: { remark: 'r'.repeat(id / 50) } } : {});
    const noted = (id) => ({ note: 'n'.repeat(id / 60), ...late(id) });
    const records = times(30_000, (id) => ({ ...EVENTS[id % (id < 20_000 ? 2 : 4)], id, ...noted(id) }));
    const other = await emptyDatabase(database);
    await into(to, records, { tidy: true, batchSize: 777 });
    await into(other, records, { tidy: true, workers: 2 });
    t.same(await storedColumns(to), await storedColumns(other));
    const totals =
      'SELECT COUNT(*), MAX(LENGTH(note)), COUNT(action) FROM "in" e LEFT JOIN watch_event w ON w._parent_id = e._id';
    for (const target of [to, other]) t.same(await rowsFor(target, totals), ['30000,499,2500']);
  },
  FULL_ONLY,
);

onEachDatabase('long tags give short root tables, which later loads tell apart', async (t, to) => {
  const tags = ['Continuing', 'Discontinued'].map(
    (word) => `IncomeLossBeforeTaxesFrom${word}OperationsPerDilutedShareOfParentCompany`,
  );
  const facts = (tag, value) => times(3, (n) => `<${tag} year="${2020 + n}" unit="usd">${value}</${tag}>`).join('');
  const report = (...contents) => `<report>${contents.join('')}</report>`;
  const names = Object.keys(await design(report(facts(tags[0], 1), facts(tags[1], 2))));
  t.same([names.length, names.filter(({ length }) => length > 40)], [2, []]);

  await into(to, report(facts(tags[0], 1), facts(tags[1], 2)));
  await into(to, report(facts(tags[1], 20)), {});
  await into(to, report(facts(tags[1], 200)), { record: tags[1] });
  t.same(Object.keys(await dump(to)).sort(), names.toSorted());
  const values = (table) => rowsFor(to, `SELECT DISTINCT value FROM ${table} ORDER BY 1`);
  t.same([await values(names[0]), await values(names[1])], [['1'], ['2', '20', '200']]);
});

tap.test('a --shape that names no field is reported', async (t) => {
  const records = [{ tiers: { a: 1 } }, { tiers: { b: 2 } }];
  const warning = '--shape teirs=map matches no field in the sample. Did you mean "tiers"?';
  t.match(await into('null', records, { shape: ['teirs=map'] }), warning);
  t.notMatch(await into('null', records, { shape: ['tiers=map', 'plain'] }), 'matches no field');
});

onEachDatabase('a child of the root table has one foreign key to it', async (t, to, kind) => {
  await into(to, [{ id: 1, orders: [{ no: 1, parts: [{ sku: 'a' }] }] }], { tidy: true, key: ['id'] });
  await into(to, [{ id: 1, orders: [{ no: 2, parts: [{ sku: 'b' }] }] }], {});
  t.same(await rowsFor(to, 'SELECT o.no, sku FROM orders o LEFT JOIN parts p ON p._parent_id = o._id'), ['2,b']);
  if (kind === 'duckdb') return;
  const keys = `SELECT table_name, COUNT(*) FROM information_schema.table_constraints WHERE constraint_type = 'FOREIGN KEY'
    AND table_schema = ${kind === 'postgres' ? 'current_schema()' : 'DATABASE()'} GROUP BY table_name ORDER BY 1`;
  t.same(await rowsFor(to, keys), ['orders,1', 'parts,2']);
});

onEachDatabase('records with a tag such as row are named after their root', async (t, to) => {
  const dumpOf = (root, field) =>
    `<${root} site="a">${times(3, (n) => `<row Id="${n}" ${field}="x"/>`).join('')}</${root}>`;
  const inputs = [file('Badges.xml', dumpOf('badges', 'Name')), file('Users.xml', dumpOf('users', 'Login'))];
  await load({ inputs, to, tidy: true, ...SMALL });
  await into(to, dumpOf('users', 'Email'), {});
  t.same(await storedColumns(to), {
    badges: ['_badges_document_id', 'id', 'name'],
    badges_document: ['site'],
    users: ['_users_document_id', 'id', 'login', 'email'],
    users_document: ['site'],
  });
  t.same(Object.keys(await design(dumpOf('data', 'Name'))), ['data', 'row']);
});

tap.test('a value with ever more forms tells no variants', async (t) => {
  const fields = (zone) => Object.fromEntries(times(4, (n) => [`${'xyz'[zone % 3]}_${'abcd'[n]}`, 1]));
  const records = times(3000, (n) => ({ zone: `Zone ${Math.floor(n / 30)}`, ...fields(Math.floor(n / 30)) }));
  t.notMatch(await into('null', records), 'variant');
  t.match(await into('null', records.slice(0, 400)), 'variant');
});
