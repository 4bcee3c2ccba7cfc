/** Queries that find, in one pass over staged rows, the records that a constraint would refuse. */
import { quoteValue, type Problem } from '../../core/errors.js';
import { type BoundTable, sameNames } from './bound-table.js';
import type { Connection, Dialect } from './dialect.js';
import { matching, ORDINAL, STAGE } from './staging.js';

export interface Probe {
  /** `before` looks at nothing that the batch writes; `inline` runs after the parents; `last` when all else is clean. */
  when: 'before' | 'inline' | 'last';
  /** Selects the offending rows of the stage, whose ordinals are record numbers. */
  from: string;
  /** The columns whose values the message shows. */
  shown: string[];
  problem(values: string): Problem;
}

interface Link {
  columns: string[];
  parent: string;
  parentSql: string;
  parentColumns: string[];
}

/** The pipeline's own references are always checked, since the table may have no foreign key for them. */
export function referenceProbes(dialect: Dialect, table: BoundTable, all: BoundTable[]): Probe[] {
  return table.schema.columns.flatMap(({ reference }, cell) => {
    if (!reference || reference.copied) return [];
    const { table: parent, column } = reference;
    const parentSql = all.find(({ schema }) => schema.name === parent)?.sql.table ?? dialect.quote(parent);
    return linkProbe(dialect, table, all, {
      columns: [table.cells[cell].name],
      parent,
      parentSql,
      parentColumns: [column],
    });
  });
}

/** Probes for the constraints of the stored table. A row that they miss is still found, by trial. */
export function constraintProbes(dialect: Dialect, table: BoundTable, all: BoundTable[]): Probe[] {
  const { schema, stored, cells, sql, onConflict } = table;
  const names = cells.map(({ name }) => name);
  const written = ({ columns }: { columns: string[] }): boolean =>
    columns.length > 0 && columns.every((name) => names.includes(name));
  const declared = ({ columns }: Link): boolean =>
    columns.some((name) => schema.columns[names.indexOf(name)].reference ?? schema.columns[names.indexOf(name)].lookup);
  const refusal = (reason: string): Problem => ({ code: 'ETL_REFUSED', reason });

  const checks = stored.checks.filter(written).map(({ name, columns, expression }): Probe => ({
    when: 'before',
    from: `${STAGE} s WHERE NOT (${expression})`,
    shown: columns.map(dialect.quote),
    problem: (values) => refusal(`${values} breaks the check ${name} of ${schema.name}: ${expression}.`),
  }));
  const links = stored.foreignKeys.filter((key) => written(key) && !declared(key));
  const key = onConflict === 'insert' ? [] : sql.key;
  const uniques = stored.uniques
    .filter((unique) => written(unique) && !sameNames(unique.columns.map(dialect.quote), key))
    .flatMap(({ name, columns }): Probe[] => {
      const shown = columns.map(dialect.quote);
      const problem = (values: string): Problem =>
        refusal(`${values} is taken in ${schema.name}, by its unique index ${name}.`);
      const order = `OVER (PARTITION BY ${shown.join(', ')} ORDER BY ${ORDINAL})`;
      const firsts = key.map((column, index) => `, FIRST_VALUE(${column}) ${order} AS _etl_key${index}`).join('');
      const sameKey = (theirs: string[], alias: string): string =>
        key.length > 0 ? ` AND NOT (${matching(key, theirs, alias)})` : '';
      const ranked = `(SELECT x.*, ROW_NUMBER() ${order} AS _etl_rank${firsts} FROM ${STAGE} x) s`;
      const taken = `${STAGE} s WHERE EXISTS (SELECT 1 FROM ${sql.table} t WHERE ${matching(shown)}${sameKey(key, 't')})`;
      const repeated = `${ranked} WHERE _etl_rank > 1 AND ${present(shown)}${sameKey(
        key.map((_, index) => `_etl_key${index}`),
        's',
      )}`;
      return [
        { when: 'before', from: taken, shown, problem },
        { when: 'last', from: repeated, shown, problem },
      ];
    });
  return [...checks, ...links.flatMap((link) => linkProbe(dialect, table, all, link)), ...uniques];
}

function linkProbe({ quote }: Dialect, table: BoundTable, all: BoundTable[], link: Link): Probe[] {
  // A row may refer to another in the same statement, which only the database can judge.
  if (link.parent === table.schema.name) return [];
  const shown = link.columns.map(quote);
  const match = matching(shown, link.parentColumns.map(quote));
  const hint = `Load ${link.parent} first.`;
  return [
    {
      when: all.some(({ schema }) => schema.name === link.parent) ? 'inline' : 'before',
      from: `${STAGE} s WHERE ${present(shown)} AND NOT EXISTS (SELECT 1 FROM ${link.parentSql} t WHERE ${match})`,
      shown,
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

/** The records in the stage that the probe catches. */
export async function runProbe(connection: Connection, { from, shown, problem }: Probe): Promise<[number, Problem][]> {
  const values = shown.map((column, index) => `s.${column} AS v${index}`);
  const rows = await connection.query(`SELECT s.${ORDINAL}, ${values.join(', ')} FROM ${from} ORDER BY s.${ORDINAL}`);
  return rows.map((row) => {
    const texts = shown
      .map((_, index) => row[`v${index}`])
      .map((value) => (value === null ? 'NULL' : quoteValue(value)));
    return [Number(row[ORDINAL]), problem(texts.join(', '))];
  });
}
