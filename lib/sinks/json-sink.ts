import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { asBuffer } from '../core/byte-writer.js';
import { type Cell, decodeCell } from '../core/copy-text.js';
import { parseList } from '../core/lists.js';
import type { ColumnSchema, TableSchema } from '../core/schema.js';
import { RowIds } from './row-ids.js';
import type { Sink, SinkOptions, WriteResult } from './sink.js';
import { lookupTables } from './sql/schema/definitions.js';
import { SqlSink } from './sql/sql-sink.js';
import { RowFilter, rowStart, type WriteBatch } from './write-batch.js';

const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;

/** Receives rows of one table, each as the text of a JSON object. `severalTables` says that the pipeline has more. */
export type RowEmitter = (table: string, objects: string[], severalTables: boolean) => Promise<void>;

/**
 * Emits a JSON object per row. Only the final version of a key may be emitted, so a pipeline with keys or look-ups
 * goes through a temporary DuckDB file, and its rows are emitted at the end.
 */
export class JsonSink implements Sink {
  readonly isAppendOnly = true;
  private schema: TableSchema[] = [];
  private readonly rowIds = new RowIds();
  private store: { sink: SqlSink; folder: string } | undefined;

  constructor(
    readonly label: string,
    private readonly emit: RowEmitter,
    private readonly options: SinkOptions,
  ) {}

  async open(): Promise<void> {}

  async prepare(schema: TableSchema[]): Promise<void> {
    this.schema = schema;
    if (!schema.some(({ key, columns }) => key.length > 0 || columns.some(({ lookup }) => lookup))) return;
    if (!this.store) {
      const { createDialect } = await import('../db/duckdb/dialect.js');
      const folder = await mkdtemp(join(tmpdir(), 'etl-stream-'));
      const options = { ...this.options, mode: this.options.mode === 'append' ? 'append' : 'upsert' } as const;
      this.store = { sink: new SqlSink(this.label, createDialect(join(folder, 'rows.duckdb')), options), folder };
      await this.store.sink.open();
    }
    await this.store.sink.prepare(schema.map(asText));
  }

  async write(batch: WriteBatch): Promise<WriteResult> {
    await batch.awaitPreviousBatch();
    if (this.store) return this.store.sink.write(batch);
    const result = batch.result();
    for (const [index, table] of batch.schema.entries()) {
      const rows: Cell[][] = [];
      const firstIds = table.columns.map(({ serial }) => this.rowIds.of(batch).firstIds.get(serial ?? ''));
      batch.eachRow(index, batch.all, RowFilter.Changed, (from, row, record) => {
        const line = asBuffer(from.bytes).toString('utf8', rowStart(from, row), from.ends[row] - 1);
        rows.push(
          line
            .split('\t')
            .map(decodeCell)
            .map((cell, at) => (cell && firstIds[at] ? String(firstIds[at][record] + Number(cell)) : cell)),
        );
      });
      await this.print(table, rows, batch.schema.length > 1);
    }
    return result;
  }

  async finish(): Promise<void> {
    if (!this.store) return;
    const tables = [...lookupTables(this.schema), ...this.schema.filter(({ identitiesOf }) => !identitiesOf)];
    for (const table of tables) {
      for await (const rows of this.store.sink.readBack(table)) await this.print(table, rows, tables.length > 1);
    }
  }

  async close(): Promise<void> {
    if (!this.store) return;
    await this.store.sink.close();
    await rm(this.store.folder, { recursive: true, force: true });
  }

  private async print(table: TableSchema, rows: Cell[][], severalTables: boolean): Promise<void> {
    const fields = table.columns
      .map((column, cell) => ({ column, cell, label: `${JSON.stringify(column.name)}:` }))
      .sort((a, b) => a.column.position - b.column.position);
    const objects = rows.map(
      (row) => `{${fields.map(({ column, cell, label }) => label + toJson(column, row[cell])).join(',')}}`,
    );
    if (objects.length > 0) await this.emit(table.name, objects, severalTables);
  }
}

/**
 * The table as the temporary database holds it. Columns are text, so that values come back digit for digit.
 * References are dropped, since the tables that they point to may not be there.
 */
function asText(table: TableSchema): TableSchema {
  const columns = table.columns.map(({ reference, ...column }): ColumnSchema =>
    column.serial ? column : { ...column, type: 'text' },
  );
  return { ...table, columns };
}

function toJson(column: ColumnSchema, cell: Cell): string {
  const { type, lookup, zoned, list } = column;
  if (cell === null) return 'null';
  if (list) {
    const items = parseList(cell).map((item) => toJson({ ...column, list: false }, item));
    return `[${items.join(',')}]`;
  }
  if (lookup || type === 'integer' || type === 'bigint' || type === 'decimal' || type === 'float') {
    // JSON has no NaN or Infinity. They become strings, as in Postgres's own JSON.
    return JSON_NUMBER.test(cell) ? cell : JSON.stringify(cell);
  }
  if (type === 'boolean') return String(cell === '1');
  if (type === 'json') return cell.replace(/[\r\n]/g, ' ');
  // A database may also have `infinity`, or a year BC, which ISO 8601 cannot write in this way.
  const isInstant = type === 'timestamp' && /\d$/.test(cell);
  return JSON.stringify(isInstant ? cell.replace(' ', 'T') + (zoned ? 'Z' : '') : cell);
}
