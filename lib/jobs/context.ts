import type { Reject } from '../core/batch.js';
import type { RetryPolicy } from '../core/retry.js';
import type { DuckdbSession } from './duckdb-session.js';

export type WrittenPlace = { folder: string } | { table: string };

/** An input that is read only when, and as far as, a query needs it. */
export interface LazyInput {
  /** Fetches what this optimised plan reads of it. When explaining, it says what it would fetch. */
  fetch?(plan: unknown): Promise<string | undefined>;
  /** Whether a write to this folder or table may change it. */
  isChangedBy(place: WrittenPlace): boolean;
  /** Takes a copy of the whole, which later writes cannot change. */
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
  /** Files that `ignoreCorruptFiles` passed over, from the place where they broke. */
  corruptFiles: string[];
  seconds: number;
}

/** What formats need from the run that uses them. */
export interface JobContext {
  duckdb: DuckdbSession;
  /** Only names and types are wanted, so no row need be kept and nothing may be written. */
  explaining: boolean;
  retry: RetryPolicy;
  summary: JobSummary;
  lazyInputs: Set<LazyInput>;
  notify(message: string): void;
  onReject(reject: Reject): void;
  /** Fetches what a query needs of the lazy inputs. Call it before running one. */
  prepare(query: string): Promise<void>;
  /** Keeps the inputs that later operators may read from being changed by a write to this place. */
  protect(place: WrittenPlace): Promise<void>;
}
