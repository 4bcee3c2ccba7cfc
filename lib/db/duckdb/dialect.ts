import type { ColumnSchema } from '../../core/schema.js';
import type { Connection, ResultRow } from '../connection.js';
import type { Dialect } from '../dialect.js';
import { derivedName, quoteStandard } from '../quote.js';
import {
  createTableAsStandard,
  createTableStandard,
  deleteMatchingStandard,
  updateFromStandard,
} from '../standard-sql.js';
import type { Constraint, StoredTable } from '../stored-table.js';
import { DuckdbFile } from './file.js';

/** It gets primary keys only. Foreign keys cannot be added later, and they and indexes stop a table from changing. */
export function duckdb(path: string): Dialect {
  const file = new DuckdbFile(path);
  return {
    name: 'duckdb',
    label: path,
    supportsConcurrentWriters: false,
    supportsSavepoints: false,
    defersKeys: false,
    maxNameBytes: 255,
    arrayBrackets: '[]',
    connect: () => file.connect(),
    quote: quoteStandard,
    columnType,
    serial(table) {
      const sequence = derivedName('_etl_ids', table);
      return { type: `integer DEFAULT nextval('${sequence}')`, before: `CREATE SEQUENCE IF NOT EXISTS ${sequence}` };
    },
    createTable: createTableStandard,
    createTableAs: createTableAsStandard,
    describe,
    updateFrom: updateFromStandard,
    deleteMatching: deleteMatchingStandard,
    emptyTemporary: (table, shape) => [`CREATE OR REPLACE TEMPORARY TABLE ${table} AS ${shape}`],
  };
}

function columnType({ type, precision, scale, zoned, native }: ColumnSchema): string {
  if (native) return native === 'real' ? 'float' : 'blob';
  if (type === 'decimal') return `decimal(${precision ?? 38}, ${scale ?? (precision ? 0 : 18)})`;
  if (type === 'timestamp') return zoned ? 'timestamptz' : 'timestamp';
  return type === 'float' ? 'double' : type === 'text' ? 'varchar' : type;
}

async function describe(connection: Connection, table: string): Promise<StoredTable | undefined> {
  const select = (list: string, from: string): Promise<ResultRow[]> =>
    connection.query(
      `SELECT ${list} FROM duckdb_${from}()
       WHERE database_name = current_database() AND schema_name = current_schema() AND lower(table_name) = lower(?)`,
      [table],
    );
  const [found] = await select('comment', 'tables');
  if (!found) return undefined;
  const columns = await select('column_name, data_type, is_nullable, column_default', 'columns');
  const indexes = await select('index_name', 'indexes');
  const constraints = await select(
    `constraint_name AS name, constraint_type AS kind, expression, referenced_table AS parent,
     to_json(constraint_column_names) AS columns, to_json(referenced_column_names) AS parent_columns`,
    'constraints',
  );
  const list = (json: string | null): string[] => JSON.parse(json!) as string[];
  const constraint = (row: ResultRow): Constraint => ({ name: row.name!, columns: [...new Set(list(row.columns))] });
  const ofKind = (...kinds: string[]): ResultRow[] => constraints.filter(({ kind }) => kinds.includes(kind!));
  return {
    comment: found.comment ?? '',
    columns: columns.map((row) => ({
      name: row.column_name!,
      sqlType: row.data_type!,
      nullable: row.is_nullable === 'true',
      defaulted: row.column_default !== null,
    })),
    indexes: indexes.map((row) => row.index_name!),
    uniques: ofKind('PRIMARY KEY', 'UNIQUE').map(constraint),
    checks: ofKind('CHECK').map((row) => ({ ...constraint(row), expression: row.expression! })),
    foreignKeys: ofKind('FOREIGN KEY').map((row) => ({
      ...constraint(row),
      parent: row.parent!,
      parentSql: quoteStandard(row.parent!),
      parentColumns: list(row.parent_columns),
    })),
  };
}
