import { writeFileSync } from 'node:fs';
import { file } from '../support/harness.js';
import { countOf, rowsOf } from '../support/loading.js';
import { CURRENT, jsonLines } from './build.js';
import { onEachTarget } from './support.js';

/** The batch's number is outside the records, so a replay can have it only from the stored context. */
function pipelineWith(clean) {
  const columns = { id: { type: 'integer', clean }, v: {}, batch: { path: '../@n' } };
  return JSON.stringify({ name: 'items', record: 'r', tables: { items: { key: 'id', columns } } });
}

const XML = Buffer.from(
  `<?xml version="1.0" encoding="UTF-8"?>
   <d><batch n="7">
   <r><id>1</id><v>a</v></r>
   <r><id>no. 2</id><v>b</v></r>
   <r><id>3</id><v>\xff</v></r>
   </batch></d>`,
  'latin1',
);

onEachTarget('rejects are listed, exported, and replayed through their pipeline file', async (t, old, to) => {
  const pipeline = file('items.yaml', pipelineWith(['trim']));
  await old.stdout([file('in.xml', XML), '--pipeline', pipeline, '--to', to], { status: 3 });
  t.strictSame(await rowsOf(to, 'SELECT line, code FROM _etl_rejects'), ['4|ETL_CAST', '5|ETL_ENCODING']);
  t.equal(await countOf(to, '_etl_rejects WHERE raw_base64 IS NOT NULL'), 1);

  const read = async (build) => ({
    list: await build.json(['rejects', 'list', '--to', to]),
    lines: jsonLines(await build.stdout(['rejects', 'export', '--to', to])),
    raw: await build.stdout(['rejects', 'export', '--raw', '--to', to]),
  });
  const before = await read(old);
  t.match(before, { list: { total: 2 }, lines: { length: 2 }, raw: '<id>no. 2</id>' });
  t.hasStrict(await read(CURRENT), before);

  writeFileSync(pipeline, pipelineWith([{ extract: '\\d+' }]));
  t.has(await CURRENT.json(['rejects', 'replay', '--to', to], { status: 3 }), { read: 2, loaded: 1, rejected: 1 });
  t.strictSame(await rowsOf(to, 'items'), ['1|a|7', '2|b|7']);
  t.strictSame(await rowsOf(to, 'SELECT line, code FROM _etl_rejects'), ['5|ETL_ENCODING']);
});

onEachTarget('an edited export is replayed with the format and options of its inferred load', async (t, old, to) => {
  const input = file('in.csv', 'id;qty\n1;5\n2;6\n1;seven\n');
  await old.stdout([input, '--table', 'stock', '--key', 'id', '--schema', 'qty INT', '--to', to], { status: 3 });
  const exported = await old.stdout(['rejects', 'export', '--to', to]);
  t.match(jsonLines(exported), [{ raw: '1;seven' }]);
  const edited = file('rejects.jsonl', exported.replace('1;seven', '1;7'));
  t.has(await CURRENT.json(['rejects', 'replay', edited, '--to', to]), { read: 1, loaded: 1 });
  t.strictSame(await rowsOf(to, 'SELECT id, qty FROM stock'), ['1|7', '2|6']);
  t.equal(await countOf(to, '_etl_rejects'), 0);
});
