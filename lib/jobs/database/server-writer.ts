import { randomBytes } from 'node:crypto';
import { EtlError } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import type { ColumnSchema, TableSchema, ValueType } from '../../core/schema.js';
import { inTransaction } from '../../sinks/sql/database.js';
import type { Connection, Dialect } from '../../sinks/sql/dialect.js';
import type { JobContext } from '../context.js';
import type { SaveMode } from '../file/operators.js';
import { linesOf } from '../output/text-file.js';
import { asText, typedValue } from '../../sources/tables/value-sql.js';
import { type DataType, findColumn, isNested } from '../../sources/tables/data-type.js';
import type { Table } from '../workspace.js';
import { jobComment, savePlan, type StoredName } from './database.js';

const BATCH_BYTES = 8 * MEGABYTE;

const VALUE_TYPES: Partial<Record<DataType['kind'], ValueType>> = {
  ...{ varchar: { type: 'text' }, blob: { type: 'text', native: 'binary' }, boolean: { type: 'boolean' } },
  ...{ tinyint: { type: 'integer' }, smallint: { type: 'integer' }, integer: { type: 'integer' } },
  ...{ bigint: { type: 'bigint' }, float: { type: 'float', native: 'real' }, double: { type: 'float' } },
  ...{ date: { type: 'date' }, timestamp: { type: 'timestamp' }, timestamptz: { type: 'timestamp', zoned: true } },
};

/** The name as the server has it. */
export async function findStored(
  connection: Connection,
  dialect: Dialect,
  { schema, table }: StoredName,
): Promise<StoredName | undefined> {
  const usual = dialect.name === 'mysql' ? 'table_schema = DATABASE()' : 'table_schema = ANY (current_schemas(false))';
  const rows = await connection.query(
    `SELECT table_schema AS s, table_name AS t FROM information_schema.tables
     WHERE LOWER(table_name) = LOWER(?) AND ${schema ? 'LOWER(table_schema) = LOWER(?)' : usual}`,
    schema ? [table, schema] : [table],
  );
  const found = rows.find(({ t }) => t === table) ?? rows[0];
  return found && { schema: found.s!, table: found.t! };
}

/** All the rows go in one transaction. A new table is filled under another name, since MySQL cannot undo a CREATE. */
export async function saveToServer(
  table: Table,
  name: StoredName,
  mode: SaveMode,
  dialect: Dialect,
  context: JobContext,
): Promise<number | undefined> {
  const { quote } = dialect;
  const connection = await dialect.connect(context.notify);
  const work = quote(`_etl_job_${randomBytes(6).toString('hex')}`);
  try {
    const found = await findStored(connection, dialect, name);
    const { schema, table: tableName } = found ?? name;
    if (schema)
      await connection.query(
        dialect.name === 'mysql' ? `USE ${quote(schema)}` : `SET search_path = ${quote(schema)}, public`,
      );
    if (schema && !found && dialect.name === 'postgres')
      await connection.query(`CREATE SCHEMA IF NOT EXISTS ${quote(schema)}`);
    const stored = found && (await dialect.describe(connection, tableName));
    const plan = savePlan(table, stored && { ...stored, name: tableName }, mode);
    if (plan === 'skip') return undefined;
    await context.protect({ table: tableName });
    await context.prepare(`SELECT * FROM ${table.sql}`);

    const target = quote(tableName);
    if (plan === 'create') for (const sql of definition(table, tableName, work, dialect)) await connection.query(sql);
    const columns = table.columns.map((column) =>
      quote((plan === 'create' ? column : findColumn(stored!.columns, column.name)!).name),
    );
    return await inTransaction(connection, async () => {
      if (plan === 'refill') await connection.query(`DELETE FROM ${target}`);
      const rows = await fill(
        table,
        { table: plan === 'create' ? work : target, columns },
        connection,
        dialect,
        context,
      );
      if (plan === 'create') for (const sql of swap(work, target, !!stored, dialect)) await connection.query(sql);
      return rows;
    });
  } catch (error) {
    await connection.query(`DROP TABLE IF EXISTS ${work}`).catch(() => {});
    throw error;
  } finally {
    await connection.close();
  }
}

function definition(table: Table, name: string, work: string, dialect: Dialect): string[] {
  const long = [name, ...table.columns.map((column) => column.name)].find(
    (each) => Buffer.byteLength(each) > dialect.maxNameBytes,
  );
  if (long)
    throw new EtlError('ETL_SCHEMA', `the name "${long}" has over ${dialect.maxNameBytes} bytes.`, {
      hint: 'Rename it.',
    });
  const columns = table.columns.map(({ name: own, type }, position): ColumnSchema => {
    const valueType: ValueType =
      type.kind === 'decimal' ? { ...type, type: 'decimal' } : (VALUE_TYPES[type.kind] ?? { type: 'json' });
    return { ...valueType, name: own, required: false, position };
  });
  const schema: TableSchema = { name, columns, key: [], keep: 'last', main: true };
  const body = columns.map((column) => `  ${dialect.quote(column.name)} ${dialect.columnType(column, schema)}`);
  return dialect.createTable(work, body.join(',\n'), jobComment(table));
}

function swap(work: string, target: string, replaces: boolean, dialect: Dialect): string[] {
  const rename = `ALTER TABLE ${work} RENAME TO ${target}`;
  if (!replaces) return [rename];
  if (dialect.name !== 'mysql') return [`DROP TABLE ${target}`, rename];
  const old = work.replace('_job_', '_old_');
  return [`RENAME TABLE ${target} TO ${old}, ${work} TO ${target}`, `DROP TABLE ${old}`];
}

async function fill(
  table: Table,
  into: { table: string; columns: string[] },
  connection: Connection,
  dialect: Dialect,
  { workspace }: JobContext,
): Promise<number> {
  const cells = table.columns.map((column) => `coalesce(${cell(typedValue(column), column.type, dialect)}, '\\N')`);
  const binary = table.columns.map(({ type }) => type.kind === 'blob');
  let [total, count, text] = [0, 0, ''];
  const send = async (): Promise<void> => {
    await connection.bulk({ ...into, rows: Buffer.from(text), count, binary });
    [total, count, text] = [total + count, 0, ''];
  };
  for await (const lines of linesOf(`concat_ws(chr(9), ${cells.join(', ')})`, table, workspace)) {
    text += `${lines.join('\n')}\n`;
    count += lines.length;
    if (text.length > BATCH_BYTES) await send();
  }
  if (count > 0) await send();
  return total;
}

/** SQL for a cell in the format of `copy-text.ts`. */
function cell(value: string, type: DataType, dialect: Dialect): string {
  if (type.kind === 'blob') return `'\\\\x' || hex(${value})`;
  if (type.kind === 'boolean' && dialect.name === 'mysql') return `CAST(CAST(${value} AS INTEGER) AS VARCHAR)`;
  if (type.kind.startsWith('timestamp')) return `CAST(CAST(${value} AS TIMESTAMP) AS VARCHAR)`;
  const text = asText(value, type, {});
  if (type.kind !== 'varchar' && !isNested(type)) return text;
  return `replace(replace(replace(replace(${text}, '\\', '\\\\'), chr(9), '\\t'), chr(10), '\\n'), chr(13), '\\r')`;
}
