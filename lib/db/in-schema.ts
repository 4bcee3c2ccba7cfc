import type { Dialect } from './dialect.js';

/** A dialect whose sessions see only the tables of `schema`, so they must not be kept for other loads. */
export function inSchema(dialect: Dialect, schema: string): Dialect {
  return {
    ...dialect,
    keep: undefined,
    async connect(notify) {
      const connection = await dialect.connect(notify);
      try {
        const [{ name }] = await connection.query(`SELECT ${dialect.currentSchema} AS name`);
        if (name !== schema) await connection.query(dialect.enterSchema(schema));
        return connection;
      } catch (error) {
        await connection.close();
        throw error;
      }
    },
  };
}
