import type { Connection } from '../connection.js';
import type { Dependent } from '../stored-table.js';
import { quote } from './introspect.js';

/** MariaDB has no list of the tables that a view uses, but both servers store a view with every name in full. */
export async function dependents(connection: Connection, table: string): Promise<Dependent[]> {
  const [{ own }] = await connection.query('SELECT DATABASE() AS own');
  const keys = await connection.query(
    `SELECT constraint_schema AS owner, table_name AS name, constraint_name AS foreign_key, delete_rule AS on_delete
     FROM information_schema.referential_constraints
     WHERE unique_constraint_schema = DATABASE() AND CAST(referenced_table_name AS BINARY) = CAST(? AS BINARY)`,
    [table],
  );
  const views = await connection.query(
    `SELECT table_schema AS owner, table_name AS name FROM information_schema.views
     WHERE LOCATE(CAST(? AS BINARY), CAST(view_definition AS BINARY)) > 0`,
    [`${quote(own!)}.${quote(table)}`],
  );
  return [...keys, ...views].map(({ owner, name, foreign_key: key, on_delete: onDelete }) => ({
    name: owner === own ? name! : `${owner}.${name}`,
    foreignKey: key ?? undefined,
    cascadesTo: /^(CASCADE|SET)/.test(onDelete ?? '') ? `${quote(owner!)}.${quote(name!)}` : undefined,
  }));
}
