import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import { Ascii } from '../../../core/ascii.js';
import { ByteWriter } from '../../../core/byte-writer.js';
import { type Cell, ESCAPED_BYTE, isNullCell } from '../../../core/copy-text.js';
import { type ErrorCode, messageOf } from '../../../core/errors.js';
import { type Connection, DatabaseError, type Load, type Row } from '../dialect.js';

const CODES: [message: RegExp, code: ErrorCode][] = [
  [/No space left|ENOSPC|quota exceeded|file too large/i, 'ETL_DISK_FULL'],
  [/Permission denied|read-only/i, 'ETL_ACCESS'],
  [/^(Constraint|Conversion|Out of Range) Error|Malformed JSON|constraint violat/, 'ETL_REFUSED'],
  [/Could not set lock|^TransactionContext Error: .*onflict/, 'ETL_CONTENTION'],
];

export class DuckdbConnection implements Connection {
  private readonly csv = new ByteWriter();

  constructor(
    private readonly client: DuckDBConnection,
    private readonly label: string,
    private readonly onClose: () => void,
  ) {}

  async query(sql: string, parameters?: (Cell | number)[]): Promise<Row[]> {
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

  /** Goes through a CSV file, which DuckDB reads several times faster than its appender takes values from JS. */
  async bulk({ table, columns, rows, binary }: Load): Promise<void> {
    const cells = columns.map((_, index) => (binary?.[index] ? `unhex(c${index}[3:])` : `c${index}`));
    const csv = this.toCsv(rows);
    let folder;
    try {
      folder = await mkdtemp(join(tmpdir(), 'etl-stream-'));
      const file = join(folder, 'rows.csv');
      await writeFile(file, csv.bytes);
      const lineSize = Math.max(csv.longest + 16, 256 * 1024);
      await this.client.run(
        `INSERT INTO ${table} (${columns.join(', ')}) SELECT ${cells.join(', ')} FROM read_csv('${file.replaceAll("'", "''")}',
           columns = {${columns.map((_, index) => `c${index}: 'VARCHAR'`).join(', ')}}, auto_detect = false, header = false,
           delim = ',', quote = '"', escape = '"', new_line = '\\n', nullstr = 'N', allow_quoted_nulls = false,
           parallel = false, hive_partitioning = false, max_line_size = ${lineSize}, buffer_size = ${lineSize * 4})`,
      );
    } catch (error) {
      throw classify(error, this.label);
    } finally {
      if (folder) await rm(folder, { recursive: true, force: true });
    }
  }

  async close(): Promise<void> {
    this.client.closeSync();
    this.onClose();
  }

  /**
   * DuckDB 1.5 drops the entries that its log has for a CREATE INDEX index, if the file is opened after a crash and
   * closed again before that index is used. So where there is one, a commit goes straight to the file instead.
   */
  private async protectIndexes(): Promise<void> {
    const indexes = await this.client.runAndReadAll('SELECT 1 FROM duckdb_indexes() LIMIT 1');
    if (indexes.currentRowCount > 0) await this.client.run("SET checkpoint_threshold = '1B'");
  }

  /** Quotes every value, and writes NULL as a bare N. */
  private toCsv(rows: Buffer): { bytes: Buffer; longest: number } {
    this.csv.length = 0;
    this.csv.reserve(3 * rows.length);
    const out = this.csv.bytes;
    let [length, lineStart, longest] = [0, 0, 0];
    for (let at = 0; at < rows.length; at++) {
      if (isNullCell(rows, at)) {
        out[length++] = Ascii.UpperN;
        at += 2;
      } else {
        out[length++] = Ascii.Quote;
        for (let byte = rows[at]; byte !== Ascii.Tab && byte !== Ascii.LineFeed; byte = rows[++at]) {
          if (byte === Ascii.Quote) out[length++] = byte;
          out[length++] = byte === Ascii.Backslash ? ESCAPED_BYTE[rows[++at]] : byte;
        }
        out[length++] = Ascii.Quote;
      }
      out[length++] = rows[at] === Ascii.Tab ? Ascii.Comma : Ascii.LineFeed;
      if (rows[at] === Ascii.Tab) continue;
      longest = Math.max(longest, length - lineStart);
      lineStart = length;
    }
    return { bytes: out.subarray(0, length), longest };
  }
}

export function classify(cause: unknown, label: string): DatabaseError {
  const message = messageOf(cause).split('\n')[0];
  const code = CODES.find(([pattern]) => pattern.test(message))?.[1] ?? 'ETL_TARGET';
  const hint = /set lock/.test(message) ? { hint: 'Only one process at a time can have a DuckDB file open.' } : {};
  const about = /duplicate key/i.test(message) ? 'duplicate key' : undefined;
  return new DatabaseError(code, code === 'ETL_REFUSED' ? message : `${label}: ${message}`, { cause, ...hint }, about);
}
