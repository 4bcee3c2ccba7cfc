import type { Dialect } from '../dialect.js';
import { derivedName, commentText, quoteStandard, quoteText } from '../quote.js';
import {
  createTableAsStandard,
  createTableStandard,
  deleteMatchingStandard,
  readAsTextStandard,
  replaceTableStandard,
  updateFromStandard,
} from '../standard-sql.js';
import { dependents } from './dependents.js';
import { DuckdbFile } from './file.js';
import { describe } from './introspect.js';
import { columnType } from './types.js';

/**
 * Tables in DuckDB get only primary keys. Foreign keys cannot be added after the load, and both they and indexes
 * prevent ALTER TABLE.
 */
export function createDialect(path: string): Dialect {
  const file = new DuckdbFile(path);
  return {
    name: 'duckdb',
    label: path,
    supportsConcurrentWriters: false,
    supportsSavepoints: false,
    getsSecondaryIndexes: false,
    defersKeys: false,
    attachable: true,
    needsEraInParentheses: true,
    maxNameBytes: 255,
    arrayBrackets: '[]',
    connect: () => file.connect(),
    currentSchema: 'current_schema()',
    enterSchema: (schema) => `SET schema = ${quoteText(quoteStandard(schema))}`,
    quote: quoteStandard,
    columnType,
    commentOnColumn: (table, column, comment) =>
      `COMMENT ON COLUMN ${table}.${column} IS ${quoteText(commentText(comment))}`,
    serial(table) {
      const sequence = derivedName('_etl_ids', table);
      return {
        type: `integer DEFAULT nextval('${sequence}')`,
        before: `CREATE SEQUENCE IF NOT EXISTS ${sequence}`,
        drop: `DROP SEQUENCE IF EXISTS ${sequence}`,
      };
    },
    createTable: createTableStandard,
    createTableAs: createTableAsStandard,
    describe,
    dependents,
    updateFrom: updateFromStandard,
    deleteMatching: deleteMatchingStandard,
    readAsText: readAsTextStandard,
    replaceTable: replaceTableStandard,
    emptyTemporary: (table, shape) => [`CREATE OR REPLACE TEMPORARY TABLE ${table} AS ${shape}`],
  };
}
