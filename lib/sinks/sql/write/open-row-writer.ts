import { type Cell, cellEnd, decodeRows, encodeRows, isNullCell } from '../../../core/copy-text.js';
import { cellIndex, type ColumnSchema, serialOf, type TableSchema } from '../../../core/schema.js';
import type { BulkRows, Connection } from '../../../db/connection.js';
import type { ColumnAssignment } from '../../../db/dialect.js';
import { type RecordRange, RowFilter, rowStart, type WriteBatch } from '../../write-batch.js';
import type { BoundTable } from '../schema/bound-table.js';
import type { RowEncoder } from './row-encoder.js';
import { fillStage, insertRows, matching } from './stage-tables.js';
import type { TargetState } from './target-state.js';

/**
 * Writes the rows of elements that are read in parts (see `open-rows.ts`). The start of such an element inserts its
 * row, and each later part fills in the columns that are still NULL.
 */
export class OpenRowWriter {
  constructor(
    private readonly state: TargetState,
    private readonly connection: Connection,
    private readonly encoder: RowEncoder,
    private readonly batch: WriteBatch,
  ) {}

  /** Call it for each table in order, before the table's other rows are written. */
  async write(index: number, range: RecordRange): Promise<void> {
    const { batch, connection } = this;
    const table = this.state.tables[index];
    const { schema } = table;
    if (!serialOf(schema) || (!batch.hasParts && schema.document === undefined)) return;
    const idCell = cellIndex(schema, serialOf(schema)!.name);
    const isFirstRange = range.first === batch.all.first && range.end > range.first;

    const inserts = new Map<Cell, Cell[]>();
    const updates = new Map<Cell, Cell[]>();
    const opened = [...(isFirstRange ? this.missingRows(schema) : []), ...this.openedRows(index, range)];
    for (const cells of opened) inserts.set(cells[idCell], cells);
    for (const cells of this.continuedRows(index, range)) {
      const rows = inserts.has(cells[idCell]) ? inserts : updates;
      const earlier = rows.get(cells[idCell]);
      rows.set(cells[idCell], earlier ? filledIn(schema, earlier, cells) : cells);
    }
    await insertRows(connection, this.state.dialect, bulkOf(table, [...inserts.values()]), table.stored);
    if (updates.size > 0) await this.update(table, idCell, [...updates.values()]);
    if (isFirstRange) await this.linkEarlierRecords(schema);
  }

  private missingRows({ name, columns }: TableSchema): Cell[][] {
    const { missing, before } = this.state.ids.of(this.batch);
    if (!missing.includes(name)) return [];
    const ids = new Map(before.ids);
    const cellOf = ({ name: column, serial }: ColumnSchema): Cell => {
      if (column === '_index') return '0';
      return ids.has(serial ?? '') ? String(ids.get(serial!)) : null;
    };
    return [columns.map(cellOf)];
  }

  /** A refused part still gets its row, without values, because later rows refer to it. */
  private openedRows(index: number, range: RecordRange): Cell[][] {
    const { columns } = this.state.tables[index].schema;
    return this.decode(index, { ...range, withRefused: true }, RowFilter.Opened).map(({ record, cells }) =>
      this.batch.isRefused(record) ? cells.map((cell, at) => (holdsValue(columns[at]) ? null : cell)) : cells,
    );
  }

  /** Most parts add only child rows, and nothing to the rows of their ancestors. Those are not decoded. */
  private continuedRows(index: number, range: RecordRange): Cell[][] {
    const valueCells = this.state.tables[index].schema.columns.map(holdsValue);
    const except = new Set<number>();
    this.batch.eachRow(index, range, RowFilter.Continued, (rows, row, record) => {
      if (!hasAnyCell(rows.bytes, rowStart(rows, row), valueCells)) except.add(record);
    });
    return this.decode(index, { ...range, except }, RowFilter.Continued).map(({ cells }) => cells);
  }

  private decode(table: number, range: RecordRange, filter: RowFilter): { record: number; cells: Cell[] }[] {
    const bound = this.state.tables[table];
    const { rows } = this.encoder.encode(this.batch, bound, { table, range, filter }, (record) => record);
    return decodeRows(rows).map((cells) => ({ record: Number(cells.pop()), cells }));
  }

  private async update(table: BoundTable, idCell: number, rows: Cell[][]): Promise<void> {
    const { dialect } = this.state;
    const { schema, sql } = table;
    const numbered = rows.map((cells, ordinal) => [...cells, String(ordinal)]);
    const stage = await fillStage(this.connection, dialect, bulkOf(table, numbered));
    const assignments = schema.columns.flatMap((column, cell): ColumnAssignment[] => {
      const name = sql.columns[cell];
      if (!holdsValue(column) || rows.every((cells) => cells[cell] === null)) return [];
      const first = `COALESCE(t.${name}, s.${name})`;
      const joined = `CASE WHEN t.${name} IS NULL OR s.${name} IS NULL THEN ${first} ELSE CONCAT(t.${name}, s.${name}) END`;
      return [[name, column.appends ? joined : first]];
    });
    await this.connection.query(dialect.updateFrom(sql.table, stage, matching([sql.columns[idCell]]), assignments));
  }

  /** Links the records that were loaded before their document or section had a table, to its open row. */
  private async linkEarlierRecords({ name }: TableSchema): Promise<void> {
    const { missing, before } = this.state.ids.of(this.batch);
    if (!missing.includes(name) && !before.unlinked?.includes(name)) return;
    const ids = new Map(before.ids);
    for (const [recordTable, first, last] of before.records) {
      const { schema, sql } = this.state.tables.find((table) => table.schema.name === recordTable) ?? {};
      const link = schema?.columns.find(({ serial, enclosing }) => enclosing && serial === name);
      if (!schema || !sql || !link) continue;
      const quoted = (column: ColumnSchema): string => sql.columns[schema.columns.indexOf(column)];
      const conditions = [`${quoted(serialOf(schema)!)} BETWEEN ${first} AND ${last}`, `${quoted(link)} IS NULL`];
      const parameters: string[] = [];
      for (const column of schema.columns) {
        const { section } = link.enclosing!;
        if (column.sectionIn !== undefined && section !== '') {
          conditions.push(`POSITION(? IN CONCAT(${quoted(column)}, '/')) = 1`);
          parameters.push(`${section}/`);
        } else if (column.enclosing && column !== link && ids.has(column.serial!)) {
          // A record that is linked to an earlier row of another section lies outside the open element.
          conditions.push(`COALESCE(${quoted(column)}, ${ids.get(column.serial!)}) = ${ids.get(column.serial!)}`);
        }
      }
      const update = `UPDATE ${sql.table} SET ${quoted(link)} = ${ids.get(name)} WHERE ${conditions.join(' AND ')}`;
      await this.connection.query(update, parameters);
    }
  }
}

/** Whether the column holds a value of the input, and not the row's place among the other rows. */
function holdsValue({ name, serial, sectionIn, isPosition }: ColumnSchema): boolean {
  return serial === undefined && sectionIn === undefined && !isPosition && name !== '_index';
}

/** Whether any of the `wanted` cells of the row at `start` is not NULL. */
function hasAnyCell(bytes: Uint8Array, start: number, wanted: boolean[]): boolean {
  for (const isWanted of wanted) {
    if (isWanted && !isNullCell(bytes, start)) return true;
    start = cellEnd(bytes, start) + 1;
  }
  return false;
}

function filledIn({ columns }: TableSchema, earlier: Cell[], later: Cell[]): Cell[] {
  return earlier.map((cell, at) => {
    if (cell === null || later[at] === null) return cell ?? later[at];
    return columns[at].appends ? cell + later[at] : cell;
  });
}

function bulkOf({ sql, cells }: BoundTable, rows: Cell[][]): BulkRows {
  return { table: sql.table, columns: sql.columns, rows: encodeRows(rows), count: rows.length, stored: cells };
}
