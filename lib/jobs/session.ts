import type { Reject } from '../core/batch.js';
import type { DuckdbSessionOptions } from './duckdb-session.js';
import type { NamedFileOptions } from './formats/read-by-name.js';
import type { SqlDialect } from './sql/tokens.js';

export interface SessionOptions extends Omit<DuckdbSessionOptions, 'dialect'>, NamedFileOptions {
  /** Where the tables are that SQL names, and that are saved by name. */
  to?: string;
  dialect?: SqlDialect;
  /** Modules of functions. They are run. */
  udf?: string[];
  /** Given, it gets the plan, and nothing is run or written. */
  onPlan?(lines: string[]): void;
  onNotice?(message: string): void;
  onReject?(reject: Reject): void;
}
