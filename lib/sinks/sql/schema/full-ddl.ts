import type { TableSchema } from '../../../core/schema.js';
import type { Dialect } from '../../../db/dialect.js';
import { createLookupTable, createTable, foreignKeysOf, indexStatements, lookupTables } from './definitions.js';

/** The statements that create the tables as they are at the end of a load. */
export function ddlOf(dialect: Dialect, schema: TableSchema[]): string[] {
  return [
    ...lookupTables(schema).flatMap((table) => createLookupTable(dialect, table)),
    ...schema.flatMap((table) => [
      ...createTable(dialect, table, { foreignKeys: dialect.addForeignKey ? foreignKeysOf(table) : [] }),
      ...indexStatements(dialect, table).map(([, statement]) => statement),
    ]),
  ];
}
