import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import type { Cell } from '../../core/copy-text.js';
import type { BulkRows, Connection, ResultRow } from '../connection.js';
import { classify } from './errors.js';
import { isWideDecimal, RowFile, unescaped, unhexed, wideDecimal } from './row-file.js';

export class DuckdbConnection implements Connection {
  constructor(
    private readonly client: DuckDBConnection,
    private readonly label: string,
    private readonly onClose: () => void,
  ) {}

  async query(sql: string, parameters?: (Cell | number)[]): Promise<ResultRow[]> {
    try {
      if (sql === 'BEGIN') await this.protectIndexes();
      const result = await this.client.runAndReadAll(
        sql,
        parameters?.map((value) => value?.toString() ?? null),
      );
      const names = result.columnNames();
      return result
        .getRows()
        .map((row) => Object.fromEntries(row.map((value, index) => [names[index], value?.toString() ?? null])));
    } catch (error) {
      throw classify(error, this.label);
    }
  }

  async bulk({ table, columns, rows, binary, stored }: BulkRows): Promise<void> {
    const cells = columns.map((_, index) => {
      const cell = `c${index}`;
      const type = stored?.[index]?.type;
      if (binary?.[index]) return unhexed(cell);
      if (type?.kind === 'decimal' && isWideDecimal(type.precision))
        return wideDecimal(cell, type.precision, type.scale);
      return unescaped(cell);
    });
    const file = new RowFile(
      join(tmpdir(), `etl-stream-${randomUUID()}.tsv`),
      columns.map(() => 'VARCHAR'),
    );
    try {
      await file.add(rows);
      await this.client.run(
        `INSERT INTO ${table} (${columns.join(', ')}) SELECT ${cells.join(', ')} FROM ${await file.finish()}`,
      );
    } catch (error) {
      throw classify(error, this.label);
    } finally {
      await file.remove();
    }
  }

  async close(): Promise<void> {
    this.client.closeSync();
    this.onClose();
  }

  /**
   * Works around a fault in DuckDB 1.5. If a file is opened after a crash, and closed again before an index made by
   * CREATE INDEX is used, the entries for that index in the write-ahead log are lost. So if the file has such an index,
   * every commit is checkpointed at once.
   */
  private async protectIndexes(): Promise<void> {
    const indexes = await this.client.runAndReadAll('SELECT 1 FROM duckdb_indexes() LIMIT 1');
    if (indexes.currentRowCount > 0) await this.client.run("SET checkpoint_threshold = '1B'");
  }
}
