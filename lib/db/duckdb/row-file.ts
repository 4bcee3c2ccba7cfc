/** Rows go into DuckDB through a text file, which it parses far faster than its appender takes values. */
import { type FileHandle, open, rm } from 'node:fs/promises';
import { Ascii } from '../../core/ascii.js';
import { MEGABYTE } from '../../core/limits.js';
import { quoteText } from '../quote.js';

const USUAL_LINE_BYTES = MEGABYTE / 4;
const NARROW_DIGITS = 18;

export class RowFile {
  private longestRow = 0;
  private file: FileHandle | undefined;

  /** `types` has DuckDB's type for each cell. A cell that is read as VARCHAR keeps its escapes: see `unescaped`. */
  constructor(
    readonly path: string,
    private readonly types: string[],
  ) {}

  /** Adds whole rows in the format of `copy-text.ts`. */
  async add(rows: Buffer): Promise<void> {
    this.longestRow = Math.max(this.longestRow, longestLine(rows));
    if (!this.file) {
      this.file = await open(this.path, 'w', 0o600);
      // DuckDB would remove a U+FEFF from the start of the first value, so the file starts with a line to skip.
      await this.file.appendFile('rows\n');
    }
    await this.file.appendFile(
      this.isPadded ? Buffer.from(rows.toString('latin1').replaceAll('\n', '\t\n'), 'latin1') : rows,
    );
  }

  /** Closes the file, and returns the FROM clause that reads it. The cells are named `c0`, `c1` and so on. */
  async finish(): Promise<string> {
    await this.add(Buffer.alloc(0));
    await this.file!.close();
    const cells = [...this.types, ...(this.isPadded ? ['VARCHAR'] : [])].map((type, index) => `c${index}: '${type}'`);
    const lineSize = this.longestRow + 16;
    return `read_csv(${quoteText(this.path)}, columns = {${cells.join(', ')}}, auto_detect = false, skip = 1,
      header = false, delim = '\\t', quote = '', escape = '', new_line = '\\n', nullstr = '\\N', hive_partitioning = false,
      compression = 'none', max_line_size = ${lineSize}, buffer_size = ${Math.max(2 * lineSize, 4 * MEGABYTE)})`;
  }

  async remove(): Promise<void> {
    await this.file?.close();
    await rm(this.path, { force: true });
  }

  /**
   * Rows of one column get a second, empty cell, because an empty string would be an empty line, which DuckDB skips.
   */
  private get isPadded(): boolean {
    return this.types.length === 1;
  }
}

/** The SQL that removes the escapes from a cell. */
export function unescaped(cell: string): string {
  const piece = "replace(replace(replace(piece, '\\t', chr(9)), '\\n', chr(10)), '\\r', chr(13))";
  const pieces = `list_transform(string_split(${cell}, '\\\\'), lambda piece: ${piece})`;
  return `CASE WHEN contains(${cell}, '\\') THEN array_to_string(${pieces}, '\\') ELSE ${cell} END`;
}

/** The SQL that turns a binary cell into bytes. */
export function unhexed(cell: string): string {
  return `unhex(ltrim(${cell}, '\\x'))`;
}

/** DuckDB parses a decimal of this precision many times slower than a narrow one, which fits in 64 bits. */
export function isWideDecimal(precision: number): boolean {
  return precision > NARROW_DIGITS;
}

/** The SQL that casts a cell to a wide decimal. A number that a narrow decimal holds exactly is parsed as one first. */
export function wideDecimal(cell: string, precision: number, scale: number): string {
  const type = `DECIMAL(${precision}, ${scale})`;
  const places = Math.min(scale, NARROW_DIGITS / 2);
  const fits = `regexp_full_match(${cell}, '-?\\d{1,${NARROW_DIGITS - places}}(\\.\\d{0,${places}})?')`;
  const narrow = `CAST(${cell} AS DECIMAL(${NARROW_DIGITS}, ${places}))`;
  return `CASE WHEN ${fits} THEN CAST(${narrow} AS ${type}) ELSE CAST(${cell} AS ${type}) END`;
}

/** An upper bound for the length of the lines. Few bytes are searched, unless a line is longer than usual. */
function longestLine(rows: Buffer): number {
  let longest = USUAL_LINE_BYTES;
  let start = 0;
  while (start + longest < rows.length) {
    let end = rows.lastIndexOf(Ascii.LineFeed, start + longest - 1) + 1;
    if (end <= start) {
      end = rows.indexOf(Ascii.LineFeed, start) + 1;
      longest = end - start;
    }
    start = end;
  }
  return longest;
}
