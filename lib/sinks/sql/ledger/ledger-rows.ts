/** Reads the rows of `_etl_loads` and `_etl_ranges`. */
import { addCounts, addRows, COUNT_NAMES, type Counts } from '../../../core/batch.js';
import { columnNames } from '../../../core/schema.js';
import type { Connection, ResultRow } from '../../../db/connection.js';
import type { ConnectionPool } from '../../../db/connection-pool.js';
import { unescapeText } from '../../../db/escaped-text.js';
import type { LoadState, StoredLoad, WriteResult } from '../../sink.js';
import { LOADS } from './system-tables.js';

export const COUNT_COLUMNS = COUNT_NAMES.map((name) => `records_${name}`);
/** The states of a load that can be resumed, as an SQL list. */
export const UNFINISHED = "('running', 'stopped', 'failed')";

/**
 * The loads that match `where` in `_etl_loads`, oldest first, each with its summed counts and its last checkpoint. A
 * format may hold the entities of a large DTD, so it is read only `withFormat`.
 */
export function readLoads(
  database: ConnectionPool,
  where: string,
  parameters: string[],
  withFormat = false,
): Promise<StoredLoad[]> {
  const columns = columnNames(LOADS).filter((column) => withFormat || column !== 'format');
  return database.use((connection) => selectLoads(connection, columns, where, parameters));
}

async function selectLoads(
  connection: Connection,
  columns: string[],
  where: string,
  parameters: string[],
): Promise<StoredLoad[]> {
  const text = (stored: string | null): string => unescapeText(connection, stored!);
  const sums = COUNT_COLUMNS.map((column) => `SUM(${column}) AS ${column}`).join(', ');
  const rows = await connection.query(
    `SELECT ${columns.map((column) => `l.${column}`).join(', ')}, r.end_byte, r.end_line, r.digest, r.context,
       ${COUNT_COLUMNS.map((column) => `t.${column}`).join(', ')}
     FROM (SELECT load_id, MAX(start_byte) AS last_start, ${sums} FROM _etl_ranges
           WHERE load_id IN (SELECT id FROM _etl_loads WHERE ${where}) GROUP BY load_id) t
     JOIN _etl_loads l ON l.id = t.load_id
     JOIN _etl_ranges r ON r.load_id = t.load_id AND r.start_byte = t.last_start
     ORDER BY l.started_at, l.id`,
    parameters,
  );
  return rows.map((row) => ({
    id: row.id!,
    pipeline: text(row.pipeline),
    source: text(row.source),
    location: text(row.location),
    state: row.state as LoadState,
    headBytes: Number(row.head_bytes),
    headDigest: row.head_digest!,
    reached: { offset: Number(row.end_byte), line: Number(row.end_line), digest: row.digest!, context: row.context! },
    counts: countsOf(row),
    pipelineFile: row.pipeline_file === null ? undefined : text(row.pipeline_file),
    format: row.format ?? undefined,
    options: row.options ?? undefined,
    replayOf: row.replay_of,
    error: row.error,
    startedAt: row.started_at!,
    updatedAt: row.updated_at!,
  }));
}

/** Converts a timestamp from a system table, which each database prints with its own number of decimals. */
export function isoTime(stored: string): string {
  return new Date(`${stored.replace(' ', 'T')}Z`).toISOString();
}

export function resultOf(range: ResultRow): WriteResult {
  return { counts: countsOf(range), tables: JSON.parse(range.table_rows!) as WriteResult['tables'] };
}

/** The tables that the `table_rows` of a range lists. */
export function tablesOfRange(range: ResultRow): string[] {
  return Object.keys(JSON.parse(range.table_rows!) as object);
}

export function addResult(total: WriteResult, { counts, tables }: WriteResult): WriteResult {
  return { counts: addCounts(total.counts, counts), tables: addRows(total.tables, tables) };
}

function countsOf(row: ResultRow): Counts {
  const [read, loaded, duplicates, filtered, rejected] = COUNT_COLUMNS.map((column) => Number(row[column]));
  return { read, loaded, duplicates, filtered, rejected };
}
