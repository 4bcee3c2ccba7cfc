import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { query } from '../support/clients.js';
import { DATABASES, file, folder, needs } from '../support/harness.js';
import { countOf, rowsOf } from '../support/loading.js';
import { filesIn } from '../support/parquet.js';
import { CURRENT } from './build.js';
import { fieldEntries } from './interface/fields.js';
import { emptyTarget, onEachRelease, onEachTarget, SERVERS } from './support.js';

const TABLES = {
  whole: { from: 't', strategy: 'full' },
  by_id: { from: 't', strategy: 'id' },
  by_date: { from: 't', strategy: 'date', cursor: 'at' },
};
const FIRST = "(1, '2024-01-15 10:00:00'), (2, '2024-01-16 10:00:00'), (4, '2024-01-16 10:30:00')";
/** Row 3 is late by id and by date, so only the checkpoint's list of recent rows tells it from rows 2 and 4. */
const LATER = "(3, '2024-01-16 10:15:00'), (5, '2024-01-17 10:00:00')";

/** Fills the source, and resolves with the command that extracts it. */
async function prepare(source, to, tables = TABLES) {
  const type = source.startsWith('mysql') ? 'datetime' : 'timestamp';
  await query(source, `CREATE TABLE t (id bigint PRIMARY KEY, at ${type}); INSERT INTO t VALUES ${FIRST}`);
  return ['extract', file('extract.yaml', JSON.stringify({ source, tables })), '--to', to];
}

async function checkIncrement(t, source, to, words, first) {
  await query(source, `INSERT INTO t VALUES ${LATER}`);
  const summary = await CURRENT.json(words);
  t.hasStrict(summary.tables, { whole: 5, by_id: 2, by_date: 2 });
  for (const table of Object.keys(TABLES)) {
    t.strictSame(await rowsOf(to, `SELECT id FROM ${table}`), ['1', '2', '3', '4', '5'], table);
  }
  // The summary of an extract needs a server, so interface.test.js does not have it.
  const fields = fieldEntries(summary, '$');
  t.strictSame(
    fieldEntries(first, '$').filter((field) => !fields.includes(field)),
    [],
  );
}

onEachTarget(
  "an extract goes on from a lake's checkpoints",
  async (t, old, source) => {
    const lake = folder();
    const words = await prepare(source, `parquet:${lake}`);
    const first = await old.json(words);
    const checkpoint = () => JSON.parse(readFileSync(join(lake, '_checkpoints/by_id.json'), 'utf8'));
    t.has(checkpoint(), { last_checkpoint: 4, row_count: 3 });
    const files = filesIn(lake).filter((path) => path.startsWith('by_'));

    await checkIncrement(t, source, `parquet:${lake}`, words, first);
    t.has(checkpoint(), { table_name: 'by_id', last_checkpoint: 5, row_count: 5 });
    t.strictSame(
      filesIn(lake).filter((path) => files.includes(path)),
      files,
      "the release's files stay",
    );
    t.ok(existsSync(join(lake, 'by_date/year=2024/month=1/day=17')));
  },
  SERVERS,
);

for (const target of DATABASES) {
  const server = target === 'duckdb' ? 'postgres' : target;
  onEachRelease(
    `${target}: an extract goes on from the checkpoints in the ledger`,
    async (t, old) => {
      const [source, to] = [await emptyTarget(server), await emptyTarget(target)];
      const words = await prepare(source, to);
      const first = await old.json(words);
      t.equal(await countOf(to, "_etl_ranges WHERE context LIKE '%last_checkpoint%'"), 3);
      await checkIncrement(t, source, to, words, first);
    },
    needs(server),
  );
}

onEachTarget(
  "an extract's commit that broke off is completed from its journal",
  async (t, old, source) => {
    const lake = folder();
    const words = await prepare(source, `parquet:${lake}`, { by_date: TABLES.by_date });
    // No file can be moved into a link to nowhere.
    const obstacle = join(lake, 'by_date/year=2024/month=1/day=16');
    mkdirSync(join(obstacle, '..'), { recursive: true });
    symlinkSync('nowhere', obstacle);
    await old.stdout([...words, '--retry-seconds', '0'], { status: 1 });
    t.ok(existsSync(join(lake, '_etl/extracting/by_date/journal')), 'the release left its journal');
    rmSync(obstacle);
    t.has(await CURRENT.json(words), { read: 0 });
    t.strictSame(await rowsOf(`parquet:${lake}`, 'SELECT id FROM by_date'), ['1', '2', '4']);
  },
  ['postgres'],
);
