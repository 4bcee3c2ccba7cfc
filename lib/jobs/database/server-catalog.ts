/** Finds tables on a database server. */
import type { Connection } from '../../db/connection.js';
import type { Dialect } from '../../db/dialect.js';
import type { StoredName } from './database.js';

export async function withConnection<T>(
  dialect: Dialect,
  work: (connection: Connection) => Promise<T>,
  notify: (message: string) => void = () => {},
): Promise<T> {
  const connection = await dialect.connect(notify);
  return work(connection).finally(() => connection.close());
}

/**
 * The table's name as the server spells it. A name in the same case is preferred, and then the schema that the server
 * searches first.
 */
export async function findStored(
  connection: Connection,
  dialect: Dialect,
  { schema, table }: StoredName,
): Promise<StoredName | undefined> {
  const inSchema = schema ? 'LOWER(table_schema) = LOWER(?)' : dialect.schemas!.onSearchPath;
  const rows = await connection.query(
    `SELECT table_schema AS s, table_name AS t FROM information_schema.tables
     WHERE LOWER(table_name) = LOWER(?) AND ${inSchema}`,
    schema ? [table, schema] : [table],
  );
  const named = rows.filter(({ t }) => t === table);
  const found = named.find(({ s }) => s === schema) ?? named[0] ?? rows.find(({ s }) => s === schema) ?? rows[0];
  return found && { schema: found.s!, table: found.t! };
}

export async function useSchema(connection: Connection, dialect: Dialect, schema: string | undefined): Promise<void> {
  if (schema) await connection.query(dialect.schemas!.use(dialect.quote(schema)));
}
