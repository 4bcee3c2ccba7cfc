import type { Connection } from '../connection.js';
import type { Dependent } from '../stored-table.js';

/** DuckDB does not track what a view uses, so its query is parsed, and searched for the table. */
const DEPENDENTS = `
  SELECT table_name AS name, constraint_name AS key FROM duckdb_constraints()
  WHERE constraint_type = 'FOREIGN KEY' AND schema_name = current_schema() AND lower(referenced_table) = lower(?)
  UNION ALL
  SELECT view_name, NULL FROM duckdb_views() WHERE NOT internal AND contains(
    lower(json_serialize_sql(regexp_replace(sql, '^("[^"]*"|[^"])*? AS ', ''))), lower('"table_name":' || to_json(?::varchar)))`;

export async function dependents(connection: Connection, table: string): Promise<Dependent[]> {
  const rows = await connection.query(DEPENDENTS, [table, table]);
  return rows.map(({ name, key }) => ({ name: name!, foreignKey: key ?? undefined }));
}
