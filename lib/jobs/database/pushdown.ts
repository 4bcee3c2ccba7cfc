/** The columns and rows of a database table that a query needs, read from the plan that DuckDB has optimised. */
import type { Snapshot, SourceColumn } from '../../db/snapshot.js';

interface Constant {
  type: { id: string; type_info?: { scale?: number } };
  value: unknown;
}

interface Filter {
  filter_type: string;
  comparison_type?: string;
  constant?: Constant;
  values?: Constant[];
  child_filter?: Filter;
  child_filters?: Filter[];
  expr?: { type: string; children?: { type: string }[] };
}

interface Scan {
  function_data?: { table?: string };
  column_indexes?: { index: number }[];
  table_filters?: { filters?: { key: number; value: Filter }[] };
}

export interface ScanNeeds {
  columns: SourceColumn[];
  /** DuckDB filters again, so this may let through more rows than are wanted, but never fewer. */
  where?: string;
}

const OPERATORS: Record<string, string> = {
  COMPARE_EQUAL: '=',
  COMPARE_NOTEQUAL: '<>',
  COMPARE_LESSTHAN: '<',
  COMPARE_LESSTHANOREQUALTO: '<=',
  COMPARE_GREATERTHAN: '>',
  COMPARE_GREATERTHANOREQUALTO: '>=',
};

/** Returns undefined if the plan does not read the table. */
export function needOf(
  plan: unknown,
  table: string,
  columns: SourceColumn[],
  snapshot: Snapshot,
): ScanNeeds | undefined {
  const scans = scansOf(plan, table);
  if (scans.length === 0) return undefined;
  const filters = scans.map((scan) => scan.table_filters?.filters ?? []);
  const used = new Set([
    ...scans.flatMap((scan) => scan.column_indexes ?? []).map(({ index }) => index),
    ...filters.flat().map(({ key }) => key),
  ]);
  const wanted = columns.filter((_, index) => used.has(index));
  const conditions = filters.map((own) => all(own.map(({ key, value }) => condition(value, columns[key], snapshot))));
  return { columns: wanted.length > 0 ? wanted : columns.slice(0, 1), where: any(conditions) };
}

export function scansOf(node: unknown, table: string): Scan[] {
  if (typeof node !== 'object' || node === null) return [];
  return (node as Scan).function_data?.table === table
    ? [node]
    : Object.values(node).flatMap((child) => scansOf(child, table));
}

function all(conditions: (string | undefined)[]): string | undefined {
  return conditions.filter((each) => each !== undefined).join(' AND ') || undefined;
}

function any(conditions: (string | undefined)[]): string | undefined {
  if (conditions.includes(undefined)) return undefined;
  return conditions.length === 1 ? conditions[0] : `(${conditions.map((each) => `(${each})`).join(' OR ')})`;
}

function condition(filter: Filter, column: SourceColumn, snapshot: Snapshot): string | undefined {
  const name = snapshot.dialect.quote(column.name);
  const inner = (each: Filter): string | undefined => condition(each, column, snapshot);
  const compare = (operator: string | undefined, constants: Constant[]): string | undefined => {
    // The server's collation may order strings differently, or treat more of them as equal. Only `=` is then sure to
    // lose no row.
    if (!operator || (column.kind === 'text' && operator !== '=')) return undefined;
    const literals = constants.map((constant) => literal(constant, column, snapshot));
    if (literals.includes(undefined)) return undefined;
    // A column that is read as text may be a UUID or an enum in Postgres, which cannot be compared with any string
    // without a cast.
    const left = column.kind === 'text' ? column.textSql : name;
    return literals.length === 1 ? `${left} ${operator} ${literals[0]}` : `${left} IN (${literals.join(', ')})`;
  };
  const isBare = filter.expr?.children?.[0].type === 'BOUND_REF';
  switch (isBare ? filter.expr!.type.replace('OPERATOR_', '') : filter.filter_type) {
    case 'CONSTANT_COMPARISON':
      return compare(OPERATORS[filter.comparison_type!], [filter.constant!]);
    case 'IN_FILTER':
      return compare('=', filter.values!);
    case 'OPTIONAL_FILTER':
      return filter.child_filter && inner(filter.child_filter);
    case 'CONJUNCTION_AND':
      return filter.child_filters && all(filter.child_filters.map(inner));
    case 'CONJUNCTION_OR':
      return filter.child_filters && any(filter.child_filters.map(inner));
    case 'IS_NOT_NULL':
      // In Postgres, IS NOT NULL is false for a composite value with a NULL field.
      return `NOT (${name} IS NULL)`;
    case 'IS_NULL':
      // MySQL's invalid dates are not NULL on the server, and become NULL only when they are read.
      return column.kind === 'date' || column.kind === 'timestamp' ? undefined : `${name} IS NULL`;
    default:
      return undefined;
  }
}

/** Returns undefined unless DuckDB and the server are sure to read the constant alike. */
function literal({ type, value }: Constant, column: SourceColumn, snapshot: Snapshot): string | undefined {
  if (!column.seekable && column.kind !== 'date' && column.kind !== 'timestamp' && column.precision === undefined)
    return undefined;
  if (column.dimensions > 0 || column.refusesNumberLiterals) return undefined;
  if (type.id === 'VARCHAR') {
    // Only ASCII without a trailing space: MySQL refuses a string that the column's character set lacks, and the cast
    // of a CHAR(n) drops its padding.
    return typeof value === 'string' && /^([ -~]*[!-~])?$/.test(value) ? snapshot.literal(value, column) : undefined;
  }
  if (typeof value !== 'number' || !Number.isSafeInteger(value)) return undefined;
  if (/^U?(INTEGER|BIGINT|DECIMAL)$/.test(type.id)) {
    const scale = type.type_info?.scale ?? 0;
    const digits = String(Math.abs(value)).padStart(scale + 1, '0');
    return (value < 0 ? '-' : '') + (scale > 0 ? `${digits.slice(0, -scale)}.${digits.slice(-scale)}` : digits);
  }
  if (!/^(DATE|TIMESTAMP)/.test(type.id) || value < 0) return undefined;
  const iso = new Date(type.id === 'DATE' ? value * 86_400_000 : Math.floor(value / 1000)).toJSON() ?? '';
  const time = type.id === 'DATE' ? '' : ` ${iso.slice(11, 19)}.${String(value % 1e6).padStart(6, '0')}`;
  return /^\d{4}-/.test(iso) ? `'${iso.slice(0, 10)}${time}'` : undefined;
}
