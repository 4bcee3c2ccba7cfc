/** The way of a database's rows into DuckDB: a file of their text, which it parses far faster than JavaScript could. */
import { type FileHandle, open, rm } from 'node:fs/promises';
import { formatCount } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import { quoteStandard, quoteText } from '../../sinks/sql/dialect.js';
import { systemFault } from '../../storage/faults.js';
import type { Page } from './pages.js';
import { fitColumns } from './snapshot.js';
import type { Kind, Snapshot, SourceColumn } from './source.js';

/** The kinds whose cells DuckDB reads as they are. */
const PLAIN_TYPES: Partial<Record<Kind, string>> = {
  integer: 'INTEGER',
  bigint: 'BIGINT',
  unsigned: 'UBIGINT',
  real: 'FLOAT',
  float: 'DOUBLE',
  boolean: 'BOOLEAN',
};

export class Spool {
  rows = 0;
  bytes = 0;
  private longestRow = 0;
  private file: FileHandle | undefined;

  constructor(
    private readonly path: string,
    private readonly columns: SourceColumn[],
  ) {}

  /** Releases the page. */
  async add({ bytes, ends, release }: Page): Promise<void> {
    for (let row = 0, start = 0; row < ends.length; start = ends[row++]) {
      this.longestRow = Math.max(this.longestRow, ends[row] - start);
    }
    this.rows += ends.length;
    this.bytes += bytes.length;
    await this.write(this.isPadded ? Buffer.from(bytes.toString('latin1').replaceAll('\n', '\t\n'), 'latin1') : bytes);
    release();
  }

  /** Ends the file, and gives the DuckDB query for its rows, with the names and exact types of the columns. */
  async finish(): Promise<string> {
    await this.write(Buffer.alloc(0));
    await this.file!.close();
    const cells = this.columns.map(
      (column, index) => `c${index}: '${plainType(column, column.dimensions) ?? 'VARCHAR'}'`,
    );
    const values = this.columns.map(
      (column, index) => `${valueOf(column, `c${index}`)} AS ${quoteStandard(column.name)}`,
    );
    const lineSize = Math.max(this.longestRow + 16, MEGABYTE / 4);
    return `SELECT ${values.join(', ')} FROM read_csv(${quoteText(this.path)},
      columns = {${cells.join(', ')}${this.isPadded ? ", padding: 'VARCHAR'" : ''}}, auto_detect = false, skip = 1,
      header = false, delim = '\\t', quote = '', escape = '', new_line = '\\n', nullstr = '\\N', hive_partitioning = false,
      compression = 'none', max_line_size = ${lineSize}, buffer_size = ${Math.max(2 * lineSize, 8 * MEGABYTE)})`;
  }

  async remove(): Promise<void> {
    await this.file?.close();
    await rm(this.path, { force: true });
  }

  /** DuckDB skips an empty line, which is what the empty text in a single column would be. */
  private get isPadded(): boolean {
    return this.columns.length === 1;
  }

  private async write(bytes: Buffer): Promise<void> {
    try {
      if (!this.file) {
        this.file = await open(this.path, 'w', 0o600);
        // Without a line to skip, a first value that starts with U+FEFF would lose it.
        await this.file.appendFile('rows\n');
      }
      await this.file.appendFile(bytes);
    } catch (cause) {
      throw systemFault(this.path, cause);
    }
  }
}

/**
 * Writes the rows of `SELECT columns FROM rest` to the local file `path`, which the caller removes. Resolves with the
 * DuckDB query that reads them.
 */
export async function spoolRows(
  snapshot: Snapshot,
  { columns, rest }: { columns: SourceColumn[]; rest: string },
  path: string,
  notify: (message: string) => void,
): Promise<string> {
  const fitted = await fitColumns(snapshot, columns, rest, notify);
  const spool = new Spool(path, fitted);
  const badDates = new BadDates();
  try {
    for await (const page of snapshot.pages(fitted, rest)) {
      badDates.count(page);
      await spool.add(page);
    }
    badDates.report(notify);
    return await spool.finish();
  } catch (error) {
    await spool.remove();
    throw error;
  }
}

export class BadDates {
  private readonly counts = new Map<string, number>();

  count({ badDates }: Page): void {
    for (const [name, count] of badDates) this.counts.set(name, (this.counts.get(name) ?? 0) + count);
  }

  report(notify: (message: string) => void): void {
    for (const [name, count] of this.counts) {
      const dates = `${formatCount(count)} zero or invalid date${count === 1 ? '' : 's'}`;
      notify(`warning: ${name} has ${dates}, which became NULL.`);
    }
  }
}

function plainType({ kind, precision, scale }: SourceColumn, dimensions = 0): string | undefined {
  if (dimensions > 0) return undefined;
  return kind === 'decimal' ? `DECIMAL(${precision}, ${scale})` : PLAIN_TYPES[kind];
}

function valueOf(column: SourceColumn, cell: string): string {
  const { kind, dimensions } = column;
  if (plainType(column, dimensions)) return cell;
  if (dimensions === 0) return itemOf(column, kind === 'text' || kind === 'json' ? unescaped(cell) : cell);
  const items = (list: string, depth: number): string =>
    depth === 0 ? itemOf(column, list) : `list_transform(${list}, lambda i${depth}: ${items(`i${depth}`, depth - 1)})`;
  const shape = `${'['.repeat(dimensions)}"VARCHAR"${']'.repeat(dimensions)}`;
  return items(`from_json_strict(${unescaped(cell)}, '${shape}')`, dimensions);
}

function itemOf(column: SourceColumn, text: string): string {
  const { kind, zoned } = column;
  if (kind === 'text') return text;
  if (kind === 'binary') return `unhex(ltrim(${text}, '\\x'))`;
  if (kind !== 'date' && kind !== 'timestamp') return `CAST(${text} AS ${plainType(column) ?? 'JSON'})`;
  // DuckDB would take Postgres's `0044-03-15 BC` for a date in the year 44.
  const era = `CASE WHEN ends_with(${text}, 'C') THEN regexp_replace(${text}, '(\\S+)(.*) BC', '\\1 (BC)\\2') ELSE ${text} END`;
  const value = `CAST(${era} AS ${kind})`;
  // A cast would go through the calendar of the session's time zone, which is slow.
  const instant = `COALESCE(make_timestamptz(epoch_us(${value})), CAST(${text} AS TIMESTAMPTZ))`;
  return zoned ? instant : value;
}

function unescaped(cell: string): string {
  const piece = "replace(replace(replace(piece, '\\t', chr(9)), '\\n', chr(10)), '\\r', chr(13))";
  const pieces = `list_transform(string_split(${cell}, '\\\\'), lambda piece: ${piece})`;
  return `CASE WHEN contains(${cell}, '\\') THEN array_to_string(${pieces}, '\\') ELSE ${cell} END`;
}
