/** Changes to tables that the database has refused, and what the tables can hold without them. */
import { EtlError, hasCode } from '../../../core/errors.js';
import type { ColumnSchema, TableSchema } from '../../../core/schema.js';
import type { Dialect } from '../../../db/dialect.js';
import { DatabaseError } from '../../../db/errors.js';

export interface RefusedChange {
  table: string;
  /** Absent if the table could not be created. */
  column?: string;
  /** The column as it still is, and its type in the database. Absent if it could not be added. */
  kept?: { column: ColumnSchema; sqlType: string };
  /** The database's reason, and the remedy. */
  explanation: string;
}

/** The tables that exist, but cannot be backfilled without a column that was refused. They cannot take rows yet. */
export function refusedBackfills(schema: TableSchema[], refused: RefusedChange[]): RefusedChange[] {
  return schema.flatMap(({ name, backfill }) => {
    const needed = backfill ? [...backfill.sources, ...backfill.relinks] : [];
    const lacking = refused.find(
      (change) =>
        !change.kept && needed.some(({ table, column }) => table === change.table && column === change.column),
    );
    return lacking ? { table: name, explanation: lacking.explanation } : [];
  });
}

/** Whether the database would refuse the statement again, as opposed to a lost connection or a full disk. */
export function isRefusal(error: unknown): error is DatabaseError {
  return error instanceof DatabaseError && hasCode(error, 'ETL_TARGET', 'ETL_ACCESS', 'ETL_REFUSED');
}

/** The database's own words. */
export function reasonOf({ reason }: EtlError, { label }: Dialect): string {
  return reason.replace(`${label}: `, '').replace(/[.!]*$/, '.');
}

/** Throws the error again unless it is a refusal. */
export function explainRefusal(error: unknown, dialect: Dialect): string {
  if (!isRefusal(error)) throw error;
  const remedy =
    error.code === 'ETL_ACCESS'
      ? 'Run etl-stream rejects replay as a user who may make this change.'
      : `${error.hint ?? 'Remove what is in the way, such as a view or an index.'} Then run etl-stream rejects replay.`;
  return `${reasonOf(error, dialect)} ${remedy}`;
}
