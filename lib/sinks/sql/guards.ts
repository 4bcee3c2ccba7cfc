/**
 * Checks values against the columns that will hold them. Databases round and cut some values without a word, and
 * for those that they refuse, finding the row here is far cheaper than finding it by trial.
 */
import { Ascii, isDigit } from '../../core/ascii.js';
import { asBuffer } from '../../core/byte-writer.js';
import { cellEnd, decodeCell, isNullCell } from '../../core/copy-text.js';
import { formatCount, quoteValue } from '../../core/errors.js';
import { parseList } from '../../core/lists.js';
import type { ColumnSchema, TableSchema } from '../../core/schema.js';
import { type Delivery, rowStart, type Selection } from '../delivery.js';
import type { StoredColumn } from './dialect.js';
import { isArray } from './list-columns.js';

interface Rule {
  /** Texts of at most this many bytes fit. With `safePlaces`, numbers with so many digits around their point do. */
  safeBytes: number;
  safePlaces?: number;
  /** What the message says of the column, in place of its type. */
  limit?: string;
  fits(text: string): boolean;
}

export interface Guard {
  cell: number;
  column: StoredColumn;
  refusesNull: boolean;
  rule: Rule | undefined;
}

const INTEGER_BITS: Record<string, number> = {
  tinyint: 8,
  smallint: 16,
  mediumint: 24,
  int: 32,
  integer: 32,
  bigint: 64,
};

const FLOAT = /^\s*[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)\s*$/i;
/** What a text must look like to be of these types. */
const SHAPES: Record<string, RegExp> = {
  real: FLOAT,
  float: FLOAT,
  double: FLOAT,
  'double precision': FLOAT,
  numeric: FLOAT,
  uuid: /^\{?(-*[\da-f]){32}\}?$/i,
};

/** `indexBytes` is given for a table whose indexes are added after its rows, when it is too late to refuse one. */
export function guardsFor(schema: TableSchema, cells: StoredColumn[], indexBytes?: number): Guard[] {
  return cells.flatMap((column, cell) => {
    const ours = schema.columns[cell];
    const refusesNull = !column.nullable && !ours.required;
    const fitting = ours.list ? listRule(ours, column) : ruleFor(ours, column.sqlType.toLowerCase());
    const rule = ours.lookup ? undefined : (indexRule(schema, ours, indexBytes) ?? fitting);
    return refusesNull || rule ? [{ cell, column, refusesNull, rule }] : [];
  });
}

/** Nothing where every value of our column fits the stored type, or the type is not one that we know. */
function ruleFor(ours: ColumnSchema, sqlType: string): Rule | undefined {
  const [, base, size, scale] = /^([a-z ]*[a-z])(?:\((\d+)(?:, ?(\d+))?\))?/.exec(sqlType) ?? [];
  if (sqlType.endsWith(']')) return undefined;
  const bits = INTEGER_BITS[base?.replace(/ unsigned.*/, '')];
  if (bits) {
    const unsigned = sqlType.includes('unsigned');
    const ourBits = ours.type === 'boolean' ? 1 : INTEGER_BITS[ours.type];
    return ourBits <= bits && !unsigned ? undefined : integerRule(bits, unsigned);
  }
  if (/^(numeric|decimal)$/.test(base) && size) {
    const [places, whole] = [Number(scale ?? 0), Number(size) - Number(scale ?? 0)];
    const ourPlaces = ours.scale ?? 0;
    return ourPlaces <= places && (ours.precision ?? Infinity) - ourPlaces <= whole
      ? undefined
      : decimalRule(whole, places);
  }
  if (/^(character varying|character|varchar|char)$/.test(base) && size && (ours.length ?? Infinity) > Number(size)) {
    return { safeBytes: Number(size), fits: (text) => Array.from(text).length <= Number(size) };
  }
  if (ours.type === 'text' && Object.hasOwn(SHAPES, base))
    return { safeBytes: 0, fits: (text) => SHAPES[base].test(text) };
  if (base === 'date' && ours.type !== 'date') {
    return { safeBytes: 0, fits: (text) => mayBeDate(text) && !/[ T](?=\d\d?:).*[1-9]/.test(text) };
  }
  if (/^(timestamp|datetime)/.test(base) && ours.type !== 'date') {
    const places = Number(size ?? 6);
    if (ours.type === 'timestamp' && places === 6) return undefined;
    const lost = new RegExp(
      `:\\d\\d\\.\\d{${places}}0*[1-9]${/with time/.test(sqlType) ? '' : '|:\\d\\d.*[+-]0*:?0*[1-9]'}`,
    );
    return { safeBytes: ours.type === 'timestamp' ? 19 : 0, fits: (text) => mayBeDate(text) && !lost.test(text) };
  }
  return undefined;
}

function listRule(ours: ColumnSchema, stored: StoredColumn): Rule | undefined {
  const ofItem = isArray(stored) ? ruleFor(ours, stored.sqlType.toLowerCase().replace(/\[\d*\]$/, '')) : undefined;
  return ofItem && { safeBytes: 0, fits: (list) => parseList(list).every((item) => ofItem.fits(item!)) };
}

function indexRule({ key, columns }: TableSchema, ours: ColumnSchema, indexBytes?: number): Rule | undefined {
  const inKey = key.includes(ours.name);
  if (indexBytes === undefined || ours.type !== 'text' || !(inKey || ours.index)) return undefined;
  const shares = inKey ? columns.slice(0, key.length).filter(({ type }) => type === 'text').length : 1;
  const safeBytes = Math.floor(indexBytes / shares);
  if (4 * (ours.length ?? Infinity) <= safeBytes) return undefined;
  const limit = `indexed, and so holds at most ${formatCount(safeBytes)} bytes`;
  return { safeBytes, limit, fits: (text) => Buffer.byteLength(text) <= safeBytes };
}

/** Databases read many spellings, so this only rules out an ISO date that no calendar has, and a text without digits. */
function mayBeDate(text: string): boolean {
  const [, year, month, day] = /^(\d{4})-(\d\d)-(\d\d)/.exec(text)?.map(Number) ?? [];
  if (year === undefined) return /\d|infinity/i.test(text);
  // Leap years repeat every 400 years, and Date.UTC takes the years below 100 for 19xx.
  return new Date(Date.UTC(2000 + (year % 400), month - 1, day)).getUTCMonth() === month - 1;
}

function integerRule(bits: number, unsigned: boolean): Rule {
  const fits = (text: string): boolean => {
    const digits = /^\s*([+-]?\d+)(\.0*)?\s*$/.exec(text)?.[1];
    return digits !== undefined && BigInt[unsigned ? 'asUintN' : 'asIntN'](bits, BigInt(digits)) === BigInt(digits);
  };
  return { safeBytes: String(2n ** BigInt(bits - 1)).length - 1, safePlaces: 0, fits };
}

function decimalRule(whole: number, places: number): Rule {
  const fits = (text: string): boolean => {
    const [, before, after = '', exponent = 0] =
      /^\s*[+-]?(?=\.?\d)(\d*)\.?(\d+)?(?:e([+-]?\d+))?\s*$/i.exec(text) ?? [];
    if (before === undefined) return false;
    const digits = before + after;
    const point = before.length + Number(exponent);
    const first = digits.search(/[1-9]/);
    return first < 0 || (point - first <= whole && digits.replace(/0+$/, '').length - point <= places);
  };
  return { safeBytes: whole, safePlaces: places, fits };
}

/** Refuses the records that have a value which the table would not hold as it is. */
export function screen(delivery: Delivery, { table, span, pick }: Selection, guards: Guard[]): void {
  if (guards.length === 0) return;
  const { name } = delivery.schema[table];
  delivery.eachRow(table, span, pick, (rows, row, record) => {
    const { bytes } = rows;
    let start = rowStart(rows, row);
    let at = 0;
    for (const { cell, column, refusesNull, rule } of guards) {
      for (; at < cell; at++) start = cellEnd(bytes, start) + 1;
      let reason;
      if (isNullCell(bytes, start)) {
        if (refusesNull) reason = `${name}.${column.name} is NOT NULL, but the record has no value for it.`;
      } else if (rule && !isSafe(rule, bytes, start)) {
        const text = decodeCell(asBuffer(bytes).toString('utf8', start, cellEnd(bytes, start)))!;
        if (!rule.fits(text))
          reason = `${quoteValue(text)} does not fit ${name}.${column.name}, which is ${rule.limit ?? column.sqlType}.`;
      }
      if (reason)
        return delivery.refuse(record, { code: 'ETL_REFUSED', reason, hint: 'Change the column, or clean the value.' });
    }
  });
}

function isSafe({ safeBytes, safePlaces }: Rule, bytes: Uint8Array, start: number): boolean {
  const end = cellEnd(bytes, start);
  if (safePlaces === undefined) return safeBytes > 0 && end - start <= safeBytes;
  let at = start;
  while (isDigit(bytes[at])) at++;
  if (at === start || at - start > safeBytes) return false;
  if (bytes[at] === Ascii.Dot && end - at - 1 <= safePlaces) while (isDigit(bytes[++at]));
  return at === end;
}
