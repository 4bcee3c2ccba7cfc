import { randomBytes } from 'node:crypto';
import { Ascii } from '../../core/ascii.js';
import { EtlError, hasCode, hasKind } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import { forFirstConnection, withRetry } from '../../core/retry.js';
import type { ColumnSchema, TableSchema, ValueType } from '../../core/schema.js';
import type { BulkRows, Connection } from '../../db/connection.js';
import { inTransaction } from '../../db/connection-pool.js';
import type { Dialect } from '../../db/dialect.js';
import { type DataType, findColumn, isNested } from '../../db/duckdb/data-type.js';
import { textSql, typedValue } from '../../db/duckdb/value-sql.js';
import type { StoredColumn, StoredTable } from '../../db/stored-table.js';
import { allowChanges } from '../../sinks/sql/schema/constraints.js';
import { columnChecksFor, findInvalidCell } from '../../sinks/sql/validate/column-checks.js';
import { insertRows } from '../../sinks/sql/write/stage-tables.js';
import type { JobContext } from '../context.js';
import type { JobTable } from '../duckdb-session.js';
import type { SaveMode } from '../file/operators.js';
import { isJobTable, jobComment, savePlan, type StoredName } from './database.js';
import { findStored, useSchema, withConnection } from './server-catalog.js';

const BATCH_BYTES = 8 * MEGABYTE;

const VALUE_TYPES: Partial<Record<DataType['kind'], ValueType>> = {
  varchar: { type: 'text' },
  blob: { type: 'text', native: 'binary' },
  boolean: { type: 'boolean' },
  tinyint: { type: 'integer' },
  smallint: { type: 'integer' },
  integer: { type: 'integer' },
  bigint: { type: 'bigint' },
  float: { type: 'float', native: 'real' },
  double: { type: 'float' },
  date: { type: 'date' },
  timestamp: { type: 'timestamp' },
  timestamptz: { type: 'timestamp', zoned: true },
};

/**
 * Writes all the rows in one transaction, which is retried unless its commit has begun. A new table is filled under a
 * temporary name, since MySQL cannot roll back a CREATE.
 */
export async function saveToServer(
  table: JobTable,
  name: StoredName,
  mode: SaveMode,
  dialect: Dialect,
  context: JobContext,
): Promise<number | undefined> {
  const { quote } = dialect;
  const { found, stored } = await withRetry(forFirstConnection(context.retry), () => describe(name, dialect));
  const { schema, table: tableName } = found ?? name;
  const plan = savePlan(table, stored && { ...stored, name: tableName }, mode);
  if (plan === 'skip') return undefined;
  const target = quote(tableName);
  const work = quote(`_etl_job_${randomBytes(6).toString('hex')}`);
  const creation = plan === 'create' ? definition(table, tableName, work, dialect) : undefined;
  const existing = creation ? undefined : stored;
  const cells = existing && table.columns.map((own) => findColumn(existing.columns, own.name)!);
  const columns = (cells ?? table.columns).map((column) => quote(column.name));
  const check = cells && rowChecker(schemaOf(table, tableName), cells, context);
  await context.pinInputsAt({ table: tableName });
  await context.fetchInputsFor(`SELECT * FROM ${table.sql}`);

  let isCommitting = false;
  const write = async (connection: Connection): Promise<number> => {
    if (schema && !found && dialect.schemas?.create) await connection.query(dialect.schemas.create(quote(schema)));
    await useSchema(connection, dialect, schema);
    const dropWork = `DROP TABLE IF EXISTS ${work}`;
    try {
      if (creation) for (const sql of [dropWork, ...creation]) await connection.query(sql);
      if (plan === 'refill' && isJobTable(stored!)) await allowChanges(connection, stored!);
      return await inTransaction(connection, async () => {
        if (plan === 'refill') await connection.query(`DELETE FROM ${target}`);
        const rows = await fill(table, dialect, context, async (batch) => {
          check?.(batch.rows);
          const load = { ...batch, table: creation ? work : target, columns, stored: cells };
          await insertRows(connection, dialect, load, existing);
        });
        isCommitting = true;
        if (creation) for (const sql of swap(work, target, !!stored, dialect)) await connection.query(sql);
        return rows;
      });
    } catch (error) {
      if (creation) await connection.query(dropWork).catch(() => {});
      throw error;
    }
  };
  const isRetryable = (error: unknown): boolean => !isCommitting && hasKind(error, 'transient');
  try {
    return await withRetry({ ...context.retry, isRetryable }, () => withConnection(dialect, write, context.notify));
  } catch (cause) {
    if (!isCommitting || !hasCode(cause, 'ETL_CONNECTION')) throw cause;
    const hint = `The commit was under way, so look whether ${tableName} has the rows before you run the job again.`;
    throw new EtlError('ETL_CONNECTION', (cause as EtlError).reason, { hint, cause });
  }
}

function describe(name: StoredName, dialect: Dialect): Promise<{ found?: StoredName; stored?: StoredTable }> {
  return withConnection(dialect, async (connection) => {
    const found = await findStored(connection, dialect, name);
    if (!found) return {};
    await useSchema(connection, dialect, found.schema);
    return { found, stored: await dialect.describe(connection, found.table) };
  });
}

function definition(table: JobTable, name: string, work: string, dialect: Dialect): string[] {
  const long = [name, ...table.columns.map((column) => column.name)].find(
    (each) => Buffer.byteLength(each) > dialect.maxNameBytes,
  );
  if (long)
    throw new EtlError('ETL_SCHEMA', `the name "${long}" has over ${dialect.maxNameBytes} bytes.`, {
      hint: 'Rename it.',
    });
  const schema = schemaOf(table, name);
  const body = schema.columns.map((column) => `  ${dialect.quote(column.name)} ${dialect.columnType(column, schema)}`);
  return dialect.createTable(work, body.join(',\n'), jobComment(table), true);
}

function schemaOf(table: JobTable, name: string): TableSchema {
  const columns = table.columns.map(({ name: own, type }, position): ColumnSchema => {
    const valueType: ValueType =
      type.kind === 'decimal' ? { ...type, type: 'decimal' } : (VALUE_TYPES[type.kind] ?? { type: 'json' });
    return { ...valueType, name: own, required: false, position };
  });
  return { name, columns, key: [], keep: 'last', main: true };
}

function swap(work: string, target: string, replaces: boolean, dialect: Dialect): string[] {
  if (!replaces) return [`ALTER TABLE ${work} RENAME TO ${target}`];
  return dialect.replaceTable(target, work, work.replace('_job_', '_old_'));
}

/**
 * Checks rows against the columns of an existing table. As in Spark, the database casts each value, so a value that it
 * may round only gets a warning, once for each column. Only JSON that would be broken or altered is refused.
 */
function rowChecker(schema: TableSchema, cells: StoredColumn[], { notify }: JobContext): (rows: Buffer) => void {
  let columnChecks = columnChecksFor(schema, cells).map((columnCheck) => ({ ...columnCheck, refusesNull: false }));
  return (rows) => {
    let start = 0;
    while (start < rows.length && columnChecks.length > 0) {
      const { columnCheck, reason } = findInvalidCell(schema.name, columnChecks, rows, start) ?? {};
      if (!columnCheck) {
        start = rows.indexOf(Ascii.LineFeed, start) + 1;
      } else if (columnCheck.column.holdsJson || columnCheck.column.alteredNumber) {
        throw new EtlError('ETL_REFUSED', reason!, { hint: 'Change the column, or the value.' });
      } else {
        notify(`warning: ${reason} The database will round, convert or refuse such values; cast them to be sure.`);
        columnChecks = columnChecks.filter((other) => other !== columnCheck);
      }
    }
  };
}

async function fill(
  table: JobTable,
  dialect: Dialect,
  { duckdb }: JobContext,
  write: (batch: Pick<BulkRows, 'rows' | 'count' | 'binary'>) => Promise<void>,
): Promise<number> {
  const cells = table.columns.map((column) => `coalesce(${cell(typedValue(column), column.type, dialect)}, '\\N')`);
  const binary = table.columns.map(({ type }) => type.kind === 'blob');
  let total = 0;
  let count = 0;
  let text = '';
  const send = async (): Promise<void> => {
    await write({ rows: Buffer.from(text), count, binary });
    total += count;
    count = 0;
    text = '';
  };
  for await (const lines of duckdb.lines(`concat_ws(chr(9), ${cells.join(', ')})`, table)) {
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
  if (type.kind === 'boolean' && dialect.booleansAreNumbers) return `CAST(CAST(${value} AS INTEGER) AS VARCHAR)`;
  if (type.kind.startsWith('timestamp')) return `CAST(CAST(${value} AS TIMESTAMP) AS VARCHAR)`;
  const text = textSql(value, type, {});
  if (type.kind !== 'varchar' && !isNested(type)) return text;
  return `replace(replace(replace(replace(${text}, '\\', '\\\\'), chr(9), '\\t'), chr(10), '\\n'), chr(13), '\\r')`;
}
