/** The way of rows into DuckDB: a file of their text, which it parses far faster than its appender takes values. */
import { type FileHandle, open, rm } from 'node:fs/promises';
import { Ascii } from '../../core/ascii.js';
import { MEGABYTE } from '../../core/limits.js';
import { quoteText } from '../quote.js';

const USUAL_LINE_BYTES = MEGABYTE / 4;
const NARROW_DIGITS = 18;

export class RowFile {
  private longestRow = 0;
  private file: FileHandle | undefined;

  /** `types` has DuckDB's type for each cell. One that is read as VARCHAR keeps its escapes: see `unescaped`. */
  constructor(
    readonly path: string,
    private readonly types: string[],
  ) {}

  /** Adds whole rows in the format of `copy-text.ts`. */
  async add(rows: Buffer): Promise<void> {
    this.longestRow = Math.max(this.longestRow, longestLine(rows));
    if (!this.file) {
      this.file = await open(this.path, 'w', 0o600);
      // Without a line to skip, a first value that starts with U+FEFF would lose it.
      await this.file.appendFile('rows\n');
    }
    await this.file.appendFile(
      this.isPadded ? Buffer.from(rows.toString('latin1').replaceAll('\n', '\t\n'), 'latin1') : rows,
    );
  }

  /** Ends the file, and gives what may follow FROM to read it. The cells are named `c0`, `c1` and so on. */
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

  /** DuckDB skips an empty line, which is what the empty text in a single column would be. */
  private get isPadded(): boolean {
    return this.types.length === 1;
  }
}

/** The SQL for the text that a cell stands for. */
export function unescaped(cell: string): string {
  const piece = "replace(replace(replace(piece, '\\t', chr(9)), '\\n', chr(10)), '\\r', chr(13))";
  const pieces = `list_transform(string_split(${cell}, '\\\\'), lambda piece: ${piece})`;
  return `CASE WHEN contains(${cell}, '\\') THEN array_to_string(${pieces}, '\\') ELSE ${cell} END`;
}

/** The SQL for the bytes that a binary cell stands for. */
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

/** No line is longer than this. It looks at few bytes, unless a line is longer than usual. */
function longestLine(rows: Buffer): number {
  let longest = USUAL_LINE_BYTES;
  for (let start = 0; start + longest < rows.length;) {
    let end = rows.lastIndexOf(Ascii.LineFeed, start + longest - 1) + 1;
    if (end <= start) longest = (end = rows.indexOf(Ascii.LineFeed, start) + 1) - start;
    start = end;
  }
  return longest;
}
