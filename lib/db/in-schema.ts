import { EtlError } from '../core/errors.js';
import type { Connection } from './connection.js';
import type { Dialect } from './dialect.js';

/** A dialect whose sessions see only the tables of `schema`, so they must not be kept for other loads. */
export function inSchema(dialect: Dialect, schema: string): Dialect {
  const currentSchema = async (connection: Connection): Promise<string | null> =>
    (await connection.query(`SELECT ${dialect.currentSchema} AS name`))[0].name;
  return {
    ...dialect,
    keep: undefined,
    async connect(notify) {
      const connection = await dialect.connect(notify);
      try {
        if ((await currentSchema(connection)) === schema) return connection;
        await connection.query(dialect.enterSchema(schema));
        // Postgres takes any name for its search path.
        if ((await currentSchema(connection)) !== null) return connection;
        throw new EtlError('ETL_SCHEMA', `${dialect.label} has no schema ${schema} that this user may use.`, {
          hint: 'Give its exact name.',
        });
      } catch (error) {
        await connection.close();
        throw error;
      }
    },
  };
}
