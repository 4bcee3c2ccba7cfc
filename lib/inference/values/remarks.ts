/** Puts findings into words. Columns with the same finding share a line, which names the option that applies. */
import { quoteValue } from '../../core/errors.js';
import type { FieldShape } from '../shape.js';
import type { Finding, ReviewedColumn } from './findings.js';

const MAX_LISTED_NAMES = 8;
const MAX_LISTED_CELLS = 3;
/** The line for these kinds lists its cells, so only columns with the same cells can share it. */
const CELL_KINDS: Finding['kind'][] = [
  'nullMarker',
  'numericDate',
  'markerInText',
  'oddCells',
  'widened',
  'widenedByDoubt',
  'otherOrder',
  'lostMarkers',
];
const EPOCHS: Partial<Record<string, string>> = {
  epoch: 'seconds since 1970',
  'epoch-millis': 'milliseconds since 1970',
};
const IN_SHORT_PIPELINE = 'under "types" in a short pipeline';
const IN_PIPELINE = 'in the pipeline that "inspect --yaml" writes';

export function remarksOn(columns: ReviewedColumn[]): string[] {
  const groups = new Map<string, ReviewedColumn[]>();
  for (const column of columns) {
    const { kind, cells } = column.finding;
    const key = JSON.stringify([kind, CELL_KINDS.includes(kind) && cells]);
    groups.set(key, [...(groups.get(key) ?? []), column]);
  }
  return Array.from(groups.values(), remarkOn);
}

function remarkOn(columns: ReviewedColumn[]): string {
  const { kind, cells, type } = columns[0].finding;
  const isDate = type === 'date' || type === 'timestamp';
  const names = listOf(
    columns.map(({ name }) => name),
    MAX_LISTED_NAMES,
  );
  const [has, stays, is] = columns.length === 1 ? ['has', 'stays', 'is'] : ['have', 'stay', 'are'];
  const quoted = listOf(cells.map(quoteCell), MAX_LISTED_CELLS);
  const valuesLike = `${names} ${has} values like ${cells[0]}, which stay text`;
  const declared = schemaOption(columns) ?? `a type ${IN_SHORT_PIPELINE}`;
  const asText = schemaOption(columns, 'STRING') ?? '--no-infer';

  switch (kind) {
    case 'nullMarker':
      return `${quoted} is stored as NULL in ${names}. To keep it as text, give ${asText}.`;
    case 'markerInText':
      return `${quoted} is kept as text in ${names}. If it means no value, give --null-value ${shellWord(cells[0])}.`;
    case 'decimalComma':
      return `${names} ${is} read with a decimal comma, as in 1.234,5. If that is wrong, give --no-decimal-comma.`;
    case 'thousandsComma':
      return `${names} ${is} read with commas between thousands, as in 1,234.5. If that is wrong, give --decimal-comma.`;
    case 'numericDate':
      return `${names} ${is} read as ${EPOCHS[cells[0]] ?? `dates in the form ${cells[0]}`}. For numbers, give ${schemaOption(columns, 'BIGINT') ?? declared}.`;
    case 'dateOrder':
      return `${valuesLike}: the order of day and month is unsure. Give --date-order dmy or --date-order mdy.`;
    case 'againstOrder':
      return `${valuesLike}: they are no dates in the order that --date-order gives.`;
    case 'shortYear':
      return `${valuesLike}: the year has two digits. Give --date-order dmy, mdy or ymd, and it is one of 1969 to 2068.`;
    case 'twoMarks':
      return `${valuesLike}: they can be read in two ways. For numbers, give --decimal-comma if they are written as 1.234,5, or --no-decimal-comma if as 1,234.5.`;
    case 'groupedDigits':
      return `${valuesLike}: they may be codes. For numbers, give ${declared}.`;
    case 'quotedNumbers':
      return `${valuesLike}: the numbers are in quotes. To convert them, give ${declared}.`;
    case 'units':
      return `${valuesLike}, so that no unit or sign is lost. For numbers, add a cleaning step ${IN_PIPELINE}.`;
    case 'manyDigits':
      return `${valuesLike}: a decimal cannot hold their digits. For the nearest floats, give ${schemaOption(columns, 'DOUBLE') ?? declared}.`;
    case 'nanoseconds':
      return `${valuesLike}: a timestamp holds only microseconds. To cut them, add a cleaning step ${IN_PIPELINE}.`;
    case 'mixedForms':
      return `${names} ${stays} text, since no one reading fits both ${quoted}. To choose one, set the type and the format ${IN_SHORT_PIPELINE}.`;
    case 'oddCells':
      return `${names} ${stays} text because of ${quoted}. To keep a type, give ${waysToKeepType(cells, declared)}.`;
    case 'widened':
      return `${names} ${is} now text because of ${quoted}. To keep a type, load into a new table with ${waysToKeepType(cells, declared)}.`;
    case 'widenedByDoubt':
      return `${names} ${is} now text, since ${quoted} can be read in two ways. To keep a type, load into a new table with ${isDate ? '--date-order' : '--decimal-comma or --no-decimal-comma'}.`;
    case 'otherOrder':
      return `${names} ${is} now text: ${quoted} has day and month in another order than the dates before it. To reject such rows, load into a new table with --date-order and ${declared}.`;
    case 'lostMarkers':
      return `The earlier rows of ${names} have NULL where the input had ${quoted}. To keep that as text, load into a new table with ${asText}.`;
  }
}

function waysToKeepType(cells: string[], declared: string): string {
  // NULL would lose what the digits of a cell say. 0000-00-00 and errors such as #DIV/0! say nothing.
  const areMarkers = cells.length <= MAX_LISTED_CELLS && cells.every((cell) => /^(#.*|[0\P{N}]+)$/u.test(cell));
  const rejecting = `${declared}, which rejects such rows`;
  if (!areMarkers) return rejecting;
  return `${cells.map((cell) => `--null-marker ${shellWord(cell)}`).join(' ')}, which stores NULL, or ${rejecting}`;
}

/** The `--schema` that gives the columns this type, or else the types of their findings, if it can name them all. */
function schemaOption(columns: ReviewedColumn[], type?: string): string | undefined {
  if (!columns.every(({ path }) => path)) return undefined;
  const declarations = columns.map(({ path, finding }) => {
    return declarationOf(path!, type ?? (finding.type ?? 'text').toUpperCase());
  });
  return `--schema ${shellWord(declarations.join(', '))}`;
}

function declarationOf([{ name, repeats }, ...inner]: FieldShape[], type: string): string {
  const item = inner.length === 0 ? type : `STRUCT<${declarationOf(inner, type)}>`;
  const word = /^[\p{L}\d_@]+$/u.test(name) ? name : `\`${name.replaceAll('`', '``')}\``;
  return `${word} ${repeats ? `ARRAY<${item}>` : item}`;
}

/** `quoteValue` would double the backslash of `\N`. */
function quoteCell(cell: string): string {
  return cell === '\\N' ? cell : quoteValue(cell);
}

function shellWord(text: string): string {
  return /^[\w/.]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

function listOf(items: string[], most: number): string {
  const shown = items.length > most ? [...items.slice(0, most), 'others'] : items;
  return shown.length > 1 ? `${shown.slice(0, -1).join(', ')} and ${shown.at(-1)}` : shown.join();
}
