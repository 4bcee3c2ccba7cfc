import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { extract } from '../../dist/extract/extract.js';
import { query } from '../support/clients.js';
import { file, folder, onEachDatabase } from '../support/harness.js';
import { tableIn } from '../support/parquet.js';

const SOURCES = ['mysql', 'postgres'];
export const BY_ID = { t: { strategy: 'id' } };
export const BY_DATE = { t: { strategy: 'date', cursor: 'at' } };
export const FULL = { t: { strategy: 'full' } };

export function extractFile(source, tables, settings) {
  return file('extract.yaml', JSON.stringify({ source, tables, ...settings }));
}

/** An empty source and an empty lake. `run` resolves with the summary, which also has the `notices` as one string. */
export function bench(source, kind) {
  const lake = folder();
  return {
    source,
    kind,
    lake,
    sql: (text) => query(source, text),
    /** The table `t`, with rows that are written as `(id, at)`. */
    create: (rows) =>
      query(
        source,
        `CREATE TABLE t (id bigint PRIMARY KEY, at ${kind === 'mysql' ? 'datetime' : 'timestamp'}(6));
         INSERT INTO t VALUES ${rows}`,
      ),
    add: (rows) => query(source, `INSERT INTO t VALUES ${rows}`),
    async run(tables, { settings, ...options } = {}) {
      const notices = [];
      const onNotice = (notice) => notices.push(notice);
      const summary = await extract({
        file: extractFile(source, tables, settings),
        to: `parquet:${lake}`,
        onNotice,
        ...options,
      });
      return { ...summary, notices: notices.join('\n') };
    },
    ids: async (table = 't') => (await tableIn(lake, table)).map(({ id }) => Number(id)).sort((a, b) => a - b),
    checkpoint: () => JSON.parse(readFileSync(join(lake, '_checkpoints/t.json'), 'utf8')),
  };
}

export function onEachSource(name, body, kinds = SOURCES) {
  onEachDatabase(name, (t, source, kind, database) => body(t, { ...bench(source, kind), database }), { kinds });
}
