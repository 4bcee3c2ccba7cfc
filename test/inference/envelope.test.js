// Headers, trailers, sections and ancestors: what lies outside the records.
import { Readable, Writable } from 'node:stream';
import fc from 'fast-check';
import tap from 'tap';
import { load, replay } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { command, emptyDatabase, file, folder, FULL, FULL_ONLY, needs, onEachDatabase } from '../support/harness.js';
import { times } from '../support/loading.js';
import { cells, dump } from '../support/tables.js';
import { documents, documentWriter, linkedRows, misplaced, PADDING, rowsFor } from './documents.js';

const SMALL = { workers: 0, bloomMb: 1, cacheMb: 1 };

const fromOneTo = (count, make) => times(count, (index) => make(index + 1));

const lineOf = (n) => `<Line><ID>${n}</ID><Item>Bolt M${n}</Item><Qty>${n}</Qty><Amount>${n}.50</Amount></Line>\n`;
const headOf = (id) => `<Invoice><ID>${id}</ID><IssueDate>2024-03-01</IssueDate><Buyer><Name>Acme</Name></Buyer>\n`;
const invoice = (id, lines) => `${headOf(id)}${fromOneTo(lines, lineOf).join('')}<Total>${lines}.99</Total></Invoice>`;

const into = (to, text, options = {}, name = 'in.xml') => load({ inputs: file(name, text), to, ...SMALL, ...options });
const namesIn = async (to) => Object.keys(await dump(to));

onEachDatabase('a long invoice keeps its header and trailer, and a short one follows it', async (t, to, kind) => {
  t.match(await into(to, invoice('A-8', 8), { batchSize: 3 }), { read: 8, loaded: 8, tables: { invoice: 1, line: 8 } });
  t.match(await into(to, invoice('A-2', 2)), { read: 2, loaded: 2 });
  await into(to, invoice('A-0', 0));
  t.same(await namesIn(to), ['invoice', 'line']);
  const joined = `SELECT i.id, buyer__name, total, COUNT(l._id) FROM invoice i LEFT JOIN line l ON l._invoice_id = i._id
    GROUP BY i.id, buyer__name, total ORDER BY 1`;
  t.same(await rowsFor(to, joined), ['A-0,Acme,0.99,0', 'A-2,Acme,2.99,2', 'A-8,Acme,8.99,8']);
  if (kind !== 'duckdb')
    await t.rejects(query(to, 'INSERT INTO line (_id, _invoice_id) VALUES (99, 99)'), /foreign key/i);
});

onEachDatabase('a folder of invoices is one family of tables, and each file is loaded once', async (t, to) => {
  const inbox = folder();
  const long = file('b.xml', invoice('A-8', 8), inbox);
  file('a.xml', invoice('A-2', 2), inbox);
  await load({ inputs: inbox, to, ...SMALL });
  t.match(await load({ inputs: long, to, ...SMALL }), { read: 0, resumed: 1 });
  await load({ inputs: Readable.from([invoice('A-9', 9)]), to, ...SMALL });
  const joined =
    'SELECT i.id, total, COUNT(*) FROM invoice i JOIN invoice__line l ON l._parent_id = i._id GROUP BY i.id, total ORDER BY 1';
  t.same(await namesIn(to), ['invoice', 'invoice__line']);
  t.same(await rowsFor(to, joined), ['A-2,2.99,2', 'A-8,8.99,8', 'A-9,9.99,9']);

  await load({ inputs: inbox, to, write: 'overwrite', ...SMALL });
  t.same(await rowsFor(to, joined), ['A-2,2.99,2', 'A-8,8.99,8']);
});

const statement = (iban, rows) => `Statement;;\r\nIBAN;${iban};\r\n;;\r\nday;text;amount\r\n${rows.join('\r\n')}\r\n`;
const payment = (n) => `2024-03-01;Payment ${n};${n},50`;
const TITLED = `SELECT title, COUNT(*) FROM bank b JOIN bank_document d ON d._id = b._bank_document_id GROUP BY title ORDER BY 1`;

onEachDatabase('the title lines of a CSV file are a row that its rows join to', async (t, to) => {
  const options = { batchSize: 2, schema: 'amount DECIMAL(9,2)' };
  t.match(await into(to, statement('DE01', fromOneTo(5, payment)), options, 'bank.csv'), { read: 5, loaded: 5 });

  const whole = statement('DE02', [...fromOneTo(4, payment), '2024-03-02;Refund;open', '2024-03-03;"Fee";1,00']);
  await t.rejects(into(to, whole.slice(0, whole.indexOf('Fee')), options, 'bank.csv'), /inside a quoted field/);
  t.match(await into(to, whole, options, 'bank.csv'), { resumed: 5, loaded: 1 });
  const [[loadId, byte, raw]] = await query(to, 'SELECT load_id, byte_offset, raw FROM _etl_rejects');
  const fixed = { load_id: loadId, byte_offset: Number(byte), raw: raw.replace('open', '2,00') };
  t.match(await replay({ to, mended: file('fixed.jsonl', JSON.stringify(fixed)) }), { loaded: 1 });
  t.same(await rowsFor(to, TITLED), ['Statement\nIBAN;DE01,5', 'Statement\nIBAN;DE02,6']);

  await into(to, statement('DE03', fromOneTo(3, payment)), { write: 'overwrite' }, 'bank.csv');
  t.same(await rowsFor(to, TITLED), ['Statement\nIBAN;DE03,3']);
  await into(to, `day;text;amount\n${payment(1)}\n`, {}, 'bank.csv');
  t.same(await rowsFor(to, 'SELECT COUNT(*), COUNT(_bank_document_id) FROM bank'), ['4,3']);

  await into(to, statement('DE04', fromOneTo(3, payment)), { skipLines: 3 }, 'skipped.csv');
  await into(to, 'sep=;\na;b\n1;2\n', {}, 'declared.csv');
  t.same(await namesIn(to), ['bank', 'bank_document', 'declared', 'skipped']);
});

onEachDatabase('an overwrite replaces the documents with their records', async (t, to) => {
  await into(to, invoice('old', 8));
  await into(to, invoice('new', 9), { write: 'overwrite', batchSize: 4 });
  t.same(
    await rowsFor(
      to,
      'SELECT i.id, total, COUNT(*) FROM invoice i JOIN line l ON l._invoice_id = i._id GROUP BY i.id, total',
    ),
    ['new,9.99,9'],
  );
  t.same(await rowsFor(to, 'SELECT COUNT(*) FROM invoice'), ['1']);
});

tap.test('once the tables are dropped, the next file chooses afresh', async (t) => {
  const to = await emptyDatabase('duckdb');
  await into(to, invoice('A-2', 2));
  await query(to, 'DROP TABLE invoice__line; DROP TABLE invoice');
  await into(to, invoice('A-8', 8));
  t.same(await namesIn(to), ['invoice', 'line']);
});

tap.test('unrelated files with the same root stay apart', async (t) => {
  const to = await emptyDatabase('duckdb');
  const listOf = (name) => `<data>${fromOneTo(3, (n) => `<${name}><id>${n}</id></${name}>`).join('')}</data>`;
  await into(to, listOf('customer'));
  await into(to, listOf('product'));
  await into(to, `${listOf('product')}\n`, { write: 'overwrite' });
  const { customer, product, ...others } = await dump(to);
  t.same([customer.rows.length, product.rows.length, customer.columns, others], [3, 3, ['_id', 'id'], {}]);
});

tap.test('an ancestor with data is a row, and so is a kind that occurs once', async (t) => {
  const to = await emptyDatabase('duckdb');
  const entry = (n) => `<Ntry><Amt Ccy="EUR">${n}.50</Amt><Ind>DBIT</Ind><Dt>2024-03-0${n}</Dt></Ntry>`;
  const statement = (id, count) =>
    `<Document><Stmt><Id>${id}</Id><Acct><IBAN>XX${id}</IBAN></Acct>${fromOneTo(count, entry).join('')}</Stmt></Document>`;
  await into(to, statement('S2', 3));
  await into(to, statement('S1', 1));
  t.same(
    await rowsFor(
      to,
      'SELECT id, acct__iban, COUNT(*) FROM stmt s JOIN ntry ON _stmt_id = s._id GROUP BY ALL ORDER BY 1',
    ),
    ['S1,XXS1,1', 'S2,XXS2,3'],
  );

  const days = fromOneTo(2, (n) => `<Summary day="2024-03-0${n}" kcal="30${n}"/>`).join('');
  await into(
    to,
    `<Health>${'<Record type="steps" value="10"/>'.repeat(3)}<Workout kind="run" km="5.2"/>${days}</Health>`,
  );
  t.same(await rowsFor(to, 'SELECT kind, km FROM workout'), ['run,5.2']);

  const programmes = fromOneTo(
    3,
    (n) => `<programme channel="c1" start="${n}"><title>Title of programme ${n}</title></programme>`,
  );
  await into(to, `<tv><channel id="c1"><name>One</name><name>1 HD</name></channel>${programmes.join('')}</tv>`);
  t.same(await rowsFor(to, 'SELECT id, value FROM channel c JOIN name ON _channel_id = c._id ORDER BY 2'), [
    'c1,1 HD',
    'c1,One',
  ]);
});

tap.test(
  'a feed keeps names that differ in their prefix apart, and repeats that have records between them',
  async (t) => {
    const to = await emptyDatabase('duckdb');
    const items = fromOneTo(12, (n) => `<item><title>${n}</title></item>`).join('');
    await into(
      to,
      `<rss version="2.0" xmlns:atom="urn:a"><channel><title>News</title><link>here</link><atom:link href="there"/><category>a</category>
     ${items}<category>b</category></channel></rss>`,
    );
    const { rss, channel, channel__category: categories } = await dump(to);
    t.same(cells(rss, 'version'), ['2.0']);
    t.same(cells(channel, 'link', 'atom_link__href'), [['here', 'there']]);
    t.same(cells(categories, '_index', 'value').map(String), ['0,a', '1,b']);
  },
);

const user = (n) => `<user id="${n}"><n>Name ${n}</n></user>`;
const changes = (between) =>
  `<changes><added>${user(1)}${user(2)}</added>${between}<deleted>${user(3)}${user(4)}</deleted></changes>`;

onEachDatabase('each record tells its section, also if the second section comes late', async (t, to) => {
  await into(to, changes(PADDING));
  await into(to, changes(''), { table: 'named', record: ['added/user', 'deleted/user'] });
  t.same(await namesIn(to), ['named', 'user']);
  for (const table of ['user', 'named']) {
    t.same(await rowsFor(to, `SELECT id, _section FROM "${table}" ORDER BY 1`), [
      '1,added',
      '2,added',
      '3,deleted',
      '4,deleted',
    ]);
  }
});

onEachDatabase('records join to a trailer that comes long after them, but not those of another file', async (t, to) => {
  const page = (first, trailer) => `{"data":[{"n":${first}},{"n":${first + 1}}]${PADDING}${trailer}}`;
  await into(to, page(1, ''), { table: 't' }, 'a.json');
  t.same(await namesIn(to), ['t']);
  await into(to, page(3, ',"next":"c3","links":[{"rel":"self"}]'), { table: 't' }, 'b.json');
  t.same(await rowsFor(to, 'SELECT n, next FROM t LEFT JOIN t_document d ON d._id = _t_document_id ORDER BY n'), [
    '1,',
    '2,',
    '3,c3',
    '4,c3',
  ]);
  t.same(await rowsFor(to, 'SELECT _parent_id, rel FROM t_document__links'), ['1,self']);
});

onEachDatabase('children join to a parent that is longer than the sample', async (t, to) => {
  const children = (first) => fromOneTo(12, (n) => `<c><n>${first + n}</n></c>`).join('');
  await into(to, `<d><r><id>1</id>${children(0)}${PADDING}</r><r><id>2</id>${children(100)}</r></d>`);
  t.same(await rowsFor(to, 'SELECT id, MIN(n), COUNT(*) FROM r JOIN c ON _r_id = r._id GROUP BY id ORDER BY 1'), [
    '1,1,12',
    '2,101,12',
  ]);
});

onEachDatabase(
  'a record too large for memory is read in parts, and a broken part is rejected alone',
  async (t, to) => {
    const count = 60_000;
    await into(to, invoice('A-2', 2));
    const text = invoice('huge', count).replace('Bolt M777<', 'Bolt & nut<');
    t.match(await into(to, text), {
      read: 2,
      loaded: 1,
      rejected: 1,
      tables: { invoice: 1, invoice__line: count - 1 },
    });
    const [[id, byte, raw]] = await query(to, 'SELECT load_id, byte_offset, raw FROM _etl_rejects');
    await into(to, invoice('later', 3));
    const mended = file(
      'fixed.jsonl',
      JSON.stringify({ load_id: id, byte_offset: Number(byte), raw: raw.replace('&', 'and') }),
    );
    t.match(await replay({ to, mended }), { read: 1, loaded: 1 });
    const joined = `SELECT i.id, total, COUNT(*), SUM(CASE WHEN _index + 1 = qty THEN 1 ELSE 0 END) FROM invoice i
      JOIN invoice__line l ON l._parent_id = i._id GROUP BY i.id, total ORDER BY 3`;
    t.same(await rowsFor(to, joined), ['A-2,2.99,2,2', 'later,3.99,3,3', `huge,${count}.99,${count},${count}`]);
  },
  FULL_ONLY,
);

tap.test('a JSON document of any size goes into the tables of the first', FULL_ONLY, async (t) => {
  const to = await emptyDatabase('duckdb');
  const order = (id, count) =>
    JSON.stringify({ id, lines: fromOneTo(count, (n) => ({ n, text: 'x'.repeat(90) })), total: count });
  await into(to, `${order(1, 2)}\n`, { table: 'o' }, 'a.json');
  t.match(await into(to, order(2, 50_000), { table: 'o' }, 'b.json'), { read: 1, loaded: 1 });
  const joined =
    'SELECT id, total, COUNT(*), MAX(n - _index) FROM o JOIN o__lines ON _parent_id = o._id GROUP BY ALL ORDER BY 1';
  t.same(await rowsFor(to, joined), ['1,2,2,1', '2,50000,50000,1']);
});

onEachDatabase('a load that resumes after another load goes on with its own document', async (t, to) => {
  const whole = invoice('first', 20);
  const path = file('a.xml', whole.slice(0, whole.indexOf('<Line><ID>15')));
  await t.rejects(load({ inputs: path, to, batchSize: 4, ...SMALL }), { code: 'ETL_CORRUPT' });
  await into(to, invoice('second', 8));
  t.match(await into(to, whole), { read: 6, resumed: 14 });
  const joined =
    'SELECT i.id, total, COUNT(*) FROM invoice i JOIN line ON _invoice_id = i._id GROUP BY i.id, total ORDER BY 1';
  t.same(await rowsFor(to, joined), ['first,20.99,20', 'second,8.99,8']);
});

tap.test('a Parquet folder gets the trailer of a load that resumes', FULL_ONLY, async (t) => {
  const lake = folder();
  const whole = invoice('first', 20);
  await t.rejects(into(`parquet:${lake}`, whole.slice(0, whole.indexOf('<Line><ID>15'))), { code: 'ETL_CORRUPT' });
  await into(`parquet:${lake}`, whole);
  const joined = `SELECT total, COUNT(*) FROM '${lake}/invoice/*.parquet' i JOIN '${lake}/line/*.parquet' ON _invoice_id = i._id GROUP BY ALL`;
  t.same(await rowsFor(await emptyDatabase('duckdb'), joined), ['20.99,20']);
});

onEachDatabase('a fixed reject joins to the document that it came from', async (t, to) => {
  await into(to, invoice('first', 8).replace('M3', '&') + invoice('second', 30).replace('M4', '&'), {
    record: 'Line',
    envelope: true,
  });
  await into(to, invoice('third', 8), { record: 'Line', envelope: true });
  const rejects = await query(to, 'SELECT load_id, byte_offset, raw FROM _etl_rejects ORDER BY byte_offset');
  const lines = rejects.map(([id, byte, raw]) =>
    JSON.stringify({ load_id: id, byte_offset: Number(byte), raw: raw.replace('&', 'fixed') }),
  );
  t.match(await replay({ to, mended: file('fixed.jsonl', lines.join('\n')) }), { loaded: 2 });
  t.same(
    await rowsFor(
      to,
      "SELECT i.id, qty FROM invoice i JOIN line ON _invoice_id = i._id WHERE item = 'Bolt fixed' ORDER BY 1",
    ),
    ['first,3', 'second,4'],
  );
});

onEachDatabase('a bad header is rejected, and the records still have their document', async (t, to) => {
  const text = invoice('A-8', 8).replace('<Invoice>', '<Invoice note="&oops;">').replace('Acme', 'A & B');
  t.match(await into(to, text), { read: 10, loaded: 8, rejected: 2 });
  t.same(await rowsFor(to, 'SELECT i.id, COUNT(*) FROM invoice i JOIN line ON _invoice_id = i._id GROUP BY i.id'), [
    'A-8,8',
  ]);
  t.match(await rowsFor(to, 'SELECT raw FROM _etl_rejects ORDER BY byte_offset'), [
    /^<Invoice note/,
    /^<Buyer>.*<\/Buyer>$/,
  ]);
});

onEachDatabase(
  'so is a header that the database refuses',
  async (t, to) => {
    const batch = (sender, note) =>
      `<batch sender="${sender}"><note>${note}</note>${fromOneTo(12, user).join('')}</batch>`;
    await into(to, batch('good', 'a'));
    await query(to, "ALTER TABLE batch ADD CONSTRAINT known CHECK (sender <> 'bad' AND note <> 'bad')");
    t.match(await into(to, batch('bad', 'b')), { loaded: 12, rejected: 1 });
    t.match(await into(to, batch('good', 'bad')), { loaded: 12, rejected: 1 });
    const joined =
      'SELECT sender, note, COUNT(*) FROM batch b JOIN "user" ON _batch_id = b._id GROUP BY b._id, sender, note ORDER BY b._id';
    t.same(await rowsFor(to, joined), ['good,a,12', ',b,12', 'good,,12']);
  },
  { kinds: ['postgres', 'mysql'] },
);

tap.test('no table is added unasked, and none of the user’s is taken', async (t) => {
  const text = invoice('A-8', 8);
  for (const options of [{ record: 'Line' }, { envelope: false }]) {
    const to = await emptyDatabase('duckdb');
    const notices = [];
    await into(to, text, { ...options, onNotice: (notice) => notices.push(notice) });
    t.same(await namesIn(to), ['line']);
    t.match(notices.join('\n'), /not stored: Invoice\/ID.*--envelope/);
  }

  const tables = new Set();
  const write = ({ table }, _, done) => done(void tables.add(table));
  await into(new Writable({ objectMode: true, write }), text);
  t.same([...tables], ['line']);
  t.match(await command([file('in.xml', text), '--to', '-', '--envelope']), { status: 2, stderr: /needs a database/ });

  const own = await emptyDatabase('duckdb');
  await query(own, 'CREATE TABLE line (id int, item text, qty int, amount decimal(9,2))');
  await into(own, text);
  t.same(await namesIn(own), ['line']);
  const other = await emptyDatabase('duckdb');
  await query(other, 'CREATE TABLE invoice (id text)');
  await into(other, text);
  t.same(await rowsFor(other, 'SELECT (SELECT COUNT(*) FROM invoice), id FROM invoice_2'), ['0,A-8']);
});

for (const format of ['xml', 'json']) {
  tap.test(
    `each value of any ${format} document is in a cell that joins to its ancestors`,
    needs('postgres'),
    async (t) => {
      const property = fc.asyncProperty(documents, fc.constantFrom(1, 3, 1000), async (trees, batchSize) => {
        const to = await emptyDatabase('postgres');
        const write = documentWriter();
        for (const tree of trees) {
          const { rejected } = await into(to, write[format](tree), { batchSize, format }, `in.${format}`);
          if (rejected > 0) throw new Error(await rowsFor(to, 'SELECT reason FROM _etl_rejects'));
        }
        const faults = misplaced(write.labels, await linkedRows(to));
        if (faults.length > 0)
          throw new Error(
            `${faults}\n${trees.map((tree) => documentWriter()[format](tree).replaceAll(PADDING, ' … ')).join('\n')}`,
          );
      });
      const numRuns = Number(process.env.ETL_RUNS ?? (FULL ? 25 : 3));
      await t.resolves(fc.assert(property, { seed: Number(process.env.ETL_SEED ?? 7), numRuns, endOnFailure: true }));
    },
  );
}
