// Every way in which a load, a job or an extract writes, for a server with an unusual setting to go through.
import { join } from 'node:path';
import { load } from '../../dist/index.js';
import { bench, BY_ID } from '../extract/support.js';
import { TABLES, workload } from '../faults/workload.js';
import { job, sql } from '../jobs/support.js';
import { file, ROOT } from '../support/harness.js';
import { loadInto, rowsOf, TAGS, times } from '../support/loading.js';

export function jsonLines(records) {
  return file('in.jsonl', records.map((record) => `${JSON.stringify(record)}\n`).join(''));
}

export function loadJson(to, records, options) {
  return load({ inputs: [jsonLines(records)], to, workers: 0, bloomMb: 1, cacheMb: 1, ...options });
}

export async function checkWritePaths(t, to) {
  const { records, expected } = workload(60);
  const check = async (what, tables) => {
    for (const table of tables) t.same(await rowsOf(to, table === 'tags' ? TAGS : table), expected[table], what);
  };
  for (const options of [{}, { write: 'overwrite' }]) {
    t.match(await loadInto(to, TABLES, records, { batchSize: 20, ...options }), { read: 60, rejected: 12 });
    await check(options.write ?? 'new tables', ['films', 'stars', 'casts', 'tags', 'log']);
  }
  await loadInto(to, TABLES, records, { reload: true });
  await check('upsert', ['films', 'stars', 'casts', 'tags']);

  const item = (id, ...tag) => ({ id, tag });
  await loadJson(to, [item(1, 'a', 'b')], { table: 'item', key: ['id'] });
  await loadJson(to, [item(2, 'c', 'd'), item(2, 'e', 'f')], { table: 'item', key: ['id'], write: 'overwrite' });
  t.same(await rowsOf(to, 'SELECT id, c.value FROM item JOIN item__tag c ON c._parent_id = item._id'), ['2|e', '2|f']);

  // The padding keeps the last record out of the sample, so a column widens while the table is being loaded.
  const flags = times(50, (n) => ({ n, ok: true, pad: 'x'.repeat(100_000) }));
  await loadJson(to, [...flags, { n: 50, ok: 'maybe', pad: '' }], { table: 'late' });
  t.same(await rowsOf(to, 'SELECT ok, COUNT(*) FROM late GROUP BY ok'), ['maybe|1', 'true|50']);

  const patents = { inputs: [join(ROOT, 'samples/patents.xml')], pipeline: 'patents', to };
  await load(patents);
  const merged = await rowsOf(to, 'patent_families');
  t.match(await load({ ...patents, reload: true }), { rejected: 0 });
  t.ok(merged.length > 0);
  t.same(await rowsOf(to, 'patent_families'), merged, 'a second delivery changes no group');

  for (const n of [1, 2])
    await job([sql(`select ${n} n`), { name: 'save-as-table', path: 'saved', mode: 'overwrite' }], { to });
  t.same(await rowsOf(to, 'saved'), ['2']);

  const source = bench(to);
  await source.run({ films: BY_ID.t });
  t.equal((await source.ids('films')).length, expected.films.length);
}
