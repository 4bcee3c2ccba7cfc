// What the ledger makes of an input that comes again: changed, read otherwise, or after the tables have changed.
import { utimesSync } from 'node:fs';
import { Readable } from 'node:stream';
import tap from 'tap';
import { query } from '../support/clients.js';
import {
  command,
  emptyDatabase,
  file,
  folder,
  FULL_ONLY,
  needs,
  needsAll,
  onEachDatabase,
} from '../support/harness.js';
import { inputOf, ITEMS, loadInto, rowsOf } from '../support/loading.js';
import { deliver } from '../watch/support.js';
import { infer, loadsIn, undo } from './support.js';

const CUT = '<s><r><id>1</id></r><r><id>2</id></r><r><i';
const WHOLE = '<s n="3"><r><id>1</id></r><r><id>2</id></r><r><id>3</id></r></s>';
const stock = (qty) => `id,qty\n1,${qty}\n`;

onEachDatabase('other reading options make another load, unless they say what was detected', async (t, to) => {
  const data = file('data.json', '{"users":[{"name":"Ann"},{"name":"Bo"}],"orders":[{"no":7}]}');
  t.match(await infer(to, data, { record: 'users' }), { loaded: 2 });
  t.match(await infer(to, data, { record: 'orders' }), { loaded: 1, notices: 'loaded before with another --record' });
  t.match(await infer(to, data, { record: 'users' }), { loaded: 0, resumed: 2 });

  const codes = file('codes.csv', 'de,Germany\nfr,France\n');
  t.match(await infer(to, codes), { loaded: 1 });
  t.match(await infer(to, codes, { separator: ',', header: true }), { loaded: 0 });
  t.match(await infer(to, codes, { header: false }), { loaded: 2 });
});

onEachDatabase('an unfinished load does not resume under other options', async (t, to) => {
  const data = file('data.json', '{"users":[{"n":1},{"n":2}],"orders":[{"n":7}],"rest":[');
  await t.rejects(infer(to, data, { record: 'users' }), { code: 'ETL_CORRUPT' });
  await t.rejects(infer(to, data, { record: 'orders' }), { code: 'ETL_CORRUPT' });
  t.same(await rowsOf(to, 'SELECT n FROM data'), ['1', '2', '7']);

  const parts = file('parts.csv', 'id,v\n1,"a"\n2,"b"\n3,"c');
  await t.rejects(infer(to, parts), { code: 'ETL_CORRUPT' });
  await t.rejects(infer(to, parts, { quote: '' }), {
    code: 'ETL_CHANGED',
    message: 'another --quote',
    hint: /undo \w{8}/,
  });
  t.same(await rowsOf(to, 'SELECT id FROM parts'), ['1', '2']);
});

onEachDatabase('a keyed snapshot that returns to earlier content is applied', async (t, to) => {
  const inbox = folder();
  for (const qty of [5, 0, 5]) {
    t.match(await infer(to, file('stock.csv', stock(qty), inbox), { key: 'id' }), { loaded: 1 });
    t.same(await rowsOf(to, 'SELECT qty FROM stock'), [String(qty)]);
  }
  t.match(await infer(to, file('stock.csv', stock(5))), { loaded: 0, resumed: 1 });
});

onEachDatabase('the old files of a folder are not applied over the newer ones', async (t, to) => {
  const inbox = folder();
  const options = { key: 'id', table: 'stock' };
  const qty = () => rowsOf(to, 'SELECT qty FROM stock');
  for (const [name, value] of Object.entries({ b: 5, c: 5, d: 0, e: 5, f: 7 }))
    file(`${name}.csv`, stock(value), inbox);
  t.match(await infer(to, inbox, options), { loaded: 4, resumed: 1 });
  t.match(await infer(to, inbox, options), { loaded: 0 });
  file('a.csv', stock(9), inbox);
  t.match([await infer(to, inbox, options), await qty()], [{ loaded: 1 }, ['9']]);

  const later = new Date(Date.now() + 1000);
  utimesSync(file('d.csv', stock(0), inbox), later, later);
  t.match([await infer(to, inbox, options), await qty()], [{ loaded: 1 }, ['0']]);
});

tap.test(
  'the daemon applies a snapshot again, and repeats no failed file',
  needsAll(needs('postgres'), FULL_ONLY),
  async (t) => {
    const [to, inbox] = [await emptyDatabase('postgres'), folder()];
    for (const [day, qty] of Object.entries({ mon: 5, tue: 0, wed: 5 })) {
      deliver(inbox, `stock-${day}.csv`, stock(qty));
      await command(['watch', inbox, '--once', '--settle', '0', '--to', to, '--table', 'stock', '--key', 'id']);
    }
    t.same(await rowsOf(to, 'SELECT qty FROM stock'), ['5']);

    for (const content of [CUT, WHOLE]) {
      deliver(inbox, 'f.xml', content);
      t.match(await command(['watch', inbox, '--once', '--settle', '0', '--to', to]), { status: 3 });
    }
    t.same(await rowsOf(to, 'SELECT id FROM r'), ['1', '2']);
    await undo(to, (await loadsIn(to)).at(-1).id);
    deliver(inbox, 'f.xml', WHOLE);
    await command(['watch', inbox, '--once', '--settle', '0', '--to', to]);
    t.same(await rowsOf(to, 'SELECT id FROM r'), ['1', '2', '3']);
  },
);

onEachDatabase(
  'a failed file that comes again with another start doubles no rows',
  async (t, to) => {
    const inbox = folder();
    await t.rejects(infer(to, file('f.xml', CUT, inbox)), { code: 'ETL_CORRUPT' });
    const { code, hint } = await infer(to, file('f.xml', WHOLE, inbox)).catch((error) => error);
    t.equal(code, 'ETL_CHANGED');
    t.match(await undo(to, /undo (\w+)/.exec(hint)[1]), { status: 0 });
    await infer(to, file('f.xml', WHOLE, inbox));
    t.same(await rowsOf(to, 'SELECT id FROM r'), ['1', '2', '3']);

    const keyed = { table: 'keyed', key: 'id' };
    await t.rejects(infer(to, file('g.xml', CUT, inbox), keyed), { code: 'ETL_CORRUPT' });
    t.match(await infer(to, file('g.xml', WHOLE, inbox), keyed), { loaded: 3 });

    await t.rejects(infer(to, Readable.from([CUT]), { table: 'piped' }), { code: 'ETL_CORRUPT' });
    t.match(await infer(to, Readable.from([WHOLE]), { table: 'piped' }), { notices: /failed after 2 records.*undo/ });
  },
  FULL_ONLY,
);

onEachDatabase('rows that were truncated no longer count as loaded', async (t, to) => {
  const inbox = folder();
  await t.rejects(infer(to, file('t.csv', 'id,v\n1,a\n2,b\n3,"c', inbox)), { code: 'ETL_CORRUPT' });
  for (let round = 0; round < 2; round++) {
    await query(to, 'TRUNCATE TABLE t');
    const summary = await infer(to, file('t.csv', 'id,v\n1,a\n2,b\n3,"c"\n', inbox));
    t.match(summary, { loaded: 3, resumed: 0, notices: 'have been emptied' });
  }
  t.match(await infer(to, file('t.csv', 'id,v\n1,a\n2,b\n3,"c"\n', inbox)), { loaded: 0, resumed: 3 });
});

onEachDatabase('a file that has grown is loaded whole, with a warning', async (t, to) => {
  const inbox = folder();
  await infer(to, file('t.csv', 'id,v\n1,a\n2,b\n', inbox));
  t.match(await infer(to, file('t.csv', 'id,v\n1,a\n2,b\n3,c\n', inbox)), {
    loaded: 3,
    notices: /begins with 2 records/,
  });
  t.notMatch((await infer(to, file('t.csv', 'id,v\n4,d\n5,e\n6,f\n7,g\n', inbox))).notices, 'begins with');
});

onEachDatabase('a load that --max-errors ends leaves its tables complete', async (t, to) => {
  const records = [{ id: 1, v: 'old' }, { id: 2, v: 'b' }, { id: 1, v: 'new' }, { id: 3, v: 'c' }, { id: 'x' }];
  await t.rejects(loadInto(to, ITEMS, inputOf(records), { maxErrors: 0, batchSize: 2 }), {
    code: 'ETL_TOO_MANY_ERRORS',
  });
  t.same(await rowsOf(to, 'items'), ['1|new', '2|b', '3|c']);
  await t.rejects(query(to, "INSERT INTO items VALUES (1, 'twice')"), /duplicate/i);
});
