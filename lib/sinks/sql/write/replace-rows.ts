/**
 * The statements with which an overwrite empties and refills a table. `table` is bound to its shadow. If the database
 * checks a foreign key to the table itself at each row, the rows go a generation at a time.
 */
import type { Connection } from '../../../db/connection.js';
import type { Dialect } from '../../../db/dialect.js';
import { type BoundTable, sameNames } from '../schema/bound-table.js';
import { selfReferencesOf } from './self-references.js';
import { insertFrom, matching, writeStaged } from './stage-tables.js';

export async function deleteOldRows(connection: Connection, dialect: Dialect, table: BoundTable): Promise<void> {
  const name = dialect.quote(table.schema.name);
  const links = linksOf(dialect, table);
  if (links.length > 0) {
    const joins = links.map(({ from, to }, n) => `LEFT JOIN ${name} c${n} ON ${matching(to, from, `c${n}`)}`);
    const isChildless = links.map(({ from }, n) => `c${n}.${from[0]} IS NULL`);
    const leaves = `(SELECT DISTINCT ${links[0].to.map((column) => `s.${column}`).join(', ')} FROM ${name} s ${joins.join(' ')} WHERE ${isChildless.join(' AND ')})`;
    const deleteLeaves = dialect.deleteMatching(name, links[0].to, leaves, links[0].to);
    await untilSettled(connection, name, () => connection.query(deleteLeaves));
  }
  await connection.query(`DELETE FROM ${name}`);
}

export async function insertNewRows(connection: Connection, dialect: Dialect, table: BoundTable): Promise<void> {
  const { schema, stored, sql } = table;
  const name = dialect.quote(schema.name);
  const insert = (source: string): Promise<void> =>
    writeStaged(connection, stored, insertFrom(dialect, { ...sql, table: name }, source));
  const links = linksOf(dialect, table);
  if (links.length === 0) return insert(sql.table);

  const isStored = (values: string[], columns: string[]): string =>
    `EXISTS (SELECT 1 FROM ${name} t WHERE ${matching(values, columns)})`;
  const { to: id } = links[0];
  const remaining = `${sql.table} s WHERE NOT ${isStored(id, id)}`;
  const hasParents = links.map(
    ({ from, to }) => `((${matching(from, to, 's')}) IS NOT FALSE OR ${isStored(from, to)})`,
  );
  await untilSettled(connection, name, () => insert(`${remaining} AND ${hasParents.join(' AND ')}`));
  // Any row that is left has no parent, and the database says so.
  await insert(remaining);
}

/** The quoted columns of the foreign keys. The generations are told apart by a unique key that is never NULL. */
function linksOf({ checksEachRow }: Dialect, table: BoundTable): { from: string[]; to: string[] }[] {
  const { sql, stored, cells } = table;
  const isIdentifying = (to: number[]): boolean =>
    to.every((cell) => !cells[cell].nullable) &&
    stored.uniques.some(({ columns }) =>
      sameNames(
        columns,
        to.map((cell) => cells[cell].name),
      ),
    );
  const links = checksEachRow ? selfReferencesOf(table).filter(({ to }) => isIdentifying(to)) : [];
  return links.map(({ from, to }) => ({
    from: from.map((cell) => sql.columns[cell]),
    to: to.map((cell) => sql.columns[cell]),
  }));
}

/** Repeats `change` until the table has as many rows as before. */
async function untilSettled(connection: Connection, table: string, change: () => Promise<unknown>): Promise<void> {
  const count = async (): Promise<string | null> => (await connection.query(`SELECT COUNT(*) AS n FROM ${table}`))[0].n;
  for (let before: string | null = null, now = await count(); now !== before; before = now, now = await count())
    await change();
}
