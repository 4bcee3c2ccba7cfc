/** Runs a check of `constraint-checks.ts` on the staged rows. */
import { type Problem, quoteValue } from '../../../core/errors.js';
import type { Connection, ResultRow } from '../../../db/connection.js';
import { ORDINAL } from '../write/stage-tables.js';
import type { ConstraintCheck } from './constraint-checks.js';

export interface Violation {
  record: number;
  problem: Problem;
  /** The earlier record in the batch that has the same unique value, if that is the conflict. */
  conflictsWith: number | undefined;
}

/** The staged records that fail the check. */
export async function findViolations(connection: Connection, check: ConstraintCheck): Promise<Violation[]> {
  const { from, shown, withinBatch, unless, stagedParents, problem } = check;
  const keys = unless?.keys.map((column, index) => `t.${column} AS k${index}`) ?? [];
  const values = shown.map((column, index) => `s.${column} AS v${index}`);
  const list = [`s.${ORDINAL}`, ...values, ...keys, ...(withinBatch ? ['_etl_rival'] : [])];
  let rows = await connection.query(`SELECT ${list.join(', ')} FROM ${from} ORDER BY s.${ORDINAL}`);
  if (unless && rows.length > 0) {
    const keyOf = (row: ResultRow): string => JSON.stringify(keys.map((_, index) => row[`k${index}`]));
    const freed = new Set((await connection.query(`SELECT ${keys.join(', ')} FROM ${unless.query}`)).map(keyOf));
    rows = rows.filter((row) => !freed.has(keyOf(row)));
  }
  if (stagedParents && rows.length > 0) rows = await withoutStagedParents(connection, rows, stagedParents);
  return rows.map((row) => {
    const texts = shown
      .map((_, index) => row[`v${index}`])
      .map((value) => (value === null ? 'NULL' : quoteValue(value)));
    const conflictsWith = withinBatch ? Number(row._etl_rival) : undefined;
    return { record: Number(row[ORDINAL]), problem: problem(texts.join(', ')), conflictsWith };
  });
}

/**
 * Of the rows whose parent is not stored, those whose parent is not staged either, and their descendants. MySQL cannot
 * join a temporary table to itself.
 */
async function withoutStagedParents(
  connection: Connection,
  rows: ResultRow[],
  { stage, columns }: NonNullable<ConstraintCheck['stagedParents']>,
): Promise<ResultRow[]> {
  const valueOf = (row: ResultRow): string => JSON.stringify(columns.map((_, index) => row[`v${index}`]));
  const list = columns.map((column, index) => `${column} AS v${index}`);
  const holders = new Map<string, number>();
  const valuesOfRecord = new Map<string, string[]>();
  const children = new Map<string, ResultRow[]>();
  for (const row of await connection.query(`SELECT ${ORDINAL}, ${list.join(', ')} FROM ${stage}`)) {
    const value = valueOf(row);
    holders.set(value, (holders.get(value) ?? 0) + 1);
    if (!valuesOfRecord.get(row[ORDINAL]!)?.push(value)) valuesOfRecord.set(row[ORDINAL]!, [value]);
  }
  for (const row of rows) if (!children.get(valueOf(row))?.push(row)) children.set(valueOf(row), [row]);

  const orphans = rows.filter((row) => !holders.has(valueOf(row)));
  for (const { [ORDINAL]: record } of orphans) {
    for (const value of valuesOfRecord.get(record!) ?? []) {
      holders.set(value, holders.get(value)! - 1);
      if (holders.get(value) === 0) for (const child of children.get(value) ?? []) orphans.push(child);
    }
    valuesOfRecord.delete(record!);
  }
  return orphans;
}
