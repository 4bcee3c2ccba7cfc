import type { Connection, ResultRow } from '../connection.js';
import { constantDefault } from '../constant-default.js';
import { quoteStandard } from '../quote.js';
import type { Constraint, Sequence, StoredTable } from '../stored-table.js';
import { readStoredType } from './stored-types.js';

export async function describe(connection: Connection, table: string): Promise<StoredTable | undefined> {
  const select = (list: string, from: string): Promise<ResultRow[]> =>
    connection.query(
      `SELECT ${list} FROM duckdb_${from}()
       WHERE database_name = current_database() AND schema_name = current_schema() AND lower(table_name) = lower(?)`,
      [table],
    );
  const [found] = await select('comment, sql', 'tables');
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
      type: readStoredType(row.data_type!),
      sqlType: row.data_type!,
      nullable: row.is_nullable === 'true',
      defaulted: row.column_default !== null,
      defaultValue: constantDefault(row.column_default),
      generated: isGenerated(found.sql!, row),
      sequence: sequenceOf(row.column_default),
    })),
    indexes: indexes.map((row) => row.index_name!),
    uniques: ofKind('PRIMARY KEY', 'UNIQUE').map(constraint),
    primaryKey: ofKind('PRIMARY KEY').map(constraint)[0]?.columns,
    checks: ofKind('CHECK').map((row) => ({ ...constraint(row), expression: row.expression! })),
    foreignKeys: ofKind('FOREIGN KEY').map((row) => ({
      ...constraint(row),
      parent: row.parent!,
      parentSql: quoteStandard(row.parent!),
      parentColumns: list(row.parent_columns),
    })),
  };
}

/** The catalog reports a generated column's expression as its default. Only the table's definition tells them apart. */
function isGenerated(definition: string, { column_name: name, data_type: type, column_default }: ResultRow): boolean {
  const spellings = [name!, quoteStandard(name!)].flatMap((each) => [`(${each}`, `, ${each}`]);
  return (
    column_default !== null && spellings.some((each) => definition.includes(`${each} ${type} GENERATED ALWAYS AS`))
  );
}

/** DuckDB has no statement that sets a sequence. */
function sequenceOf(defaultValue: string | null): Sequence | undefined {
  const [, name] = /^nextval\('(.+)'\)$/.exec(defaultValue ?? '') ?? [];
  return name ? { name } : undefined;
}
