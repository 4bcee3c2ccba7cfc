/** Queries that find, in one pass over staged rows, the records that a constraint would refuse. */
import type { Problem } from '../../../core/errors.js';
import type { Dialect } from '../../../db/dialect.js';
import type { Constraint } from '../../../db/stored-table.js';
import { type BoundTable, sameNames } from '../schema/bound-table.js';
import { matching, ORDINAL, partitionBy, ranked, stageOf } from '../write/stage-tables.js';

/**
 * A query for the staged rows that break one constraint. It may miss a row, which is then found by retrying parts of
 * the batch. It must never report a row that the database would accept.
 */
export interface ConstraintCheck {
  /** A `before` check reads nothing that the batch changes. An `inline` check runs just before its table is written. */
  when: 'before' | 'inline';
  /** The FROM clause that selects the offending rows of the staging table, whose ordinals are record numbers. */
  from: string;
  /** The columns whose values the message shows. */
  shown: string[];
  /** Each offending row conflicts with an earlier staged row, whose record number is in `_etl_rival`. */
  withinBatch?: boolean;
  /**
   * `keys` are the key columns of the stored row that conflicts. The conflict is ignored if `query` selects that row
   * too, because the batch changes its value.
   */
  unless?: { keys: string[]; query: string };
  /** For a foreign key to the row's own table: a row is excused if a staged row has its values in these `columns`. */
  stagedParents?: { stage: string; columns: string[] };
  problem(values: string): Problem;
}

interface Link {
  columns: string[];
  parent: string;
  parentSql: string;
  parentColumns: string[];
}

/** The pipeline's own references are always checked, since the table may have no foreign key for them. */
export function referenceChecks(dialect: Dialect, table: BoundTable, all: BoundTable[]): ConstraintCheck[] {
  return table.schema.columns.flatMap(({ reference }, cell) => {
    // A row may refer to a row of a later batch, so that is checked only where a foreign key forbids it.
    if (!reference || reference.copied || reference.table === table.schema.name) return [];
    const { table: parent, column } = reference;
    const parentSql = all.find(({ schema }) => schema.name === parent)?.sql.table ?? dialect.quote(parent);
    return linkCheck(dialect, table, all, {
      columns: [table.cells[cell].name],
      parent,
      parentSql,
      parentColumns: [column],
    });
  });
}

/** An upsert leaves out the columns that no update may change, so a new value for one must be refused here. */
export function immutableChecks({ schema, sql, onConflict }: BoundTable): ConstraintCheck[] {
  if (onConflict !== 'update') return [];
  const immutable = sql.columns
    .slice(sql.key.length)
    .filter((column) => !sql.updatable.includes(column) && !sql.generated.includes(column));
  return immutable.map((column) => ({
    when: 'before',
    from: `${stageOf(sql)} s JOIN ${sql.table} t ON ${matching(sql.key)} WHERE s.${column} <> t.${column}`,
    shown: [column],
    problem: (value) => refusal(`${schema.name}.${column} is GENERATED ALWAYS, so it cannot be changed to ${value}.`),
  }));
}

/**
 * The checks for the CHECK constraints and foreign keys of the stored table. An overwrite moves all rows in one
 * statement, so there a row may refer to a row of a later batch.
 */
export function constraintChecks(
  dialect: Dialect,
  table: BoundTable,
  all: BoundTable[],
  isOverwriting: boolean,
): ConstraintCheck[] {
  const { schema, stored, cells, sql } = table;
  const names = cells.map(({ name }) => name);
  const written = (constraint: Constraint): boolean => isWritten(table, constraint);
  const declared = ({ columns }: Link): boolean =>
    columns.some((name) => schema.columns[names.indexOf(name)].reference ?? schema.columns[names.indexOf(name)].lookup);

  const checks = stored.checks.filter(written).map(({ name, columns, expression, refusal: rule }): ConstraintCheck => ({
    when: 'before',
    from: `${stageOf(sql)} s WHERE NOT (${expression})`,
    shown: columns.map(dialect.quote),
    problem: (values) =>
      refusal(
        rule
          ? `${values} ${rule} ${schema.name}.`
          : `${values} breaks the check ${name} of ${schema.name}: ${expression}.`,
      ),
  }));
  const links = stored.foreignKeys.filter(
    (key) => written(key) && (key.parent === schema.name ? !isOverwriting : !declared(key)),
  );
  return [...checks, ...links.flatMap((link) => linkCheck(dialect, table, all, link))];
}

/** The checks for the unique indexes of the stored table, except the index on the key of an upsert. */
export function uniqueChecks(dialect: Dialect, table: BoundTable): ConstraintCheck[] {
  const key = table.onConflict === 'insert' ? [] : table.sql.key;
  return table.stored.uniques
    .filter((unique) => isWritten(table, unique) && !sameNames(unique.columns.map(dialect.quote), key))
    .flatMap((unique) => conflictChecks(dialect, table, unique, key));
}

function isWritten({ cells }: BoundTable, { columns }: Pick<Constraint, 'columns'>): boolean {
  return (
    columns.length > 0 && columns.every((column) => cells.some(({ name, generated }) => name === column && !generated))
  );
}

/**
 * The checks for one unique index: against the stored rows, and within the batch. `key` is empty if rows are only
 * inserted. Otherwise a new version of a row may change its unique value, which frees the old value.
 */
function conflictChecks(
  dialect: Dialect,
  table: BoundTable,
  { name, columns }: Constraint,
  key: string[],
): ConstraintCheck[] {
  const { schema, sql, onConflict } = table;
  const stage = stageOf(sql);
  const shown = columns.map(dialect.quote);
  const needed = [...new Set([...key, ...shown])];
  const keyed = key.length > 0;
  const common = {
    // An inline check runs after the rows that are being replaced have been deleted, so they cause no conflict.
    when: schema.owner?.replace ? 'inline' : 'before',
    shown,
    problem: (values: string) => refusal(`${values} is taken in ${schema.name}, by its unique index ${name}.`),
  } as const;
  const written =
    onConflict === 'keep'
      ? `(SELECT * FROM ${ranked(dialect, stage, key, false, needed)} s WHERE _etl_rank = 1 AND NOT EXISTS (SELECT 1 FROM ${sql.table} t WHERE ${matching(key)}))`
      : stage;

  const taken = `${written} s JOIN ${sql.table} t ON ${matching(shown)}${keyed ? ` AND NOT (${matching(key)})` : ''}`;
  const moving = `${stage} s JOIN ${sql.table} t ON ${matching(key)} WHERE (${matching(shown)}) IS NOT TRUE`;

  const first = (value: string): string =>
    `FIRST_VALUE(${value}) OVER (${partitionBy(dialect, shown, table.stored.columns)} ORDER BY ${ORDINAL})`;
  const versions = (by: string[]): string => `COUNT(*) OVER (${partitionBy(dialect, by, table.stored.columns)})`;
  const firstKey = key.map((_, index) => `_etl_key${index}`);
  // Adds to each row the first staged row with the same unique value. `_etl_moves` counts the versions of a row's key
  // that have another value.
  const withFirstHolder = `(SELECT y.*, ${first(ORDINAL)} AS _etl_rival, ${first('_etl_moves')} AS _etl_rival_moves
      ${key.map((column, index) => `, ${first(column)} AS ${firstKey[index]}`).join('')}
    FROM (SELECT ${needed.join(', ')}, ${ORDINAL}, ${keyed ? `${versions(key)} - ${versions(needed)}` : 0} AS _etl_moves FROM ${written} x) y)`;
  const other = keyed ? `_etl_rival_moves = 0 AND NOT (${matching(key, firstKey, 's')})` : `_etl_rival < ${ORDINAL}`;
  return [
    { ...common, from: taken, unless: onConflict === 'update' ? { keys: key, query: moving } : undefined },
    { ...common, from: `${withFirstHolder} s WHERE ${present(shown)} AND ${other}`, withinBatch: true },
  ];
}

function refusal(reason: string): Problem {
  return { code: 'ETL_REFUSED', reason };
}

function linkCheck({ quote }: Dialect, table: BoundTable, all: BoundTable[], link: Link): ConstraintCheck[] {
  const isOwnTable = link.parent === table.schema.name;
  if (isOwnTable && !isWritten(table, { columns: link.parentColumns })) return [];
  const shown = link.columns.map(quote);
  const match = matching(shown, link.parentColumns.map(quote));
  const hint = isOwnTable ? 'If the row is further on in the input, replay the rejects.' : `Load ${link.parent} first.`;
  return [
    {
      when: all.some(({ schema }) => schema.name === link.parent) ? 'inline' : 'before',
      from: `${stageOf(table.sql)} s WHERE ${present(shown)} AND NOT EXISTS (SELECT 1 FROM ${link.parentSql} t WHERE ${match})`,
      shown,
      stagedParents: isOwnTable ? { stage: stageOf(table.sql), columns: link.parentColumns.map(quote) } : undefined,
      problem: (values) => {
        const reason = `${table.schema.name}.${link.columns.join(', ')} is ${values}, but ${link.parent} has no such row.`;
        return { code: 'ETL_REFERENCE', reason, hint };
      },
    },
  ];
}

function present(columns: string[]): string {
  return columns.map((column) => `s.${column} IS NOT NULL`).join(' AND ');
}
