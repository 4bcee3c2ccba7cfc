import tap from 'tap';
import { QueueLoader } from '../../dist/cluster/submit/queue-loader.js';
import { inspect } from '../../dist/engine/index.js';
import { load, replay } from '../../dist/index.js';
import { PASSWORDS, startRedis, startWorker } from '../cluster/support.js';
import { query } from '../support/clients.js';
import { command, emptyDatabase, file, FULL_ONLY, needsAll, onEachDatabase } from '../support/harness.js';
import { times } from '../support/loading.js';
import { needsPrograms } from '../support/programs.js';
import { SERVERS } from '../support/sessions.js';
import { cells, dump } from '../support/tables.js';

const lines = (records) => records.map((record) => `${JSON.stringify(record)}\n`).join('');
const sorted = (table, ...columns) =>
  cells(table, ...columns)
    .map(String)
    .sort();
const artist = (id, name, more = '') => `<artist><id>${id}</id><name>${name}</name>${more}</artist>`;
const release = (id, content) => `<release id="${id}">${content}</release>\n`;
const releases = (...records) => `<releases>\n${records.join('')}</releases>`;
const [BAND, DUO] = [artist(7, 'Band'), artist(8, 'Duo')];

const CATALOGUE = releases(
  release(
    1,
    `<artists>${artist(7, 'Band', '<role>Main</role>')}${artist(8, 'Duo', '<role>Guest</role>')}</artists>
     <label id="5" catno="A-1">Svek</label>`,
  ),
  release(
    2,
    `<artists>${artist(7, 'Band', '<role>Guest</role>')}</artists><label id="5" catno="A-2">Svek</label>
     <credits>${artist(8, 'Duo', '<role>Mix</role>')}${artist(9, 'Solo', '<role>Cover</role>')}</credits>`,
  ),
  release(3, ''),
);

const user = (id, more) => ({ id, login: `user${id}`, ...more });
const POSTS = [
  { no: 1, author: user(40), readers: [user(41), user(42)] },
  { no: 2, author: user(41), readers: [user(42)] },
  { no: 3, author: user(40), readers: [] },
  { no: 4, author: user(40), readers: [] },
  { no: 5, author: null, readers: [] },
];

async function loaded(to, name, content, options = {}) {
  const notices = [];
  const onNotice = (notice) => notices.push(notice);
  const summary = await load({ inputs: [file(name, content)], to, tidy: true, workers: 0, onNotice, ...options });
  return { tables: await dump(to), summary, notices: notices.join('\n') };
}

/** Each use that has the column `link`, as these columns of its own row or else of its entity's. */
function uses(tables, link, entity, ...columns) {
  const rows = Object.values(tables).flatMap((table) => table.rows.filter((row) => row[link]));
  const versions = new Map(tables[entity].rows.map((row) => [row._id, row]));
  const cellOf = (row, column) => versions.get(row[link])[column] ?? row[column] ?? '';
  return rows.map((row) => columns.map((column) => cellOf(row, column)).join()).sort();
}

/** The tables of entities that a load would make, with their columns. */
async function entitiesIn(name, content, options = {}) {
  const { tables } = await inspect({ inputs: [file(name, content)], tidy: true, ...options });
  const keyed = tables.filter(({ schema }) => schema.key[0] === '_id');
  const ownColumns = (columns) => columns.slice(1).map((column) => column.name);
  return Object.fromEntries(keyed.map(({ schema, columns }) => [schema.name, ownColumns(columns).join(' ')]));
}

onEachDatabase('an artist is stored once for all its paths, and its role stays on the link', async (t, to, kind) => {
  const { tables, notices } = await loaded(to, 'r.xml', CATALOGUE);
  t.same(tables.artist.columns, ['_id', 'id', 'name']);
  t.same(sorted(tables.artist, 'id', 'name'), ['7,Band', '8,Duo', '9,Solo']);
  t.same(uses(tables, '_artist_ref', 'artist', '_root_id', 'name', 'role'), [
    '1,Band,Main',
    '1,Duo,Guest',
    '2,Band,Guest',
    '2,Duo,Mix',
    '2,Solo,Cover',
  ]);
  t.same(sorted(tables.label, 'id', 'value'), ['5,Svek']);
  t.same(cells(tables.release, '_label_ref'), [...times(2, () => tables.label.rows[0]._id), null]);
  t.match(notices, '--shape artist=plain');
  t.notMatch(notices, 'disagree');
  if (kind === 'duckdb') return;
  await t.rejects(query(to, 'DELETE FROM artist'), /foreign key/i);
  await t.rejects(query(to, 'DELETE FROM label'), /foreign key/i);
});

onEachDatabase('a later load finds the stored entities, and keeps a version that disagrees', async (t, to) => {
  await loaded(to, 'a.xml', CATALOGUE);
  const later = releases(
    release(4, `<artists>${artist(7, 'The Band')}${DUO}</artists>`),
    release(5, `<remixers>${artist('x1', 'New', '<born>1990</born>')}${BAND}</remixers>`),
  );
  const { tables, notices } = await loaded(to, 'b.xml', later, { tidy: undefined });
  t.same(sorted(tables.artist, 'id', 'name'), ['7,Band', '7,The Band', '8,Duo', '9,Solo', 'x1,New']);
  t.same(uses(tables, '_artist_ref', 'artist', '_root_id', 'name', 'born').slice(-4), [
    '4,Duo,',
    '4,The Band,',
    '5,Band,',
    '5,New,1990',
  ]);
  t.match(notices, 'In artist, 1 id has versions that disagree');
});

onEachDatabase('a use or a member that starts to repeat takes its earlier values along', async (t, to) => {
  await loaded(to, 'a.xml', releases(release(1, BAND), release(2, BAND), release(3, '')));
  await loaded(to, 'b.xml', releases(release(4, BAND + DUO)));
  const { tables } = await loaded(to, 'c.xml', releases(release(5, artist(9, 'Solo', '<name>Alias</name>'))));
  const tableWith = (...names) =>
    Object.values(tables).find(({ columns }) => names.every((name) => columns.includes(name)));
  const links = { artist: tables.artist, links: tableWith('_index', '_artist_ref') };
  t.same(uses(links, '_artist_ref', 'artist', '_root_id', 'id'), ['1,7', '2,7', '4,7', '4,8', '5,9']);
  const names = ['1,Band', '2,Band', '4,Band', '4,Duo', '5,Alias', '5,Solo'];
  t.same(sorted(tableWith('_index', 'value'), '_root_id', 'value'), names);
});

onEachDatabase('an upsert replaces the links, and an overwrite the entities too', async (t, to) => {
  const options = { table: 'post', key: ['no'] };
  await loaded(to, 'a.jsonl', lines(POSTS), options);
  const changed = lines([{ no: 1, author: user(43), readers: [user(40)] }]);
  const { tables } = await loaded(to, 'b.jsonl', changed, options);
  t.same(sorted(tables.author, 'id'), ['40', '41', '42', '43']);
  t.same(uses(tables, '_author_ref', 'author', 'no', 'id'), ['1,43', '2,41', '3,40', '4,40']);
  t.same(uses(tables, '_reader_ref', 'author', '_root_id', 'id'), ['1,40', '2,42']);
  const replaced = await loaded(to, 'c.jsonl', changed, { ...options, write: 'overwrite' });
  t.same(sorted(replaced.tables.author, 'id'), ['40', '43']);
});

onEachDatabase(
  'a rejected record leaves no entity, and its replay links to the stored ones',
  async (t, to) => {
    const posts = [...POSTS, { no: 'six', author: user(50), readers: [user(40)] }];
    const { tables, summary } = await loaded(to, 'a.jsonl', lines(posts), { table: 'post', schema: 'no INT' });
    t.equal(summary.rejected, 1);
    t.same(sorted(tables.author, 'id'), ['40', '41', '42']);
    const [[id, offset]] = await query(to, 'SELECT load_id, byte_offset FROM _etl_rejects');
    const mended = { load_id: id, byte_offset: Number(offset), raw: JSON.stringify({ ...posts.at(-1), no: 6 }) };
    t.match(await replay({ to, mended: file('m.jsonl', lines([mended])) }), { loaded: 1 });
    const after = await dump(to);
    t.same(sorted(after.author, 'id'), ['40', '41', '42', '50']);
    t.equal(uses(after, '_author_ref', 'author', 'no', 'id').at(-1), '6,50');
  },
  FULL_ONLY,
);

onEachDatabase(
  'a table of the user’s keeps its name, and records are not loaded into an entity’s table',
  async (t, to) => {
    await query(to, 'CREATE TABLE artist (nick text)');
    const { tables } = await loaded(to, 'a.xml', CATALOGUE);
    t.same(tables.artist.rows, []);
    t.equal(tables.release_artist.rows.length, 3);
    await t.rejects(loaded(to, 'l.csv', 'id,town\n5,Ulm\n', { table: 'label' }), { hint: /--table/ });
    t.same((await loaded(to, 'label.csv', 'id,town\n5,Ulm\n')).tables.label, tables.label);
  },
  FULL_ONLY,
);

onEachDatabase(
  'the pipeline that inspect writes loads the same rows',
  async (t, to, _kind, database) => {
    const { stdout } = await command(['inspect', file('r.xml', CATALOGUE), '--tidy', '--yaml']);
    const byPipeline = await loaded(to, 'r.xml', CATALOGUE, { tidy: undefined, pipeline: file('p.yaml', stdout) });
    t.same(byPipeline.tables, (await loaded(await emptyDatabase(database), 'r.xml', CATALOGUE)).tables);
  },
  FULL_ONLY,
);

tap.test('what is no entity', async (t) => {
  const orders = (line) => lines(times(30, (no) => ({ no, lines: times(3, (index) => line(no, index)) })));
  const cases = {
    'line numbers': (no, index) => ({ id: index + 1, name: `part ${(no * 7 + index) % 11}`, currency: 'EUR' }),
    'line numbers with a label': (no, index) => ({ id: index + 1, label: `Line ${index + 1}`, count: no }),
    'ids that recur with other content': (no, index) => ({ id: 'abc'[index], text: `${no}.${index}x`, lang: 'en' }),
    'the code of a unit': (no, index) => ({ code: 'mg', unit: 'milligram', system: 'UCUM', amount: no + index }),
    'ids that never recur': (no, index) => ({ id: 100 + no * 3 + index, name: 'same' }),
  };
  for (const [name, line] of Object.entries(cases)) t.same(await entitiesIn('o.jsonl', orders(line)), {}, name);
});

tap.test('a member that seldom varies by use still stays on the link', async (t) => {
  const star = (no) => ({
    id: 100 + (no % 10),
    name: `star ${'abcdefghij'[no % 10]}`,
    role: no % 47 ? 'actor' : 'host',
  });
  t.same(await entitiesIn('f.jsonl', lines(times(200, (no) => ({ no, stars: [star(no)] })))), { star: 'id name' });
});

tap.test('items that have only an id and a name are entities, and not names with values', async (t) => {
  const content = releases(release(1, `<artists>${BAND}${DUO}</artists>`), release(2, `<artists>${BAND}</artists>`));
  t.same(await entitiesIn('r.xml', content), { artist: 'id name' });
});

tap.test('a use that is rescued gives no entity', async (t) => {
  const to = await emptyDatabase('duckdb');
  await loaded(to, 'a.xml', CATALOGUE);
  const later = releases(release(4, '<label id="6">Warp</label><label id="x">Other</label>'), release(5, ''));
  const { tables, summary } = await loaded(to, 'b.xml', later, { evolve: 'rescue' });
  t.equal(summary.rejected, 0);
  t.same(sorted(tables.label, 'id', 'value'), ['5,Svek', '6,Warp']);
  t.match(cells(tables.release, '_rescued')[3], 'Other');
});

tap.test('the links of one row are named for their places', async (t) => {
  const record = { issue: { user: user(40) }, comment: { user: user(40) } };
  const { tables } = await inspect({ inputs: [file('e.jsonl', lines([record, record]))], tidy: true });
  const names = tables.find(({ schema }) => schema.main).columns.map(({ name }) => name);
  t.same(names, ['_id', '_issue_user_ref', '_comment_user_ref']);
});

tap.test('two things of one name get a table each', async (t) => {
  const record = { from: { place: { id: 1, name: 'Ulm' } }, seat: { place: { id: 1, name: 'Window' } } };
  t.same(await entitiesIn('t.jsonl', lines([record, record])), { place: 'id name', place_2: 'id name' });
});

tap.test('the id of extended JSON identifies an entity', async (t) => {
  const record = { shop: { _id: { $oid: '5f1d7f3e9b1e8a0017a1b2c3' }, name: 'Corner' } };
  t.same(Object.keys(await entitiesIn('t.jsonl', lines([record, record]))), ['shop']);
});

tap.test('--shape forbids an entity or names one, and --key keeps its column', async (t) => {
  t.same(await entitiesIn('r.xml', CATALOGUE, { shape: ['artist=plain'] }), { label: 'id value' });
  const byHand = { tidy: undefined, shape: ['author=entity:login:person', 'readers=entity:login:person'] };
  t.same(await entitiesIn('p.jsonl', lines(POSTS), byHand), { person: 'login id' });
  await t.rejects(entitiesIn('p.jsonl', lines(POSTS), { shape: ['author=entity:mail'] }), { hint: /id, login/ });
  t.same(await entitiesIn('p.jsonl', lines(POSTS.slice(0, 4)), { key: ['author_id'] }), { reader: 'id login' });
});

tap.test('a plain load keeps its tables, and mentions --tidy once', async (t) => {
  const { tables, notices } = await loaded(await emptyDatabase('duckdb'), 'r.xml', CATALOGUE, { tidy: undefined });
  t.same(Object.keys(tables), ['release', 'release__artists', 'release__credits']);
  t.equal(notices.split('--tidy').length, 2);
});

tap.test('keys are those that stored tables have, whatever the order of the members', async (t) => {
  const content = lines([{ a: { id: 7, name: 'Band' } }, { a: { name: 'Band', note: '', id: 7 } }]);
  const { tables } = await loaded(await emptyDatabase('duckdb'), 'k.jsonl', content);
  t.same(cells(tables.a, '_id'), ['3734938658476734048']);
});

/** Over 4 MB, so that its end lies beyond the sample. There an id widens, names change and a new path appears. */
function changingCatalogue() {
  const padding = `<notes>${'x'.repeat(1500)}</notes>`;
  const record = (no) => {
    const isLate = no >= 2900;
    const main = artist(100 + (no % 50), `Artist ${no % 50}${isLate && no % 50 < 3 ? ' II' : ''}`);
    const guests = isLate ? `<guests>${artist(`g${no % 5}`, 'Guest')}${main}</guests>` : '';
    return release(no, `${padding}<artists>${main}${BAND}</artists>${guests}`);
  };
  return releases(...times(3000, record));
}

function checkChangingCatalogue(t, tables) {
  t.equal(tables.artist.rows.length, 50 + 3 + 1 + 5);
  const used = uses(tables, '_artist_ref', 'artist', 'id', 'name');
  const countOf = (use) => used.filter((each) => each === use).length;
  t.equal(used.length, 6200);
  t.same(['7,Band', '100,Artist 0', '100,Artist 0 II', 'g1,Guest'].map(countOf), [3000, 58, 4, 20]);
}

onEachDatabase(
  'late changes give the same tables with any batch size and workers',
  async (t, to, _kind, database) => {
    const { tables, notices } = await loaded(to, 'r.xml', changingCatalogue());
    checkChangingCatalogue(t, tables);
    t.match(notices, '3 ids have versions');
    const other = await loaded(await emptyDatabase(database), 'r.xml', changingCatalogue(), {
      batchSize: 170,
      workers: 2,
    });
    t.same(other.tables, tables);
  },
  FULL_ONLY,
);

onEachDatabase(
  'a load through the queue stores each entity once',
  async (t, to) => {
    const redis = await startRedis();
    const workers = await Promise.all(times(2, () => startWorker(redis, { env: PASSWORDS })));
    const loader = new QueueLoader({ queue: redis.url, rangeSize: 400_000 });
    try {
      await loader.load({ inputs: [file('r.xml', changingCatalogue())], to, tidy: true, workers: 0 });
    } finally {
      await loader.close();
      await Promise.all([redis.halt(), ...workers.map((worker) => worker.stop())]);
    }
    checkChangingCatalogue(t, await dump(to));
    await t.rejects(query(to, 'DELETE FROM artist'), /foreign key/i);
  },
  { ...SERVERS, ...needsAll(FULL_ONLY, needsPrograms('redis-server')) },
);
