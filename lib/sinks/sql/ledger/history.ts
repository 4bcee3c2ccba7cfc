import { existsSync } from 'node:fs';
import type { Reject } from '../../../core/batch.js';
import { type ErrorCode, EtlError } from '../../../core/errors.js';
import { MEGABYTE } from '../../../core/limits.js';
import type { ResultRow } from '../../../db/connection.js';
import { ConnectionPool } from '../../../db/connection-pool.js';
import type { Dialect } from '../../../db/dialect.js';
import { inSchema } from '../../../db/in-schema.js';
import { dialectFor } from '../../../db/registry.js';
import { lakeOf } from '../../registry.js';
import type { StoredLoad, TargetAccess } from '../../sink.js';
import { SqlLedger } from './ledger.js';
import { isoTime, readLoads, tablesOfRange } from './ledger-rows.js';
import { isOverwriteScope, pipelineOfScope } from './scope.js';
import { checkVersion } from './system-tables.js';
import { hasTruncationMarker } from './truncation-marker.js';

const PAGE_ROWS = 1000;
const PAGE_CHARACTERS = 4 * MEGABYTE;

export interface RejectFilter {
  code?: ErrorCode[];
  /** Inputs, each by the name that it was loaded under, by its path, or by the last segments of either. */
  source?: string[];
  /** Ids of loads, or prefixes of ids. */
  load?: string[];
}

export interface StoredReject extends Reject {
  loadId: string;
  rejectedAt: string;
}

export type RejectHeading = Omit<StoredReject, 'raw' | 'context'>;

/** Reads a target's ledger and rejects, for `status`, `rejects` and `replay`. It creates and changes nothing. */
export class History {
  private constructor(
    readonly database: ConnectionPool,
    /** Oldest first. */
    readonly loads: StoredLoad[],
    /** How many rejects of each load are still in `_etl_rejects`, by the load's id. */
    readonly rejectCounts: Map<string, number>,
  ) {}

  /** Opens the target while `work` runs. `work` may use it through `database`, as far as `access` says. */
  static async use<T>(
    target: string,
    work: (history: History) => Promise<T>,
    { schema, ...access }: TargetAccess & { schema?: string } = {},
  ): Promise<T> {
    if (target === 'null' || target === '-') {
      throw new EtlError('ETL_USAGE', `the target ${target} keeps no loads or rejects.`, { hint: 'Name a database.' });
    }
    const lake = lakeOf(target);
    if (lake !== undefined) {
      const { useLake } = await import('../../parquet/use-lake.js');
      return useLake(lake, access, (dialect) => History.useDialect(dialect, work));
    }
    const dialect = await dialectFor(target);
    if (!dialect.supportsConcurrentWriters && !existsSync(dialect.label)) {
      throw new EtlError('ETL_USAGE', `there is no ${dialect.label}.`, { hint: 'Name the target with --to.' });
    }
    return History.useDialect(schema === undefined ? dialect : inSchema(dialect, schema), work);
  }

  private static async useDialect<T>(dialect: Dialect, work: (history: History) => Promise<T>): Promise<T> {
    const database = new ConnectionPool(dialect, () => {});
    try {
      return await work(await History.read(database));
    } finally {
      await database.close();
    }
  }

  private static async read(database: ConnectionPool): Promise<History> {
    if (!(await database.describe('_etl_loads'))) return new History(database, [], new Map());
    await database.use((connection) => checkVersion(connection, database.dialect));
    const counts = await database.query('SELECT load_id, COUNT(*) AS waiting FROM _etl_rejects GROUP BY load_id');
    const rejectCounts = new Map(counts.map((row) => [row.load_id!, Number(row.waiting)]));
    return new History(database, await readLoads(database, '1 = 1', []), rejectCounts);
  }

  /** Whether a process holds the load's lock. The state cannot tell, since a killed process leaves it at `running`. */
  async isLive({ id, pipeline }: StoredLoad): Promise<boolean> {
    const ledger = new SqlLedger(this.database, pipelineOfScope(pipeline));
    if (!(await ledger.tryLock(id))) return true;
    await ledger.unlock(id);
    return false;
  }

  /** The loads that have rejects and match the filter. A load of an unfinished overwrite must be named by its id. */
  loadsWithRejects({ source, load: ids }: RejectFilter, notify: (message: string) => void): StoredLoad[] {
    const hasId = (load: StoredLoad, id: string): boolean => id !== '' && load.id.startsWith(id);
    const hasSource = (load: StoredLoad, name: string): boolean =>
      [load.source, load.location].some((path) => path === name || path.endsWith(`/${name}`));
    const unknown = [
      ...(ids ?? []).filter((id) => !this.loads.some((load) => hasId(load, id))),
      ...(source ?? []).filter((name) => !this.loads.some((load) => hasSource(load, name))),
    ];
    if (unknown.length > 0) {
      throw new EtlError('ETL_USAGE', `${this.database.dialect.label} has no load "${unknown[0]}".`, {
        hint: 'etl-stream status lists its loads.',
      });
    }
    return this.loads.filter((load) => {
      if (!this.rejectCounts.has(load.id)) return false;
      if (source && !source.some((name) => hasSource(load, name))) return false;
      if (ids) return ids.some((id) => hasId(load, id));
      if (!isOverwriteScope(load.pipeline)) return true;
      notify(skippedLoadNotice(load, 'its overwrite is not finished'));
      return false;
    });
  }

  /** The load's format and options, as JSON, and the tables that its first batch lists. */
  async replaySettingsOf(loadId: string): Promise<{ format: string; options: string; tables: string[] }> {
    const [row] = await this.database.query(
      'SELECT format, options, table_rows FROM _etl_loads JOIN _etl_ranges ON load_id = id WHERE id = ? AND start_byte = 0',
      [loadId],
    );
    return { format: row.format!, options: row.options!, tables: tablesOfRange(row) };
  }

  /** The rejects without `raw` and `context`, ordered by load and then by offset. */
  async *headings(loads: StoredLoad[], codes?: ErrorCode[]): AsyncIterable<RejectHeading> {
    for (const { id } of loads) {
      for await (const page of this.pages(id, codes, 'load_id, source, line, code, reason, rejected_at')) {
        yield* page.map(headingOf);
      }
    }
  }

  /** The complete rejects, in pages of a few megabytes. All rejects of a page belong to one load. */
  async *rejects(loads: StoredLoad[], codes?: ErrorCode[]): AsyncIterable<StoredReject[]> {
    for (const { id } of loads) {
      for await (const page of this.pages(id, codes, 'LENGTH(raw) + LENGTH(context) AS size')) {
        let offsets: number[] = [];
        let size = 0;
        for (const row of page) {
          offsets.push(Number(row.byte_offset));
          size += Number(row.size);
          if (size < PAGE_CHARACTERS && row !== page.at(-1)) continue;
          yield await this.find(id, offsets);
          offsets = [];
          size = 0;
        }
      }
    }
  }

  /** The load's rejects at these offsets. An offset whose reject has been deleted is skipped. */
  async find(loadId: string, offsets: number[]): Promise<StoredReject[]> {
    const where = `load_id = ? AND byte_offset IN (${offsets.join(', ')})`;
    const rows = await this.database.query(`SELECT * FROM _etl_rejects WHERE ${where} ORDER BY byte_offset`, [loadId]);
    return rows.map((row) => ({
      ...headingOf(row),
      raw: row.raw_base64 === null ? Buffer.from(row.raw!) : Buffer.from(row.raw_base64, 'base64'),
      context: row.context!,
    }));
  }

  /** Pages by key rather than by OFFSET, so that rejects may be added or deleted between two pages. */
  private async *pages(loadId: string, codes: ErrorCode[] | undefined, columns: string): AsyncIterable<ResultRow[]> {
    const ofCodes = codes ? `AND code IN (${codes.map(() => '?').join(', ')})` : '';
    let after = -1;
    while (true) {
      const page = await this.database.query(
        `SELECT byte_offset, ${columns} FROM _etl_rejects WHERE load_id = ? AND byte_offset > ${after} ${ofCodes}
         ORDER BY byte_offset LIMIT ${PAGE_ROWS}`,
        [loadId, ...(codes ?? [])],
      );
      yield page;
      if (page.length < PAGE_ROWS) return;
      after = Number(page[PAGE_ROWS - 1].byte_offset);
    }
  }
}

export function shortId(id: string): string {
  return id.slice(0, 8);
}

/** The notice for a load whose rejects a command skips. */
export function skippedLoadNotice({ id, source }: StoredLoad, reason: string): string {
  return `The rejects of a load of ${source} are left out, since ${reason}. To take them, add --load ${shortId(id)}.`;
}

function headingOf(row: ResultRow): RejectHeading {
  return {
    loadId: row.load_id!,
    source: row.source!,
    line: Number(row.line),
    byte: Number(row.byte_offset),
    code: row.code as ErrorCode,
    reason: row.reason!,
    isTruncated: hasTruncationMarker(row.reason!),
    rejectedAt: isoTime(row.rejected_at!),
  };
}
