import { randomUUID } from 'node:crypto';
import { COUNT_NAMES, noCounts, type Reject } from '../../../core/batch.js';
import { encodeRows } from '../../../core/copy-text.js';
import { EtlError } from '../../../core/errors.js';
import { isText, rawText } from '../../../core/raw-text.js';
import { columnNames } from '../../../core/schema.js';
import type { Connection, ResultRow } from '../../../db/connection.js';
import type { ConnectionPool } from '../../../db/connection-pool.js';
import { escapeText, unescapeText } from '../../../db/escaped-text.js';
import type { Ledger, LoadIdentity, LoadState, StoredLoad, WriteResult } from '../../sink.js';
import type { WriteBatch } from '../../write-batch.js';
import { withCutMarker } from './cut-marker.js';
import { addResult, COUNT_COLUMNS, readLoads, resultOf, UNFINISHED } from './ledger-rows.js';
import { awaitCommits, FORMAT_VERSION, now, REJECTS } from './system-tables.js';

const TEAM_PREFIX_LENGTH = 24;

export const STAGING_SUFFIX = ' (overwrite)';

export class SqlLedger implements Ledger {
  /** The loads that stand for the inputs of this run. */
  readonly loadIdsOfRun = new Set<string>();
  /** While an overwrite fills its hidden tables, its loads are filed apart from those in the real ones. */
  staging = false;
  /** Tells this process's ranges from another's, when the reply to a commit was lost. */
  private readonly writer: string;
  /** How the writers of a team all start. */
  private readonly teamPrefix: string;

  constructor(
    private readonly database: ConnectionPool,
    readonly pipeline: string,
    private readonly team?: string,
  ) {
    const own = randomUUID();
    this.teamPrefix = (team ?? own).slice(0, TEAM_PREFIX_LENGTH);
    this.writer = this.teamPrefix + own.slice(TEAM_PREFIX_LENGTH);
  }

  get stagingScope(): string {
    return this.pipeline + STAGING_SUFFIX;
  }

  private get scope(): string {
    return this.staging ? this.stagingScope : this.pipeline;
  }

  async unfinished(): Promise<StoredLoad[]> {
    await awaitCommits(this.database);
    return this.lookUp(`state IN ${UNFINISHED}`, [], () => true);
  }

  finished(headDigestOrId: string): Promise<StoredLoad[]> {
    const isFinished = ({ state }: ResultRow): boolean => state === 'finished' || state === 'staged';
    return this.lookUp('head_digest = ? OR id = ?', [headDigestOrId, headDigestOrId], isFinished);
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
    return load && { ...load, ours: await this.resultOfTeam(load.id, 0) };
  }

  async resultOfTeam(id: string, fromByte: number): Promise<WriteResult> {
    const sql = `SELECT ${COUNT_COLUMNS.join(', ')}, table_rows FROM _etl_ranges
      WHERE load_id = ? AND start_byte >= ? AND writer LIKE ?`;
    const ranges = await this.database.query(sql, [id, fromByte, `${this.teamPrefix}%`]);
    return ranges.map(resultOf).reduce(addResult, { counts: noCounts(), tables: {} });
  }

  async confirm(id: string, bytes: number): Promise<void> {
    const sql = 'SELECT SUM(end_byte - start_byte) AS held FROM _etl_ranges WHERE load_id = ? AND start_byte < ?';
    if (Number((await this.database.query(sql, [id, bytes]))[0].held) >= bytes) return;
    throw new EtlError('ETL_TARGET', `${this.database.dialect.label} has lost batches that it had committed.`, {
      hint: 'The same command resumes from what is left. If this comes again, add --reload.',
    });
  }

  adopt(id: string): void {
    this.loadIdsOfRun.add(id);
  }

  async mark(load: Partial<LoadIdentity> & { id: string }, state: LoadState, error?: string): Promise<void> {
    const { id, headBytes = null, headDigest = null } = load;
    await this.database.query(
      `UPDATE _etl_loads SET state = ?, error = ?, head_bytes = COALESCE(?, head_bytes),
         head_digest = COALESCE(?, head_digest), updated_at = ? WHERE id = ? AND state IN ${UNFINISHED}`,
      [state === 'finished' && this.staging ? 'staged' : state, storable(error), headBytes, headDigest, now(), id],
    );
  }

  tryLock(name: string): Promise<boolean> {
    return this.database.locks.tryLock(`${this.pipeline} ${name}`);
  }

  unlock(name: string): Promise<void> {
    return this.database.locks.unlock(`${this.pipeline} ${name}`);
  }

  /** Forgets the loads of a scope whose rows are gone, and their rejects, so that their inputs can be loaded again. */
  async retire(connection: Connection, scope: string): Promise<void> {
    await connection.query('DELETE FROM _etl_rejects WHERE load_id IN (SELECT id FROM _etl_loads WHERE pipeline = ?)', [
      scope,
    ]);
    const sql = "UPDATE _etl_loads SET state = 'replaced' WHERE pipeline = ? AND state <> 'abandoned'";
    await connection.query(sql, [scope]);
  }

  /** Retires the loads of any other pipeline that wrote to no tables but these, whose rows are gone. */
  async retireOthersWithin(connection: Connection, tables: string[]): Promise<void> {
    const rows = await connection.query(
      `SELECT DISTINCT pipeline, table_rows FROM _etl_loads JOIN _etl_ranges ON load_id = id
       WHERE state NOT IN ('replaced', 'abandoned') AND pipeline NOT IN (?, ?)`,
      [this.pipeline, this.stagingScope],
    );
    const gone = new Set(rows.map(({ pipeline }) => pipeline!).filter((scope) => !scope.endsWith(STAGING_SUFFIX)));
    for (const { pipeline, table_rows: written } of rows) {
      if (Object.keys(JSON.parse(written!) as object).some((table) => !tables.includes(table))) gone.delete(pipeline!);
    }
    for (const scope of gone) await this.retire(connection, scope);
  }

  /** Adds the batch's range and rejects to the transaction that holds its rows. */
  async record(connection: Connection, batch: WriteBatch, { counts, tables }: WriteResult): Promise<void> {
    const { load, start, onError } = batch.options;
    const { offset, line, digest, context } = batch.end;
    const time = now();
    const range = { load_id: load.id, start_byte: start, end_byte: offset, end_line: line, digest, context };
    const tally = Object.fromEntries(COUNT_NAMES.map((name) => [`records_${name}`, counts[name]]));
    await insert(connection, '_etl_ranges', {
      ...range,
      ...tally,
      writer: this.writer,
      table_rows: JSON.stringify(tables),
    });
    // A replay has nothing to resume: what it has not reached is still in the rejects.
    const state: LoadState = load.replay ? 'finished' : 'running';
    if (start > 0) {
      const sql = 'UPDATE _etl_loads SET state = ?, error = NULL, updated_at = ? WHERE id = ?';
      await connection.query(sql, [state, time, load.id]);
    } else {
      await insert(connection, '_etl_loads', {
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
    if (load.replay) await this.takeRejects(connection, load.replay);
    if (counts.rejected === 0 || onError === 'drop') return;
    await this.storeRejects(connection, load.replay?.loadId ?? load.id, batch.rejects());
  }

  /** The receipt of a batch that this process has committed already. Throws if another process has its range. */
  async committed({ options: { load, start } }: WriteBatch): Promise<WriteResult | undefined> {
    const sql = 'SELECT * FROM _etl_ranges WHERE load_id = ? AND start_byte = ?';
    const [range] = await this.database.query(sql, [load.id, start]);
    if (!range) return undefined;
    if (range.writer !== this.writer) {
      throw new EtlError('ETL_CONFLICT', 'another process is loading the same input, and has got further.', {
        position: { source: load.source, byte: start },
        hint: 'Nothing was stored twice. Let the other one finish.',
      });
    }
    return resultOf(range);
  }

  /** Asks only what one index answers. A planner without fresh statistics would pick among several by chance. */
  private async lookUp(
    indexed: string,
    parameters: string[],
    wanted: (row: ResultRow) => boolean,
  ): Promise<StoredLoad[]> {
    const ids = await this.database.use(async (connection) => {
      const rows = await connection.query(`SELECT id, pipeline, state FROM _etl_loads WHERE ${indexed}`, parameters);
      return rows
        .filter((row) => unescapeText(connection, row.pipeline!) === this.scope && wanted(row))
        .map(({ id }) => id!);
    });
    return ids.length === 0 ? [] : readLoads(this.database, `id IN (${ids.map(() => '?').join(', ')})`, ids);
  }

  private async takeRejects(
    connection: Connection,
    { loadId, offsets }: NonNullable<LoadIdentity['replay']>,
  ): Promise<void> {
    const these = `FROM _etl_rejects WHERE load_id = ? AND byte_offset IN (${offsets.join(', ')})`;
    const lock = this.database.dialect.supportsConcurrentWriters ? ' FOR UPDATE' : '';
    if ((await connection.query(`SELECT byte_offset ${these}${lock}`, [loadId])).length < offsets.length) {
      throw new EtlError('ETL_CONFLICT', 'another process has replayed some of the same rejects.', {
        hint: 'Nothing was stored twice. Run the command again for those that are left.',
      });
    }
    await connection.query(`DELETE ${these}`, [loadId]);
  }

  private async storeRejects(connection: Connection, loadId: string, rejects: Reject[]): Promise<void> {
    const time = now();
    const rows = rejects.map(({ source, line, byte, code, reason, raw, context, cut }) => {
      const kept = raw.subarray(0, connection.largestRow && connection.largestRow / 8);
      const marked = cut || kept.length < raw.length ? withCutMarker(reason, kept.length) : reason;
      const readable = rawText(kept);
      const text = escapeText(connection, readable);
      const isExact = isText(kept) && text === readable;
      return [
        loadId,
        escapeText(connection, source),
        line,
        byte,
        code,
        storable(escapeText(connection, marked)),
        text,
        isExact ? null : kept.toString('base64'),
        escapeText(connection, context),
        time,
      ];
    });
    const columns = columnNames(REJECTS).map(this.database.dialect.quote);
    await connection.bulk({ table: REJECTS.name, columns, rows: encodeRows(rows), count: rows.length });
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

function storable(text: string | undefined): string | null {
  return text?.replaceAll('\0', '\\x00') ?? null;
}
