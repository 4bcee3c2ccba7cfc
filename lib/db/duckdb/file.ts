import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import type { DuckDBInstance } from '@duckdb/node-api';
import { EtlError } from '../../core/errors.js';
import type { Connection } from '../connection.js';
import { DatabaseError } from '../errors.js';
import { DuckdbConnection } from './connection.js';
import { classify } from './errors.js';
import { openDuckdb } from './instance.js';

/**
 * DuckDB's file lock keeps out only other processes. Two instances in this process would overwrite each other's data.
 */
const OPEN_FILES = new Set<string>();

/** A database that is open for as long as it has a connection. */
export class DuckdbFile {
  private opening: Promise<DuckDBInstance> | undefined;
  private instance: DuckDBInstance | undefined;
  /** The file's entry in OPEN_FILES. */
  private claim: string | undefined;
  private connections = 0;

  constructor(private readonly path: string) {}

  async connect(): Promise<Connection> {
    this.connections++;
    try {
      this.opening ??= this.open();
      const client = await (await this.opening).connect();
      await client.run("SET TimeZone = 'UTC'");
      return new DuckdbConnection(client, this.path, () => this.release());
    } catch (error) {
      this.release();
      throw error instanceof EtlError ? error : classify(error, this.path);
    }
  }

  private async open(): Promise<DuckDBInstance> {
    const { path } = this;
    const real = realPathOf(path);
    if (OPEN_FILES.has(real)) {
      throw new DatabaseError('ETL_CONTENTION', `${path}: this process has the file open already.`, {
        hint: 'A DuckDB file takes one load at a time.',
      });
    }
    if (path !== ':memory:') {
      this.claim = real;
      OPEN_FILES.add(real);
    }
    this.instance = await openDuckdb(path);
    return this.instance;
  }

  private release(): void {
    this.connections--;
    if (this.connections > 0) return;
    const { instance, claim } = this;
    this.opening = undefined;
    this.instance = undefined;
    this.claim = undefined;
    if (claim) OPEN_FILES.delete(claim);
    instance?.closeSync();
  }
}

/** Resolves links and relative paths, also for a file that does not exist yet. */
function realPathOf(path: string): string {
  const full = resolve(path);
  return existsSync(full) ? realpathSync(full) : join(realPathOf(dirname(full)), basename(full));
}
