/**
 * Converts Avro values to JSON text, with exact numbers, and with logical types written as dates, times and decimals.
 */
import avsc, { type Type } from 'avsc';

const { types } = avsc;

/** The attributes of a logical type. avsc ignores them unless the logical type is registered, so they are kept here. */
export interface Annotations {
  logicalType?: string;
  precision?: number;
  scale?: number;
}

const annotations = new WeakMap<Type, Annotations>();
const DAY = 86_400_000;
/** The digits of a fraction of a second, by the last word of a logical type. */
const TIME_DIGITS: Record<string, number> = { millis: 3, micros: 6, nanos: 9 };

/** A `long` that is a bigint. avsc's own `long` is a double, and loses digits. */
function exactLong(): Type {
  return types.LongType.__with({
    fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
    toBuffer: (value: bigint) => Buffer.from(BigInt64Array.of(value).buffer),
    fromJSON: BigInt,
    toJSON: Number,
    isValid: (value: unknown) => typeof value === 'bigint',
    compare: (a: bigint, b: bigint) => Number(a - b),
  });
}

/** A type whose longs are bigints. With `wrapUnions`, a union's value says which branch it is. */
export function avroType(schema: unknown, wrapUnions: boolean): Type {
  const pending = new Set<unknown>();
  const typeHook = (written: unknown, options: object): Type | undefined => {
    const own = written as (Annotations & { type?: unknown }) | string;
    if (own === 'long') return exactLong();
    if (typeof own === 'string' || pending.has(own) || (!own.logicalType && own.type !== 'long')) return undefined;
    pending.add(own);
    const base = own.type === 'fixed' ? own : { type: own.type };
    // Each annotated primitive needs an instance of its own, which a fresh registry gives.
    const type = own.type === 'long' ? exactLong() : avsc.Type.forSchema(base as never, own === base ? options : {});
    annotations.set(type, own);
    return type;
  };
  return avsc.Type.forSchema(schema as never, { wrapUnions, typeHook });
}

export function annotationsOf(type: Type): Annotations {
  return annotations.get(type) ?? {};
}

/** The branches of a union other than null. Any other type is its own only branch. */
export function branchesOf(type: Type): Type[] {
  return type instanceof types.WrappedUnionType ? type.types.filter(({ typeName }) => typeName !== 'null') : [type];
}

type ToJson = (value: never) => string;

/**
 * With `forDuckdb`, a decimal is a string so that DuckDB does not read it as a double, and bytes are in BLOB notation
 * instead of Base64.
 */
export function jsonWriter(root: Type, forDuckdb: boolean): (value: unknown) => string {
  const records = new Map<Type, ToJson>();
  const compile = (type: Type): ToJson => {
    if (type instanceof types.WrappedUnionType) {
      const branches = new Map(type.types.map((branch) => [branch.branchName, compile(branch)]));
      return (value: Record<string, never> | null) => {
        for (const name in value) if (branches.has(name)) return branches.get(name)!(value[name]);
        return 'null';
      };
    }
    if (type instanceof types.ArrayType) {
      const item = compile(type.itemsType);
      return (items: never[]) => `[${items.map(item).join(',')}]`;
    }
    if (type instanceof types.MapType) {
      const each = compile(type.valuesType as Type);
      return (map: Record<string, never>) =>
        `{${Object.keys(map)
          .map((key) => `${JSON.stringify(key)}:${each(map[key])}`)
          .join(',')}}`;
    }
    if (!(type instanceof types.RecordType)) return scalarWriter(type, forDuckdb);
    if (!records.has(type)) {
      // A record type may be recursive, so its writer is registered before its fields are compiled.
      records.set(
        type,
        (record: Record<string, never>) =>
          `{${fields.map(({ name, write }) => `"${name}":${write(record[name])}`).join(',')}}`,
      );
      const fields = type.fields.map(({ name, type: own }) => ({ name, write: compile(own) }));
    }
    return records.get(type)!;
  };
  return compile(root) as (value: unknown) => string;
}

function scalarWriter(type: Type, forDuckdb: boolean): ToJson {
  const { logicalType = '', scale = 0 } = annotationsOf(type);
  const digits = TIME_DIGITS[logicalType.split('-').at(-1)!];
  const quote = forDuckdb ? '"' : '';
  if (logicalType === 'decimal') return (bytes: Buffer) => quote + decimalText(bytes, scale) + quote;
  if (logicalType === 'date') return (days: number) => `"${new Date(days * DAY).toISOString().split('T')[0]}"`;
  if (digits && logicalType.startsWith('time-'))
    return (time: bigint) => `"${timeText(BigInt(time), digits).split('T')[1]}"`;
  if (digits) return (time: bigint) => `"${timeText(time, digits)}${logicalType.startsWith('local') ? '' : 'Z'}"`;
  if (type instanceof types.LongType) return String;
  if (type.typeName === 'bytes' || type.typeName === 'fixed')
    return forDuckdb ? blobText : (bytes: Buffer) => `"${bytes.toString('base64')}"`;
  if (type.typeName === 'float') return (value: number) => numberText(shortestFloat(value));
  return type.typeName === 'double' ? numberText : JSON.stringify;
}

function numberText(value: number): string {
  return Number.isFinite(value) ? String(value) : `"${value}"`;
}

/** The number with the fewest digits that is the same 32-bit float. */
function shortestFloat(value: number): number {
  return (
    [6, 7, 8, 9].map((digits) => Number(value.toPrecision(digits))).find((each) => Math.fround(each) === value) ?? value
  );
}

/** As DuckDB writes a BLOB: printable ASCII as it is, and `\xNN` for the rest. */
function blobText(bytes: Buffer): string {
  const escape = (found: string): string => `\\\\x${found.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
  return `"${bytes.toString('latin1').replace(/[^ -~]|["'\\]/g, escape)}"`;
}

function decimalText(bytes: Buffer, scale: number): string {
  const units = BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString('hex')}`));
  const digits = String(units < 0n ? -units : units).padStart(scale + 1, '0');
  return (units < 0n ? '-' : '') + (scale > 0 ? `${digits.slice(0, -scale)}.${digits.slice(-scale)}` : digits);
}

function timeText(time: bigint, digits: number): string {
  const perSecond = 10n ** BigInt(digits);
  const rest = ((time % perSecond) + perSecond) % perSecond;
  const seconds = new Date(Number((time - rest) / perSecond) * 1000).toISOString().slice(0, -5);
  return seconds + `.${String(rest).padStart(digits, '0')}`.replace(/\.?0+$/, '');
}
