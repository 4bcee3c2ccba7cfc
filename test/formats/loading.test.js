// JSON and CSV through the engine: many chunks, workers, slow pipes and the command's flags.
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import t from 'tap';
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { command, emptyDatabase, file, ROOT } from '../support/harness.js';
import { times } from '../support/loading.js';

const COUNT = 30_000;
const note = (id) => `line "${id}",\n},{"id":${id}} ${'é'.repeat(id % 50)}`;
const object = (id) => (id % 10_000 === 7 ? '{"id":oops}' : JSON.stringify({ id, note: note(id) }));
const row = (id) => (id % 10_000 === 7 ? `${id},"open` : `${id},"${note(id).replaceAll('"', '""')}"`);

const LARGE = {
  'JSON Lines': times(COUNT, object).join('\n'),
  'a wrapped array': `{"n":1,"data":[${times(COUNT, object)}],"more":[${times(COUNT, object)}]}`,
  CSV: `Notes\r\nid,note\r\n${times(COUNT, row).join('\r\n')}`,
};

for (const [name, content] of Object.entries(LARGE)) {
  t.test(`${name} of several chunks, with bad records`, async (t) => {
    const to = await emptyDatabase('duckdb');
    const record = content.startsWith('{"n"') ? ['data'] : undefined;
    const summary = await load({ inputs: [file('in', content)], to, table: 'notes', record, workers: 2 });
    t.match(summary, { read: COUNT, loaded: COUNT - 3, rejected: 3 });
    const rows = await query(to, 'SELECT id, note FROM notes ORDER BY id');
    t.strictSame(
      rows.filter(([id, text]) => text !== note(Number(id))),
      [],
    );
    const rejects = await query(to, 'SELECT line FROM _etl_rejects ORDER BY line');
    if (name === 'CSV') t.strictSame(rejects.flat().map(Number), [17, 20_016, 40_015]);
  });
}

t.test('a pipe that stalls before its format shows', async (t) => {
  const inputs = [
    ['i', 'd,n\n1,a\n2,b\n'],
    ['Stock\n\n', 'id,n\n1,a\n2,b\n'],
    ['{"tags":["a","b","c"],', '"parts":[{"id":1,"n":"a"},{"id":2,"n":"b"}]}'],
  ];
  const check = async ([first, rest]) => {
    async function* pieces() {
      yield first;
      yield await setTimeout(1500, rest);
    }
    const to = await emptyDatabase('duckdb');
    await load({ inputs: [Readable.from(pieces())], to, table: 'parts', workers: 0 });
    t.strictSame(await query(to, 'SELECT n FROM parts ORDER BY id'), [['a'], ['b']], first);
  };
  await Promise.all(inputs.map(check));
});

t.test('an input with nothing but empty rows has no records', async (t) => {
  t.match(await load({ inputs: [file('in.csv', 'a,b\n,\n,\n')], to: 'null' }), { read: 0 });
});

t.test('the samples', async (t) => {
  const tables = async (name) => (await load({ inputs: [join(ROOT, 'samples', name)], to: 'null' })).tables;
  t.strictSame(await tables('parts.csv'), { parts: 5 });
  t.strictSame(await tables('orders.json'), { orders_document: 1, orders: 3, orders__tags: 3, orders__lines: 4 });
});

t.test('the flags overrule the guesses', async (t) => {
  const flags = '--separator tab --quote none --no-header --skip-lines 1 --comment ; --null-value ? --decimal-comma';
  const input = 'a\tb\tc\n; no\n"x"\t?\t1,250\n';
  const { stdout } = await command([...flags.split(' '), '--tokenizer', 'reference', '--to', '-'], { input });
  t.strictSame(JSON.parse(stdout), { _id: 1, column_1: '"x"', column_2: null, column_3: 1.25 });
});
