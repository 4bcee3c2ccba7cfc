// The command `undo`.
import { join } from 'node:path';
import tap from 'tap';
import { replay } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { command, file, folder, FULL_ONLY, onEachDatabase } from '../support/harness.js';
import { countOf, inputOf, loadInto, LOG, rowsOf, times } from '../support/loading.js';
import { dump } from '../support/tables.js';
import { infer, loadsIn, undo } from './support.js';

const order = (no, buyer) => `<order><no>${no}</no><buyer id="${buyer}"><name>Buyer ${buyer}</name></buyer>
  <line><part>a</part><part>b</part></line><line><part>c</part></line></order>`;
const day = (date, orders) =>
  file('day.xml', `<day date="${date}">${orders.join('')}<total>${orders.length}</total></day>`);
const rowsIn = async (to) => Object.fromEntries(Object.entries(await dump(to)).map(([name, { rows }]) => [name, rows]));

onEachDatabase(
  'undo leaves the tables as if the load had not been',
  async (t, to) => {
    const options = { tidy: true, schema: 'no INT', batchSize: 3 };
    await infer(
      to,
      day(
        '2024-03-01',
        times(8, (n) => order(n, n % 2)),
      ),
      options,
    );
    const before = await rowsIn(to);
    const wrong = day('2024-03-02', [...times(6, (n) => order(10 + n, n % 3)), order('x', 0), order('y', 0)]);
    t.match(await infer(to, wrong, options), { loaded: 6, rejected: 2 });
    const { id } = (await loadsIn(to))[1];
    const [[byte, raw]] = await query(to, 'SELECT byte_offset, raw FROM _etl_rejects ORDER BY 1');
    await replay({
      to,
      mended: file(
        'fixed.jsonl',
        JSON.stringify({ load_id: id, byte_offset: Number(byte), raw: raw.replace('x', '20') }),
      ),
    });

    const asked = await command(['undo', id.slice(0, 8), '--to', to]);
    t.match(asked, { status: 2, stderr: /order +7\n[^]*_etl_rejects +1\n[^]*Add --yes/ });
    t.equal(await countOf(to, 'buyer'), 3);
    t.match(await undo(to, id), { status: 0 });
    t.same([await rowsIn(to), await countOf(to, '_etl_rejects')], [before, 0]);
    t.match(await undo(to, id), { status: 2, stderr: 'already' });
    t.match(await infer(to, wrong, options), { loaded: 6, resumed: 0 });
  },
  FULL_ONLY,
);

onEachDatabase('undo spares a later load that has taken the ids of deleted rows', async (t, to) => {
  await infer(to, file('t.csv', 'n,v\n1,a\n2,a\n3,a\n'));
  await query(to, 'DELETE FROM t WHERE n > 1');
  await infer(to, file('t.csv', 'n,v\n4,b\n5,b\n6,b\n'));
  await undo(to, (await loadsIn(to))[0].id);
  t.same(await rowsOf(to, 'SELECT n FROM t'), ['4', '5', '6']);
});

onEachDatabase(
  'undo says why it cannot',
  async (t, to, kind) => {
    const refusal = async (pick, reason) =>
      t.match(await undo(to, (await loadsIn(to)).at(pick).id), { stderr: reason });
    await loadInto(to, LOG, inputOf([{ id: 1 }]));
    await refusal(-1, 'log is no inferred table');
    await infer(to, file('keyed.csv', 'id,v\n1,a\n'), { key: 'id' });
    await refusal(-1, /upserted into keyed[^]*drop keyed/);
    await infer(to, file('t.csv', 'id,v\n1,a\n'), { write: 'overwrite' });
    await refusal(-1, 'it is an overwrite');
    await infer(to, file('t.csv', 'id,v\n2,b\n'));
    if (kind !== 'duckdb') {
      await query(
        to,
        'CREATE TABLE notes (t bigint, CONSTRAINT mine FOREIGN KEY (t) REFERENCES t (_id) ON DELETE CASCADE)',
      );
      await query(to, 'INSERT INTO notes VALUES (2)');
      await refusal(-1, 'rows of notes');
    }
    await infer(to, file('t.csv', 'id,v\n2,c\n'), { key: 'id' });
    await refusal(-2, 'may have changed its rows');
    t.match(await undo(to, 'nothing'), { status: 2, stderr: 'has no load "nothing"' });
    t.same(await rowsOf(to, 'SELECT v FROM t'), ['a', 'c']);
  },
  FULL_ONLY,
);

tap.test('undo works on a Parquet target', FULL_ONLY, async (t) => {
  const lake = folder();
  const to = `parquet:${lake}`;
  for (const n of [1, 2, 3]) await infer(to, file('t.jsonl', `{"n":${n},"tags":["a${n}"]}\n`));
  t.match(await undo(to, (await loadsIn(to))[1].id), { status: 0, stderr: /t__tags +1/ });
  t.same(await rowsOf(':memory:', `SELECT value FROM '${join(lake, 't__tags', '*.parquet')}'`), ['a1', 'a3']);
});
