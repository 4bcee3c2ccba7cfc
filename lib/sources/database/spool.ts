import { isWideDecimal, RowFile, unescaped, unhexed, wideDecimal } from '../../db/duckdb/row-file.js';
import { quoteStandard } from '../../db/quote.js';
import type { RowPage } from '../../db/row-pages.js';
import type { Snapshot, SourceColumn, SourceKind } from '../../db/snapshot.js';
import { fileSystemError } from '../../storage/errors.js';
import { BadDates } from './bad-dates.js';
import { fitColumns } from './fit-columns.js';

/** The kinds whose cells DuckDB can parse directly, with their types in DuckDB. */
const PLAIN_TYPES: Partial<Record<SourceKind, string>> = {
  integer: 'INTEGER',
  bigint: 'BIGINT',
  unsigned: 'UBIGINT',
  real: 'FLOAT',
  float: 'DOUBLE',
  boolean: 'BOOLEAN',
};

/** A database's rows in a local file, from which DuckDB reads them with their types. */
export class Spool {
  rows = 0;
  bytes = 0;
  private readonly file: RowFile;
  private readonly fail = (cause: unknown): Promise<never> => Promise.reject(fileSystemError(this.file.path, cause));

  constructor(
    path: string,
    private readonly columns: SourceColumn[],
  ) {
    this.file = new RowFile(path, columns.map(cellType));
  }

  /** Writes the page to the file, and releases it. */
  async add({ bytes, ends, release }: RowPage): Promise<void> {
    this.rows += ends.length;
    this.bytes += bytes.length;
    await this.file.add(bytes).catch(this.fail);
    release();
  }

  /** Closes the file, and returns the DuckDB query for its rows, with the names and exact types of the columns. */
  async finish(): Promise<string> {
    const values = this.columns.map(
      (column, index) => `${valueOf(column, `c${index}`)} AS ${quoteStandard(column.name)}`,
    );
    return `SELECT ${values.join(', ')} FROM ${await this.file.finish().catch(this.fail)}`;
  }

  remove(): Promise<void> {
    return this.file.remove();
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

function holdsWideDecimals({ kind, precision }: SourceColumn): boolean {
  return kind === 'decimal' && isWideDecimal(precision!);
}

function plainType({ kind, precision, scale }: SourceColumn): string | undefined {
  return kind === 'decimal' ? `DECIMAL(${precision}, ${scale})` : PLAIN_TYPES[kind];
}

/** The type that DuckDB parses the cell as. `valueOf` converts a VARCHAR cell afterwards. */
function cellType(column: SourceColumn): string {
  if (column.dimensions > 0 || holdsWideDecimals(column)) return 'VARCHAR';
  return plainType(column) ?? 'VARCHAR';
}

function valueOf(column: SourceColumn, cell: string): string {
  const { kind, dimensions } = column;
  if (cellType(column) !== 'VARCHAR') return cell;
  if (dimensions === 0) return itemOf(column, kind === 'text' || kind === 'json' ? unescaped(cell) : cell);
  const items = (list: string, depth: number): string =>
    depth === 0 ? itemOf(column, list) : `list_transform(${list}, lambda i${depth}: ${items(`i${depth}`, depth - 1)})`;
  const shape = `${'['.repeat(dimensions)}"VARCHAR"${']'.repeat(dimensions)}`;
  return items(`from_json_strict(${unescaped(cell)}, '${shape}')`, dimensions);
}

function itemOf(column: SourceColumn, text: string): string {
  const { kind, zoned } = column;
  if (kind === 'text') return text;
  if (kind === 'binary') return unhexed(text);
  if (holdsWideDecimals(column)) return wideDecimal(text, column.precision!, column.scale!);
  if (kind !== 'date' && kind !== 'timestamp') return `CAST(${text} AS ${plainType(column) ?? 'JSON'})`;
  // DuckDB would take Postgres's `0044-03-15 BC` for a date in the year 44.
  const era = `CASE WHEN ends_with(${text}, 'C') THEN regexp_replace(${text}, '(\\S+)(.*) BC', '\\1 (BC)\\2') ELSE ${text} END`;
  const value = `CAST(${era} AS ${kind})`;
  // A cast would go through the calendar of the session's time zone, which is slow.
  const instant = `COALESCE(make_timestamptz(epoch_us(${value})), CAST(${text} AS TIMESTAMPTZ))`;
  return zoned ? instant : value;
}
