import { type DuckDBType, DuckDBTypeId } from '@duckdb/node-api';
import { quoteStandard } from '../quote.js';

export type ScalarKind =
  | 'varchar'
  | 'boolean'
  | 'tinyint'
  | 'smallint'
  | 'integer'
  | 'bigint'
  | 'float'
  | 'double'
  | 'date'
  | 'timestamp'
  | 'timestamptz'
  | 'blob';

/** The types that Spark, Parquet and Avro have in common, under DuckDB's names. */
export type DataType =
  | { kind: ScalarKind }
  | { kind: 'decimal'; precision: number; scale: number }
  | { kind: 'list'; item: DataType }
  | { kind: 'map'; key: DataType; value: DataType }
  | { kind: 'struct'; fields: Column[] };

export interface Column {
  name: string;
  type: DataType;
}

export interface TableColumn extends Column {
  /** DuckDB's exact name for the type. `type` may be only an approximation of it. */
  nativeType: string;
}

export const TEXT_TYPE: DataType = { kind: 'varchar' };

/** The largest precision of a decimal, in Spark as in DuckDB. */
export const MAX_DECIMAL_DIGITS = 38;

/** The nearest kind for DuckDB types that have no equivalent here. Types not listed here or in SAME become strings. */
const NEAREST: Record<string, ScalarKind> = {
  ...{ UTINYINT: 'smallint', USMALLINT: 'integer', UINTEGER: 'bigint', HUGEINT: 'bigint', UHUGEINT: 'bigint' },
  ...{ TIMESTAMP_S: 'timestamp', TIMESTAMP_MS: 'timestamp', TIMESTAMP_NS: 'timestamp', TIMESTAMP_TZ: 'timestamptz' },
};
const SAME = /^(BOOLEAN|TINYINT|SMALLINT|INTEGER|BIGINT|FLOAT|DOUBLE|DATE|TIMESTAMP|BLOB)$/;

export function dataTypeOf(type: DuckDBType): DataType {
  switch (type.typeId) {
    case DuckDBTypeId.DECIMAL:
      return { kind: 'decimal', precision: type.width, scale: type.scale };
    case DuckDBTypeId.UBIGINT:
      return { kind: 'decimal', precision: 20, scale: 0 };
    case DuckDBTypeId.LIST:
    case DuckDBTypeId.ARRAY:
      return { kind: 'list', item: dataTypeOf(type.valueType) };
    case DuckDBTypeId.MAP:
      return { kind: 'map', key: dataTypeOf(type.keyType), value: dataTypeOf(type.valueType) };
    case DuckDBTypeId.STRUCT: {
      const fields = type.entryNames.map((name, at) => ({
        name: name || `col${at + 1}`,
        type: dataTypeOf(type.entryTypes[at]),
      }));
      return { kind: 'struct', fields };
    }
    default: {
      const name = DuckDBTypeId[type.typeId];
      return { kind: SAME.test(name) ? (name.toLowerCase() as ScalarKind) : (NEAREST[name] ?? 'varchar') };
    }
  }
}

export function sqlType(type: DataType): string {
  switch (type.kind) {
    case 'decimal':
      return `DECIMAL(${type.precision}, ${type.scale})`;
    case 'list':
      return `${sqlType(type.item)}[]`;
    case 'map':
      return `MAP(${sqlType(type.key)}, ${sqlType(type.value)})`;
    case 'struct':
      return `STRUCT(${columnList(type.fields)})`;
    default:
      return type.kind.toUpperCase();
  }
}

export function columnList(columns: Column[]): string {
  return columns.map(({ name, type }) => `${quoteStandard(name)} ${sqlType(type)}`).join(', ');
}

export function isNested({ kind }: DataType): boolean {
  return kind === 'list' || kind === 'map' || kind === 'struct';
}

/** Column names are case-insensitive, in Spark as in DuckDB. */
export function sameName(a: string, b: string): boolean {
  return a.toLowerCase() === b.toLowerCase();
}

export function findColumn<Named extends { name: string }>(columns: Named[], name: string): Named | undefined {
  return columns.find((column) => column.name === name) ?? columns.find((column) => sameName(column.name, name));
}

/** The first name that repeats an earlier name, ignoring case. */
export function repeatedName(names: string[]): string | undefined {
  const seen = new Set<string>();
  for (const name of names) {
    if (seen.has(name.toLowerCase())) return name;
    seen.add(name.toLowerCase());
  }
  return undefined;
}

/**
 * Makes names unique, ignoring case. An empty name becomes `_c` plus its index, and a repeat gets its index appended.
 */
export function distinctNames(names: string[]): string[] {
  const taken = new Set<string>();
  return names.map((written, at) => {
    let name = written.replaceAll('\0', '') || `_c${at}`;
    while (taken.has(name.toLowerCase())) name += at;
    taken.add(name.toLowerCase());
    return name;
  });
}
