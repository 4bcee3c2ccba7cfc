/** Finds the rows that a load has appended, or says why it cannot be undone. */
import { addRows } from '../../../core/batch.js';
import { EtlError, formatCount } from '../../../core/errors.js';
import type { TableSchema } from '../../../core/schema.js';
import type { Connection, ResultRow } from '../../../db/connection.js';
import type { StoredLoad } from '../../sink.js';
import { type History, shortId } from '../ledger/history.js';
import { resultOf } from '../ledger/ledger-rows.js';
import { type TakenIds, takenIdsIn, withoutRetaken } from '../ledger/load-ids.js';
import { isOverwriteScope } from '../ledger/scope.js';
import { OUR_COMMENT } from '../schema/definitions.js';
import { readDefinitions, withDescendants } from '../schema/family.js';
import { checkNoCascade } from '../write/overwrite-checks.js';

export interface UndoPlan {
  /** The load, and then the replays of its rejects. */
  loads: StoredLoad[];
  /** In an order that the foreign keys allow. `where` selects the load's rows. */
  deletions: { table: string; where: string; rows: number }[];
  definitions: TableSchema[];
}

/** `id` may be the start of an id. */
export function findLoad({ loads, database }: History, id: string): StoredLoad {
  const found = loads.filter((load) => id !== '' && load.id.startsWith(id));
  if (found.length === 1) return found[0];
  const reason = found.length > 0 ? `has several loads that begin with "${id}"` : `has no load "${id}"`;
  throw new EtlError('ETL_USAGE', `${database.dialect.label} ${reason}.`, {
    hint: found.length > 0 ? 'etl-stream status --json has the whole ids.' : 'etl-stream status lists its loads.',
  });
}

export async function planUndo(connection: Connection, history: History, load: StoredLoad): Promise<UndoPlan> {
  const { dialect } = history.database;
  const refuse = (reason: string, hint?: string): EtlError =>
    new EtlError('ETL_USAGE', `the load ${shortId(load.id)} cannot be undone: ${reason}.`, { hint });
  const live = await connection.query(
    "SELECT id, pipeline, options, replay_of, updated_at FROM _etl_loads WHERE state <> 'replaced'",
  );
  const stored = live.find(({ id }) => id === load.id);
  if (!stored) throw refuse('its rows were overwritten, dropped or taken back already');
  if (load.replayOf) throw refuse('it replayed rejects, which are gone', `Undo ${shortId(load.replayOf)} instead.`);

  const own = live.filter((row) => row === stored || row.replay_of === load.id);
  const written = await rowsWrittenBy(connection, own);
  const definitions = await readDefinitions(connection);
  const root = definitions.find(({ name, main }) => main && Object.hasOwn(written, name))?.name;
  const wayOut = `Load the right data with --write overwrite${root ? `, or run etl-stream drop ${root}` : ''}.`;
  const { write } = JSON.parse(stored.options ?? '{}') as { write?: string };
  if (write === 'overwrite' || isOverwriteScope(load.pipeline)) throw refuse('it is an overwrite', wayOut);
  if (own.some(({ options }) => !takenIdsIn(options))) throw refuse(whyNoIds(written, definitions), wayOut);

  const others = live.filter((row) => !own.includes(row));
  const later = others.filter((row) => row.pipeline === stored.pipeline && row.updated_at! > load.startedAt);
  const upsert = later.find(({ options }) => !takenIdsIn(options));
  if (upsert) throw refuse(`the later load ${shortId(upsert.id!)} may have changed its rows`, wayOut);

  const idsOf = (rows: ResultRow[]): TakenIds[] => rows.flatMap(({ options }) => takenIdsIn(options) ?? []);
  const ids = withoutRetaken(idsOf(own), idsOf(others));
  const deletions: UndoPlan['deletions'] = [];
  for (const top of topTablesOf(ids, definitions)) {
    for (const table of childrenFirst(withDescendants(top, definitions), definitions)) {
      if ((await dialect.describe(connection, table))?.comment !== OUR_COMMENT) continue;
      const column = table === top ? '_id' : '_root_id';
      const runs = ids
        .filter(([name]) => name === top)
        .map(([, first, last]) => `${column} BETWEEN ${first} AND ${last}`);
      const where = runs.join(' OR ');
      const [{ found }] = await connection.query(
        `SELECT COUNT(*) AS found FROM ${dialect.quote(table)} WHERE ${where}`,
      );
      const rows = Number(found);
      if (table === top && rows > (written[top] ?? 0) && definitions.some(({ name, main }) => main && name === top)) {
        const counts = `${formatCount(rows)} rows with its ids, and it wrote ${formatCount(written[top] ?? 0)}`;
        throw refuse(`${top} has ${counts}`, wayOut);
      }
      deletions.push({ table, where, rows });
    }
  }
  const tables = deletions.map(({ table }) => table);
  await checkNoCascade(connection, dialect, tables, 'Nothing was changed. Drop that foreign key first.');
  return { loads: [load, ...history.loads.filter(({ replayOf }) => replayOf === load.id)], deletions, definitions };
}

async function rowsWrittenBy(connection: Connection, loads: ResultRow[]): Promise<Record<string, number>> {
  let written: Record<string, number> = {};
  for (const { id } of loads) {
    const ranges = await connection.query('SELECT * FROM _etl_ranges WHERE load_id = ?', [id]);
    for (const range of ranges) written = addRows(written, resultOf(range).tables);
  }
  return written;
}

function whyNoIds(written: Record<string, number>, definitions: TableSchema[]): string {
  const inferred = definitions.filter(({ name, inferred }) => inferred && Object.hasOwn(written, name));
  const other = Object.keys(written).find((table) => !inferred.some(({ name }) => name === table));
  if (other !== undefined)
    return `${other} is no inferred table, so nothing tells the rows of one load from the others`;
  const keyed = inferred.find(({ main, key }) => main && key.length > 0);
  if (keyed) return `it upserted into ${keyed.name}, and the rows that it replaced are gone`;
  return 'it has not recorded the ids of its rows, as upserts and the loads of version 0.1 do not';
}

/** Records refer to their envelope, so they go first. */
function topTablesOf(ids: TakenIds[], definitions: TableSchema[]): string[] {
  const isEnvelope = (table: string): boolean => definitions.some(({ name, document }) => name === table && document);
  return [...new Set(ids.map(([table]) => table))].sort((a, b) => Number(isEnvelope(a)) - Number(isEnvelope(b)));
}

/** A table comes after every table that refers to it. */
function childrenFirst(tables: string[], definitions: TableSchema[]): string[] {
  const size = (table: string): number => withDescendants(table, definitions).length;
  return tables.toSorted((a, b) => size(a) - size(b));
}
