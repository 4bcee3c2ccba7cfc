import { Ascii, isSpace } from '../core/ascii.js';
import type { ByteWriter } from '../core/byte-writer.js';
import { type Cell, encodeCell, writeEscaped } from '../core/copy-text.js';
import { BadRecord, quoteValue } from '../core/errors.js';
import { formatList } from '../core/lists.js';
import { Field, Flag, Node } from '../core/record-tree.js';
import type { ColumnSchema, TableSchema } from '../core/schema.js';
import { type Cast, compileCast, describeType } from './casts.js';
import { splitOrderedDate } from './date-layouts.js';
import type { Digest } from './digest.js';
import { writeInstant, writeOffset } from './instant-writer.js';
import type { CleanStep, ColumnMapping, ValueMapping } from './mapping.js';
import { MarkupWriter } from './markup-writer.js';
import { TWO_READINGS } from './number-notation.js';
import type { ReaderName } from './path.js';
import {
  isPlainBoolean,
  isPlainNumber,
  isPlainTimestamp,
  mayBePlain,
  mayHaveRareSpace,
  startsWithDate,
} from './plain-values.js';
import { Selector } from './selector.js';
import { isGeneralFormat } from './temporal.js';
import { compileItems, compileValue, plainPath, type Scope } from './values.js';
import { compileWholeList } from './whole-list.js';

/** A column's fast path: the check after which a value is copied from the input to the row as bytes, without a cast. */
export const enum Shortcut {
  None,
  Text,
  Boolean,
  Number,
  Date,
  Timestamp,
  /** The cleaning step `offset`. */
  Offset,
  /** The path function `digest`. */
  Digest,
  /** The path function `markup`, which is NULL for most nodes. */
  Markup,
  /** Row and Index are numbers that the mapper counts itself. RowWriter relies on the order of these members. */
  Row,
  Index,
}

/** 1 for each byte that cannot be part of a white-space character. */
const NEVER_SPACE = new Uint8Array(256).fill(1, Ascii.Bang, 0x7f);
/** Stands in for Infinity, and is a small integer to V8. */
const NO_LENGTH_LIMIT = 0x3fffffff;
/** The cleaning steps that the fast path can apply itself, as `stepName` writes them. */
const SHORTCUT_STEPS = ['', 'trim', 'empty', 'trim,empty', 'markers', 'trim,markers', 'offset'];
const SHORTCUT_READERS: ReaderName[] = ['text', 'prose', 'digest', 'markup'];

/** Reads, cleans and casts the value of one column, and writes it as a cell. */
export class CellWriter {
  /** Finds the node whose text is the value. Set only if the column has a shortcut that reads a node. */
  readonly selector: Selector | undefined;
  readonly shortcut: Shortcut;
  private readonly digest: Digest | undefined;
  private readonly markup: MarkupWriter | undefined;
  private readonly trims: boolean;
  private readonly emptyIsNull: boolean;
  private readonly required: boolean;
  readonly maxLength: number;
  private readonly maxWhole: number;
  private readonly maxScale: number;
  /** The slow path: reads, cleans and casts the value. */
  private readonly read: () => Cell;
  private readonly cast: Cast;

  constructor(
    private readonly table: TableSchema,
    private readonly column: ColumnSchema,
    private readonly mapping: ColumnMapping & { value: ValueMapping },
    private readonly scope: Scope,
  ) {
    const { value } = mapping;
    const inKey = table.key.includes(column.name);
    this.read = this.compileRead();
    this.cast = compileCast({ ...column, ...mapping }, inKey);
    this.required = column.required;

    const path = plainPath(value, SHORTCUT_READERS);
    const steps = value.clean.map((step) => stepName(step, column)).join();
    const direct = path !== undefined && !column.list && column.merge !== 'count' && SHORTCUT_STEPS.includes(steps);
    const selector = direct ? new Selector(scope.tree, path) : undefined;
    this.shortcut = selector
      ? nodeShortcut(selector, steps, column, mapping, inKey)
      : countShortcut(value, steps, column);
    this.selector = this.shortcut === Shortcut.None ? undefined : selector;
    this.digest = scope.digests.of(this.selector?.reader);
    const form = this.selector?.reader?.name;
    const isPlainText = column.type === 'text' && column.length === undefined && steps === '';
    this.markup =
      isPlainText && (form === 'prose' || form === 'markup') ? new MarkupWriter(scope.tree, form) : undefined;
    this.trims = column.type !== 'text' || steps.includes('trim');
    this.emptyIsNull = column.type !== 'text' || steps.includes('empty') || steps === 'offset';
    this.maxLength = column.length ?? NO_LENGTH_LIMIT;
    [this.maxWhole, this.maxScale] = plainDigits(column, mapping);
  }

  /** `node` is what `selector` found. Throws a BadRecord for a value that the column cannot take. */
  write(out: ByteWriter, node: number): void {
    if (this.shortcut === Shortcut.Row) out.digits(this.scope.row);
    else if (this.shortcut === Shortcut.Index) out.digits(this.scope.index);
    else if (this.shortcut === Shortcut.None || !this.takeShortcut(out, node)) out.text(encodeCell(this.value()));
  }

  /** Returns false, having written nothing, if the value needs the slow path. */
  private takeShortcut(out: ByteWriter, node: number): boolean {
    if (node === Node.None) return this.writeNull(out);
    if (this.shortcut === Shortcut.Digest) return this.digest!.write(out, node) || this.writeNull(out);
    const { nodes, text } = this.scope.tree;
    const flags = nodes[node + Field.Flags];
    if ((flags & Flag.Branch) !== 0) return this.markup?.write(out, node) ?? false;
    if ((flags & Flag.Null) !== 0) return flags === Flag.Null && this.writeNull(out);
    if (this.shortcut === Shortcut.Markup) return this.writeNull(out);
    const bytes = text.bytes;
    let start = nodes[node + Field.TextStart];
    let end = nodes[node + Field.TextEnd];
    const padded = this.trims && (NEVER_SPACE[bytes[start]] & NEVER_SPACE[bytes[end > 0 ? end - 1 : 0]]) === 0;
    if (padded) {
      while (start < end && isSpace(bytes[start])) start++;
      while (start < end && isSpace(bytes[end - 1])) end--;
    }
    if (start === end) return !this.emptyIsNull || this.writeNull(out);

    switch (this.shortcut) {
      case Shortcut.Text:
        if (end - start > this.maxLength || (padded && mayHaveRareSpace(bytes[start], bytes[end - 1]))) return false;
        break;
      case Shortcut.Number:
        if (!isPlainNumber(bytes, start, end, this.maxWhole, this.maxScale)) return false;
        break;
      case Shortcut.Boolean:
        if (!isPlainBoolean(bytes, start, end)) return false;
        out.digits(end - start === 'true'.length ? 1 : 0);
        return true;
      case Shortcut.Date:
        if (end - start !== 10 || !startsWithDate(bytes, start)) return false;
        break;
      case Shortcut.Offset:
        return writeOffset(out, bytes, start, end);
      default:
        if (!isPlainTimestamp(bytes, start, end)) return writeInstant(out, bytes, start, end);
    }
    writeEscaped(out, text, start, end);
    if (this.shortcut === Shortcut.Timestamp) out.bytes[out.length - (end - start) + 10] = Ascii.Space;
    return true;
  }

  private writeNull(out: ByteWriter): boolean {
    if (this.required) return false;
    out.byte(Ascii.Backslash);
    out.byte(Ascii.UpperN);
    return true;
  }

  private value(): Cell {
    let value: Cell = null;
    try {
      value = this.read();
    } catch (error) {
      this.throwUnlessTolerated(error);
      if (this.column.list && this.mapping.value.content !== 'items') value = '[]';
      else if (this.column.merge === 'count') value = '0';
    }
    if (value === null && this.required) throw missingValue(this.table, this.column, this.origin());
    return value;
  }

  private compileRead(): () => Cell {
    const { column, scope, mapping } = this;
    if (mapping.value.content === 'items') {
      const items = compileWholeList(mapping.value, scope, column.type === 'json');
      return () => {
        const values = items()?.map((item) => this.castValue(item));
        return values ? formatList(values) : null;
      };
    }
    if (column.list) {
      const items = compileItems(mapping.value, scope);
      return () => this.castList(items());
    }
    const read = compileValue(mapping.value, scope, column.type === 'json');
    return column.merge === 'count' ? () => (read() === null ? '0' : '1') : () => this.castValue(read());
  }

  private throwUnlessTolerated(error: unknown): void {
    const tolerated = this.mapping.onInvalid === 'null' || this.scope.corrupt !== null;
    if (!(error instanceof BadRecord) || !tolerated || this.required) throw error;
  }

  /** An invalid item is left out if the column tolerates it. In a required column, an empty list counts as missing. */
  private castList(items: string[]): Cell {
    const values: string[] = [];
    for (const item of items) {
      try {
        const value = this.castValue(item);
        if (value !== null) values.push(value);
      } catch (error) {
        this.throwUnlessTolerated(error);
      }
    }
    return values.length === 0 && this.required ? null : formatList(values);
  }

  private castValue(cleaned: Cell): Cell {
    const text = this.column.type === 'text' ? cleaned : cleaned?.trim() || null;
    const cast = text === null ? null : this.cast(text);
    if (cast !== undefined) return cast;
    const wanted = describeType({ ...this.column, ...this.mapping });
    throw new BadRecord(
      'ETL_CAST',
      `${this.origin()} holds ${quoteValue(text!)}, but ${this.table.name}.${this.column.name} is ${wanted}.`,
      remedyFor(text!, this.mapping),
    );
  }

  private origin(): string {
    const { paths } = this.mapping.value;
    if (!paths) return 'the value';
    return paths.map((path) => `<${path === '.' ? this.scope.tree.nameOf(this.scope.here) : path}>`).join(' or ');
  }
}

export function missingValue(table: TableSchema, column: ColumnSchema, origin: string): BadRecord {
  const role = table.key.includes(column.name) ? 'in the key' : 'required';
  const hint = 'Give it a default, or leave such rows out with where.';
  return new BadRecord(
    'ETL_REQUIRED',
    `${origin} is missing or empty, but ${table.name}.${column.name} is ${role}.`,
    hint,
  );
}

function remedyFor(text: string, { formats, decimalMark }: ColumnMapping): string {
  if (formats?.[0] === 'any' && splitOrderedDate(text, 'dmy')) return 'Give --date-order dmy or --date-order mdy.';
  if (decimalMark !== ',' && decimalMark !== '.' && TWO_READINGS.test(text) && (decimalMark || text.includes(','))) {
    return 'Give --decimal-comma or --no-decimal-comma. In a pipeline, set decimalMark.';
  }
  return 'Change its type, add a cleaning step, or set onInvalid: null.';
}

/** `markers` turns only such texts into NULL as fail the byte-level check of a typed column, and take the slow path. */
function stepName(step: CleanStep, { type, length }: ColumnSchema): 'trim' | 'empty' | 'markers' | 'offset' | 'other' {
  if (step === 'trim' || (step === 'offset' && type === 'text' && length === undefined)) return step;
  if (typeof step === 'string' || !('nullIf' in step)) return 'other';
  if (step.nullIf.length === 1 && step.nullIf[0] === '') return 'empty';
  return type === 'text' || step.nullIf.some(mayBePlain) ? 'other' : 'markers';
}

/** The shortcut of a column whose value is not read from a node. */
function countShortcut({ meta }: ValueMapping, steps: string, { type }: ColumnSchema): Shortcut {
  if (meta === 'id') return Shortcut.Row;
  return meta === 'index' && steps === '' && type === 'integer' ? Shortcut.Index : Shortcut.None;
}

/** A key column has no shortcut if one value can be written in several ways, such as `1.5` and `1.50`. */
function nodeShortcut(
  { reader }: Selector,
  steps: string,
  { type }: ColumnSchema,
  { formats, zone }: ColumnMapping,
  inKey: boolean,
): Shortcut {
  if (reader?.name === 'digest') return type === 'bigint' && steps === '' ? Shortcut.Digest : Shortcut.None;
  if (reader?.name === 'markup') return Shortcut.Markup;
  if (steps === 'offset') return Shortcut.Offset;
  if (type === 'text') return Shortcut.Text;
  if (type === 'boolean') return Shortcut.Boolean;
  if (type === 'integer' || type === 'bigint') return Shortcut.Number;
  if (type === 'decimal' || type === 'float') return inKey ? Shortcut.None : Shortcut.Number;
  if ((formats && !isGeneralFormat(formats[0])) || (zone ?? 'UTC') !== 'UTC') return Shortcut.None;
  if (type === 'date') return Shortcut.Date;
  return type === 'timestamp' && !inKey ? Shortcut.Timestamp : Shortcut.None;
}

/** How many digits always fit the column, before and after the decimal point. */
function plainDigits({ type, precision, scale }: ColumnSchema, { decimalMark = '.' }: ColumnMapping): [number, number] {
  if (type === 'integer' || type === 'bigint') return [type === 'integer' ? 9 : 18, 0];
  const [whole, places] = precision === undefined ? [30, scale ?? 30] : [precision - (scale ?? 0), scale ?? 0];
  return [whole, decimalMark === '.' ? places : 0];
}
