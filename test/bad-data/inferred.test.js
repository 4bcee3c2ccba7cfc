// Replays of loads that had no pipeline.
import { load, replay } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { file, onEachDatabase } from '../support/harness.js';
import { rejectsOf } from './samples.js';

const rows = async (to, sql) => (await query(to, sql)).map(String);

/** An export of all the rejects, with these texts in turn. */
async function mendedWith(to, texts) {
  const keys = await query(to, 'SELECT load_id, byte_offset FROM _etl_rejects ORDER BY byte_offset');
  const lines = keys.map(([id, byte], n) => JSON.stringify({ load_id: id, byte_offset: Number(byte), raw: texts[n] }));
  return file('mended.jsonl', lines.join('\n'));
}

onEachDatabase('mended records join the inferred tables, which grow for them', async (t, to) => {
  const input = file(
    'in.jsonl',
    '{"id":1,"n":1,"tags":["a"]}\n{"id":2,\n{"id":3,"n":3}\n{"id":4,\n{"id":5,\n{"id":6}\n',
  );
  await load({ inputs: [input], to, table: 'things', key: ['id'], sourceColumn: 'origin' });
  t.match(await replay({ to }), { read: 3, rejected: 3 });
  const mended = await mendedWith(to, ['{"id":2,"tags":["b","c"]}', '{"id":4,"n":"n/a","more":"x"}', '{"id":1,"n":7}']);
  t.match(await replay({ to, mended }), { read: 3, loaded: 3 });
  t.strictSame(await rows(to, 'SELECT id, n, more FROM things ORDER BY id'), ['1,7,', '2,,', '3,3,', '4,n/a,x', '6,,']);
  t.strictSame(await rows(to, 'SELECT DISTINCT origin FROM things'), [input]);
  t.strictSame(await rows(to, 'SELECT id FROM things__tags c JOIN things t ON t._id = c._parent_id'), ['2', '2']);
  t.strictSame(await rejectsOf(to), []);
});

onEachDatabase('a replay into a user’s table has the options of its load', async (t, to) => {
  await query(to, 'CREATE TABLE t (id integer PRIMARY KEY, name varchar(20), qty integer)');
  const inputs = [file('in.csv', 'Stock list\n\nid;name;qty\n1;nut\n2;bolt;5\n3;pin;many\n4;rod;6\n5;cap;7\n')];
  await load({ inputs, to, table: 't', key: ['id'] });
  t.match(await replay({ to }), { read: 2, rejected: 2 });
  t.match(await replay({ to, mended: await mendedWith(to, ['1;nut;1', '2;pin;9']) }), { loaded: 2 });
  t.strictSame(await rows(to, 'SELECT * FROM t ORDER BY id'), ['1,nut,1', '2,pin,9', '4,rod,6', '5,cap,7']);
});

onEachDatabase('a DTD and a higher limit load the rejects of each kind of record', async (t, to) => {
  const xml = `<osm>${'<node id="1"/>'.repeat(3)}${'<way id="2"/>'.repeat(3)}<way id="&u;"/>
      <node id="3"><a><b><c><d><e>deep</e></d></c></b></a></node></osm>`;
  t.match(await load({ inputs: [file('in.xml', xml)], to, limits: { depth: 4 } }), { rejected: 2 });
  t.match(await replay({ to, dtd: file('e.dtd', '<!ENTITY u "kg">') }), { loaded: 2 });
  t.strictSame(await rows(to, "SELECT id FROM way WHERE id <> '2'"), ['kg']);
  t.strictSame(await rows(to, 'SELECT a__b__c__d__e FROM node WHERE id = 3'), ['deep']);
});

onEachDatabase('the start of an oversized row is not taken for the row', async (t, to) => {
  const inputs = [file('in.csv', `id,note\n1,a\n2,${'x'.repeat(9000)}\n3,c\n`)];
  t.match(await load({ inputs, to, table: 't', limits: { recordBytes: 5000 } }), { rejected: 1 });
  t.match(await replay({ to }), { loaded: 0, rejected: 1 });
  t.strictSame(await rows(to, 'SELECT id FROM t ORDER BY id'), ['1', '3']);
});
