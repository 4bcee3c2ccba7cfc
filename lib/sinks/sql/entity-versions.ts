import { formatCount } from '../../core/errors.js';
import type { TableSchema } from '../../core/schema.js';
import type { Connection } from '../../db/connection.js';
import type { Dialect } from '../../db/dialect.js';

/** One line for each table of entities in which some id has more than one row. */
export async function describeVersions(
  connection: Connection,
  { quote }: Dialect,
  schema: TableSchema[],
): Promise<string[]> {
  const lines = [];
  for (const { name, entityId } of schema) {
    if (entityId === undefined) continue;
    const id = quote(entityId);
    const [{ ids }] = await connection.query(
      `SELECT COUNT(*) AS ids FROM (SELECT 1 AS one FROM ${quote(name)} GROUP BY ${id} HAVING COUNT(${id}) > 1) AS repeated`,
    );
    const count = Number(ids);
    if (count === 0) continue;
    const subject = count === 1 ? '1 id has' : `${formatCount(count)} ids have`;
    lines.push(`In ${name}, ${subject} versions that disagree. Each version is a row, and each use links to its own.`);
  }
  return lines;
}
