import type { Reject } from '../core/batch.js';
import type { RetryPolicy } from '../core/retry.js';
import type { DuckdbSession } from './duckdb-session.js';

/** The folder or the database table that a write is about to change. */
export type WriteLocation = { folder: string } | { table: string };

/** An input that is read only when, and as far as, a query needs it. */
export interface LazyInput {
  /**
   * Fetches the columns and rows that this optimised DuckDB plan reads from the input, and returns the statement sent
   * to the server. When explaining, it only returns the statement.
   */
  fetch?(plan: unknown): Promise<string | undefined>;
  /** Whether a write to this folder or table may change the input. */
  isChangedBy(place: WriteLocation): boolean;
  /** Copies the whole input, so that later writes cannot change what the job reads. */
  pin(): Promise<void>;
}

export interface WrittenOutput {
  /** A folder, or a table. */
  name: string;
  rows: number;
  files?: number;
}

export interface JobSummary {
  outputs: WrittenOutput[];
  /** Malformed records that were dropped, or written to `badRecordsPath`. */
  rejected: number;
  /** Malformed records that PERMISSIVE kept, with NULL for what could not be read. */
  malformed: number;
  /** Files whose remainder `ignoreCorruptFiles` skipped, from the point of the corruption. */
  corruptFiles: string[];
  seconds: number;
}

/** The part of a `JobRun` that formats and databases use. */
export interface JobContext {
  duckdb: DuckdbSession;
  /**
   * True under `--explain`. Only column names and types are needed, so no row need be loaded and nothing may be
   * written.
   */
  explaining: boolean;
  retry: RetryPolicy;
  summary: JobSummary;
  lazyInputs: Set<LazyInput>;
  notify(message: string): void;
  onReject(reject: Reject): void;
  /** Fetches what a query needs from the lazy inputs. Call this before running any query. */
  fetchInputsFor(query: string): Promise<void>;
  /** Pins the lazy inputs that a write to this place would change, because later operators may still read them. */
  pinInputsAt(place: WriteLocation): Promise<void>;
}
