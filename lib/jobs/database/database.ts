import { sha256 } from '../../core/digest.js';
import { EtlError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { columnList, findColumn } from '../../db/duckdb/data-type.js';
import type { JobContext } from '../context.js';
import type { JobTable } from '../duckdb-session.js';
import type { SaveMode } from '../file/operators.js';

export interface StoredName {
  schema?: string;
  table: string;
}

/** The tables of `--to`, or of a `jdbc` input or output. */
export interface JobDatabase {
  /** Resolves with undefined if there is no such table. Case is ignored unless it tells tables apart. */
  find(name: StoredName): Promise<JobTable | undefined>;
  /** `from` is whatever may follow FROM, in the database's own SQL. */
  read(from: string): Promise<JobTable>;
  /** Resolves with the number of rows, or with undefined if the mode says to leave the table alone. */
  save(table: JobTable, name: StoredName, mode: SaveMode): Promise<number | undefined>;
}

/** In Spark, the schema `default` means no schema. */
export function storedTableName(parts: string[]): StoredName {
  const schema = parts.slice(0, -1).join('.');
  return { schema: /^(default)?$/i.test(schema) ? undefined : schema, table: parts.at(-1)! };
}

export async function saveTable(
  table: JobTable,
  database: JobDatabase,
  name: StoredName,
  mode: SaveMode,
  context: JobContext,
): Promise<void> {
  const shown = [name.schema, name.table].filter(Boolean).join('.');
  const rows = await database.save(table, name, mode);
  if (rows === undefined) context.notify(`The table ${shown} exists, so it is left as it is.`);
  else context.summary.outputs.push({ name: shown, rows });
}

/** The comment on a table that a job creates. It ends with a digest of the columns. */
export function jobComment({ columns }: JobTable): string {
  return `${OWN_COMMENT} v1 ${sha256(columnList(columns)).slice(0, 16)}`;
}

const OWN_COMMENT = 'Written by an etl-stream job';

export function isJobTable({ comment }: { comment: string }): boolean {
  return comment.startsWith(OWN_COMMENT);
}

export interface TableToSaveTo {
  name: string;
  comment: string;
  columns: { name: string }[];
}

/**
 * Chooses how to save. A table is dropped only if a job created it and its columns change. Any other table keeps its
 * constraints, indexes and grants, and must have every column of the output.
 */
export function savePlan(
  table: JobTable,
  existing: TableToSaveTo | undefined,
  mode: SaveMode,
): 'create' | 'refill' | 'append' | 'skip' {
  if (!existing) return 'create';
  if (mode === 'ignore') return 'skip';
  if (mode === 'error') {
    throw new EtlError('ETL_EXISTS', `the table ${existing.name} already exists.`, {
      hint: 'Set mode to overwrite, append or ignore.',
    });
  }
  if (mode === 'overwrite' && isJobTable(existing) && existing.comment !== jobComment(table)) return 'create';
  const stray = table.columns.find(({ name }) => !findColumn(existing.columns, name));
  if (stray) {
    const hint = suggest(
      stray.name,
      existing.columns.map(({ name }) => name),
    );
    throw new EtlError('ETL_SCHEMA', `the table ${existing.name} has no column "${stray.name}".`, { hint });
  }
  return mode === 'overwrite' ? 'refill' : 'append';
}
