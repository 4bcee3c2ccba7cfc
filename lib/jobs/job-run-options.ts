import type { Reject } from '../core/batch.js';
import type { DuckdbSessionOptions } from './duckdb-session.js';
import type { NamedFileOptions } from './formats/read-by-name.js';
import type { SqlDialect } from './sql/tokens.js';

/** The options of a `JobRun`, which the commands `job` and `sql` share. */
export interface JobRunOptions extends Omit<DuckdbSessionOptions, 'dialect'>, NamedFileOptions {
  /** The database or folder that holds named tables: those that SQL reads by name, and those saved by name. */
  to?: string;
  dialect?: SqlDialect;
  /** Paths of JS modules with user-defined functions. Loading a module runs its code. */
  udf?: string[];
  /** If this is set, the run only explains: it reports the plan here, and runs no query and writes nothing. */
  onPlan?(lines: string[]): void;
  onNotice?(message: string): void;
  onReject?(reject: Reject): void;
}
