import type { Connection } from '../connection.js';

/** The condition that some partition takes a row. Undefined if they take every row, or if only the server can tell. */
export async function partitionCondition(connection: Connection, table: string): Promise<string | undefined> {
  const partitions = await connection.query(
    `SELECT partition_method AS method, partition_expression AS expression, partition_description AS bound
     FROM information_schema.partitions WHERE table_schema = DATABASE() AND table_name = ? ORDER BY partition_ordinal_position`,
    [table],
  );
  const { method, expression: written, bound } = partitions.at(-1)!;
  // MySQL keeps the quotes of the session that created the table.
  const expression = written?.replaceAll('"', '`');
  const bounds = partitions.map((partition) => partition.bound).join(', ');
  if (/MAXVALUE|DEFAULT|\\'/.test(`${expression} ${bounds}`)) return undefined;
  if (method?.startsWith('RANGE')) return `(${expression}) < (${bound})`;
  // With NULL among the values, the condition would never be false.
  return method?.startsWith('LIST') && !bounds.includes('NULL') ? `(${expression}) IN (${bounds})` : undefined;
}
