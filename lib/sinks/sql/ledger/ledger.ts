import { randomUUID } from 'node:crypto';
import { COUNT_NAMES, noCounts } from '../../../core/batch.js';
import { sha256 } from '../../../core/digest.js';
import { EtlError } from '../../../core/errors.js';
import type { WriteMode } from '../../../core/schema.js';
import type { Connection, ResultRow } from '../../../db/connection.js';
import type { ConnectionPool } from '../../../db/connection-pool.js';
import { unescapeText } from '../../../db/escaped-text.js';
import { type BatchIds, openRowsAt } from '../../id-assignment.js';
import { withOpenRows } from '../../open-rows.js';
import {
  isFinished,
  type Ledger,
  type LoadIdentity,
  type LoadState,
  type StoredLoad,
  type WriteResult,
} from '../../sink.js';
import type { WriteBatch } from '../../write-batch.js';
import { addResult, COUNT_COLUMNS, isoTime, readLoads, resultOf, tablesOfRange, UNFINISHED } from './ledger-rows.js';
import { idsOfBatch, takenIdsIn, withTakenIds } from './load-ids.js';
import { deleteReplayedRejects, insertRejects } from './rejects-table.js';
import { isOverwriteScope, overwriteScopeOf } from './scope.js';
import { awaitCommits, escapeNul, FORMAT_VERSION, now, readState, writeState } from './system-tables.js';

/** The processes of a team share this many leading characters of their writer ids. It is part of the stored format. */
const TEAM_PREFIX_LENGTH = 24;

/** The JSON value of a `copy_*` entry of `_etl_state`. A stored format: do not rename the properties. */
interface CopyEntry {
  format: 1;
  load: string;
  time: number;
}

/** Keeps a pipeline's loads in `_etl_loads`, and the byte range of each committed batch in `_etl_ranges`. */
export class SqlLedger implements Ledger {
  /** The loads that hold the inputs of this run, whether this run or an earlier run wrote them. */
  readonly loadIdsOfRun = new Set<string>();
  /** While an overwrite fills its shadow tables, its loads are filed under `overwriteScope`. */
  isOverwriting = false;
  /** Tells this process's ranges from those of another process, when the reply to a commit was lost. */
  private readonly writerId: string;
  private readonly teamPrefix: string;

  constructor(
    private readonly database: ConnectionPool,
    readonly pipeline: string,
    private readonly team?: string,
    private readonly mode?: WriteMode,
  ) {
    const uuid = randomUUID();
    this.teamPrefix = (team ?? uuid).slice(0, TEAM_PREFIX_LENGTH);
    this.writerId = this.teamPrefix + uuid.slice(TEAM_PREFIX_LENGTH);
  }

  get overwriteScope(): string {
    return overwriteScopeOf(this.pipeline);
  }

  private get scope(): string {
    return this.isOverwriting ? this.overwriteScope : this.pipeline;
  }

  async unfinished(): Promise<StoredLoad[]> {
    await awaitCommits(this.database);
    return this.findLoads(`state IN ${UNFINISHED}`, [], () => true);
  }

  finished(headDigestOrId: string): Promise<StoredLoad[]> {
    return this.findLoads('head_digest = ? OR id = ?', [headDigestOrId, headDigestOrId], isFinished);
  }

  async latest(location?: string): Promise<{ load: StoredLoad; time: number } | undefined> {
    const { database, pipeline } = this;
    const [row] = await database.query(
      `SELECT id, updated_at FROM _etl_loads WHERE pipeline = ? ${location === undefined ? '' : 'AND location = ?'}
       AND state <> 'replaced' AND replay_of IS NULL ORDER BY updated_at DESC LIMIT 1`,
      location === undefined ? [pipeline] : [pipeline, location],
    );
    const note = location && (await database.use((connection) => readState(connection, this.copyEntry(location))));
    const sightings = [
      ...(row ? [{ load: row.id!, time: Date.parse(isoTime(row.updated_at!)) }] : []),
      ...(note ? [JSON.parse(note) as CopyEntry] : []),
    ];
    const [last] = sightings.sort((a, b) => b.time - a.time);
    const [load] = last ? await readLoads(database, "id = ? AND state <> 'replaced'", [last.load]) : [];
    return load && { load, time: last.time };
  }

  noteCopy(location: string, load: string): Promise<void> {
    const entry: CopyEntry = { format: 1, load, time: Date.now() };
    return this.database.transaction((connection) =>
      writeState(connection, this.copyEntry(location), JSON.stringify(entry)),
    );
  }

  async has(id: string): Promise<boolean> {
    return (await this.database.query('SELECT id FROM _etl_loads WHERE id = ?', [id])).length > 0;
  }

  async begunByTeam(location: string): Promise<StoredLoad | undefined> {
    if (!this.team) return undefined;
    const where = `pipeline = ? AND location = ? AND state NOT IN ('replaced', 'abandoned')
      AND EXISTS (SELECT 1 FROM _etl_ranges WHERE load_id = id AND writer LIKE ?)`;
    const loads = await readLoads(this.database, where, [this.scope, location, `${this.teamPrefix}%`]);
    const load = loads.find(({ id }) => !this.loadIdsOfRun.has(id));
    return load && { ...load, committedByTeam: await this.resultOfTeam(load.id, 0) };
  }

  async resultOfTeam(id: string, fromByte: number): Promise<WriteResult> {
    const sql = `SELECT ${COUNT_COLUMNS.join(', ')}, table_rows FROM _etl_ranges
      WHERE load_id = ? AND start_byte >= ? AND writer LIKE ?`;
    const ranges = await this.database.query(sql, [id, fromByte, `${this.teamPrefix}%`]);
    return ranges.map(resultOf).reduce(addResult, { counts: noCounts(), tables: {} });
  }

  async confirm(id: string, bytes: number): Promise<void> {
    const sql = 'SELECT SUM(end_byte - start_byte) AS held FROM _etl_ranges WHERE load_id = ? AND start_byte < ?';
    const [{ held }] = await this.database.query(sql, [id, bytes]);
    if (Number(held) >= bytes) return;
    throw new EtlError('ETL_TARGET', `${this.database.dialect.label} has lost batches that it had committed.`, {
      hint: 'The same command resumes from what is left. If this comes again, add --reload.',
    });
  }

  addToRun(id: string): void {
    this.loadIdsOfRun.add(id);
  }

  async mark(load: Partial<LoadIdentity> & { id: string }, state: LoadState, error?: string): Promise<void> {
    const { id, headBytes = null, headDigest = null } = load;
    const storedState = state === 'finished' && this.isOverwriting ? 'staged' : state;
    const storedError = error === undefined ? null : escapeNul(error);
    await this.database.query(
      `UPDATE _etl_loads SET state = ?, error = ?, head_bytes = COALESCE(?, head_bytes),
         head_digest = COALESCE(?, head_digest), updated_at = ? WHERE id = ? AND state IN ${UNFINISHED}`,
      [storedState, storedError, headBytes, headDigest, now(), id],
    );
  }

  tryLock(name: string): Promise<boolean> {
    return this.database.locks.tryLock(`${this.pipeline} ${name}`);
  }

  unlock(name: string): Promise<void> {
    return this.database.locks.unlock(`${this.pipeline} ${name}`);
  }

  /** Marks a scope's loads as `replaced` and deletes their rejects, so that their inputs can be loaded again. */
  async retire(connection: Connection, scope: string): Promise<void> {
    await connection.query('DELETE FROM _etl_rejects WHERE load_id IN (SELECT id FROM _etl_loads WHERE pipeline = ?)', [
      scope,
    ]);
    const sql = "UPDATE _etl_loads SET state = 'replaced' WHERE pipeline = ? AND state <> 'abandoned'";
    await connection.query(sql, [scope]);
  }

  /** Retires the loads of every other pipeline that wrote only to these tables, whose rows are gone. */
  async retireOthersWithin(connection: Connection, tables: string[]): Promise<void> {
    const ranges = await connection.query(
      `SELECT DISTINCT pipeline, table_rows FROM _etl_loads JOIN _etl_ranges ON load_id = id
       WHERE state NOT IN ('replaced', 'abandoned') AND pipeline NOT IN (?, ?)`,
      [this.pipeline, this.overwriteScope],
    );
    const scopes = new Set(ranges.map(({ pipeline }) => pipeline!).filter((scope) => !isOverwriteScope(scope)));
    for (const range of ranges) {
      const wroteElsewhere = tablesOfRange(range).some((table) => !tables.includes(table));
      if (wroteElsewhere) scopes.delete(range.pipeline!);
    }
    for (const scope of scopes) await this.retire(connection, scope);
  }

  /** Adds the batch's range and rejects to the transaction that holds its rows. */
  async record(
    connection: Connection,
    batch: WriteBatch,
    { counts, tables }: WriteResult,
    ids: BatchIds,
  ): Promise<void> {
    const { dialect } = this.database;
    const { load, start, onError } = batch.options;
    const { offset, line, digest } = batch.end;
    const context = load.hasOpenRows ? withOpenRows(batch.end.context, ids.after.open) : batch.end.context;
    const time = now();
    const range = { load_id: load.id, start_byte: start, end_byte: offset, end_line: line, digest, context };
    await insert(connection, '_etl_ranges', {
      ...range,
      ...Object.fromEntries(COUNT_NAMES.map((name) => [`records_${name}`, counts[name]])),
      writer: this.writerId,
      table_rows: JSON.stringify(tables),
    });
    // A replay is never resumed: the records that it has not reached are still in `_etl_rejects`.
    const state: LoadState = load.replay ? 'finished' : 'running';
    const isFirstBatch = start === 0;
    const taken = idsOfBatch(batch.schema, ids, this.mode === 'append');
    if (isFirstBatch) {
      await this.insertLoad(connection, { ...load, options: withTakenIds(load.options, [], taken) }, state, time);
    } else {
      const [{ options } = { options: null }] = await connection.query('SELECT options FROM _etl_loads WHERE id = ?', [
        load.id,
      ]);
      const sql = 'UPDATE _etl_loads SET state = ?, error = NULL, options = ?, updated_at = ? WHERE id = ?';
      await connection.query(sql, [state, withTakenIds(options, takenIdsIn(options), taken) ?? null, time, load.id]);
    }
    if (load.replay) await deleteReplayedRejects(connection, dialect, load.replay);
    if (counts.rejected === 0 || onError === 'drop') return;
    const rejects = batch.rejects();
    if (load.hasOpenRows)
      for (const reject of rejects) reject.context = withOpenRows(reject.context, openRowsAt(ids, reject.byte));
    await insertRejects(connection, dialect, load.replay?.loadId ?? load.id, rejects);
  }

  /** The batch's result, if this process has committed it. Throws if another process has committed its range. */
  async committedResult({ options: { load, start } }: WriteBatch): Promise<WriteResult | undefined> {
    const sql = 'SELECT * FROM _etl_ranges WHERE load_id = ? AND start_byte = ?';
    const [range] = await this.database.query(sql, [load.id, start]);
    if (!range) return undefined;
    if (range.writer !== this.writerId) {
      throw new EtlError('ETL_CONFLICT', 'another process is loading the same input, and has got further.', {
        position: { source: load.source, byte: start },
        hint: 'Nothing was stored twice. Let the other one finish.',
      });
    }
    return resultOf(range);
  }

  private copyEntry(location: string): string {
    return `copy_${sha256(JSON.stringify([this.pipeline, location]))}`;
  }

  private insertLoad(connection: Connection, load: LoadIdentity, state: LoadState, time: string): Promise<void> {
    return insert(connection, '_etl_loads', {
      id: load.id,
      format_version: FORMAT_VERSION,
      pipeline: this.scope,
      source: load.source,
      location: load.location,
      state,
      head_bytes: load.headBytes,
      head_digest: load.headDigest,
      format: load.format ?? null,
      pipeline_file: load.pipelineFile ?? null,
      options: load.options ?? null,
      replay_of: load.replay?.loadId ?? null,
      started_at: time,
      updated_at: time,
    });
  }

  /**
   * The loads of this scope that meet both conditions. Only `indexedCondition` goes to the database: given more
   * conditions, a query planner without fresh statistics would choose among the indexes by chance.
   */
  private async findLoads(
    indexedCondition: string,
    parameters: string[],
    isWanted: (row: ResultRow) => boolean,
  ): Promise<StoredLoad[]> {
    const sql = `SELECT id, pipeline, state FROM _etl_loads WHERE ${indexedCondition}`;
    const ids = await this.database.use(async (connection) => {
      const rows = await connection.query(sql, parameters);
      return rows
        .filter((row) => unescapeText(connection, row.pipeline!) === this.scope && isWanted(row))
        .map(({ id }) => id!);
    });
    return ids.length === 0 ? [] : readLoads(this.database, `id IN (${ids.map(() => '?').join(', ')})`, ids, true);
  }
}

async function insert(
  connection: Connection,
  table: string,
  row: Record<string, string | number | null>,
): Promise<void> {
  const columns = Object.keys(row);
  const sql = `INSERT INTO ${table} (${columns.join(', ')}) VALUES (${columns.map(() => '?').join(', ')})`;
  await connection.query(sql, Object.values(row));
}
