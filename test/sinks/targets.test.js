// How a target is named, and the target that is no database.
import tap from 'tap';
import { command, onEachDatabase } from '../support/harness.js';
import { FILMS, inputOf, ITEMS, LOG, pipelineOf, rowsOf } from '../support/loading.js';
import { SERVERS } from '../support/sessions.js';
import { EXTREMES, TEXTS, TYPED } from './conformance/values.js';

onEachDatabase(
  'the bare name of a database takes the rest from the environment',
  async (t, to, kind) => {
    const { hostname: HOST, port: PORT, username: USER, password: PASSWORD, pathname } = new URL(to);
    const settings = Object.entries({ HOST, PORT, USER, PASSWORD, DATABASE: pathname.slice(1) });
    const env = Object.fromEntries(
      settings.map(([name, value]) => [(kind === 'mysql' ? 'MYSQL_' : 'PG') + name, value]),
    );
    const { status, stderr } = await command(
      [inputOf([{ id: 1, v: 'a' }]), '--pipeline', pipelineOf(LOG), '--to', kind],
      { env },
    );
    t.match({ status, stderr }, { status: 0, stderr: `${kind}://${USER}@${HOST}:${PORT}${pathname}` });
    t.same(await rowsOf(to, 'log'), ['1|a']);
  },
  SERVERS,
);

async function printed(tables, records) {
  const { stdout } = await command([
    inputOf(records),
    '--pipeline',
    pipelineOf(tables),
    '--to',
    '-',
    '--batch-size',
    '7',
  ]);
  return stdout.split('\n').slice(0, -1);
}

for (const keyed of [false, true]) {
  tap.test(`JSON Lines has every type and text exactly, ${keyed ? 'with' : 'without'} a key`, async (t) => {
    const typed = { key: keyed ? 'i' : undefined, columns: { ...TYPED.typed.columns, v: {} } };
    const lines = await printed({ typed }, [EXTREMES[0], ...TEXTS.map((v, i) => ({ i, v }))]);
    t.equal(
      lines[0],
      '{"i":-2147483648,"b":-9223372036854775808,"d":-99999999999999999999.0000000001,"f":0.30000000000000004,' +
        '"yes":false,"day":"0001-01-01","clock":"1969-12-31T23:59:59.999999","instant":"2024-02-29T23:00:00.000001Z",' +
        `"j":${EXTREMES[0].j},"v":null}`,
    );
    t.strictSame(
      lines.slice(1).map((line) => JSON.parse(line).v),
      TEXTS,
    );
  });
}

tap.test('JSON Lines has only the last version of a key and of its children, and names the tables', async (t) => {
  const records = [
    { id: 1, v: 'a', tag: 'x' },
    { id: 2, v: 'b' },
    { id: 1, v: 'c', tag: 'y' },
  ];
  t.same((await printed({ films: ITEMS.items, tags: FILMS.tags }, records)).map(JSON.parse), [
    { _table: 'labels', id: 1, name: 'x' },
    { _table: 'labels', id: 2, name: 'y' },
    { _table: 'films', id: 1, v: 'c' },
    { _table: 'films', id: 2, v: 'b' },
    { _table: 'tags', film: 1, tag: 2 },
  ]);
});
