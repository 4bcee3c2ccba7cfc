/** Builds the SQL that formats DuckDB values as strings or JSON, for files and for display. */
import { quoteStandard, quoteText } from '../quote.js';
import { type DataType, isNested, MAX_DECIMAL_DIGITS, sqlType, type TableColumn } from './data-type.js';

/** Returns the SQL for one scalar value. */
export type LeafSql = (value: string, type: DataType) => string;

/** `date` and `timestamp` are strftime patterns. The default is ISO 8601. */
export interface TimeStyle {
  date?: string;
  timestamp?: string;
  /** Writes `2024-01-15 10:30:00`, with a Z only for a timestamp with a time zone. */
  asStored?: boolean;
}

/** SQL that casts a column to exactly its DataType. */
export function typedValue({ name, type }: TableColumn): string {
  return `CAST(${quoteStandard(name)} AS ${sqlType(type)})`;
}

/** SQL that applies `leaf` to every scalar inside the value's lists, maps and structs. */
export function mapLeaves(value: string, type: DataType, leaf: LeafSql, depth = 0): string {
  const item = `_etl_item${depth}`;
  const inner = (sql: string, innerType: DataType): string => mapLeaves(sql, innerType, leaf, depth + 1);
  switch (type.kind) {
    case 'list':
      return `list_transform(${value}, lambda ${item}: ${inner(item, type.item)})`;
    case 'map': {
      const entry = `{'key': CAST(${item}['key'] AS VARCHAR), 'value': ${inner(`${item}['value']`, type.value)}}`;
      return `map_from_entries(list_transform(map_entries(${value}), lambda ${item}: ${entry}))`;
    }
    case 'struct': {
      const fields = type.fields.map(
        ({ name, type: fieldType }) => `${quoteText(name)}: ${inner(`(${value})[${quoteText(name)}]`, fieldType)}`,
      );
      return `CASE WHEN ${value} IS NOT NULL THEN {${fields.join(', ')}} END`;
    }
    default:
      return leaf(value, type);
  }
}

/** SQL for a value as a string. Nested values become JSON. */
export function textSql(value: string, type: DataType, style: TimeStyle): string {
  if (isNested(type)) return `CAST(to_json(${asJsonValue(value, type, style)}) AS VARCHAR)`;
  if (type.kind === 'blob') return `base64(${value})`;
  if (type.kind === 'date' && style.date) return `strftime(${value}, ${quoteText(style.date)})`;
  if (!type.kind.startsWith('timestamp')) {
    const text = `CAST(${value} AS VARCHAR)`;
    if (type.kind === 'decimal' && type.scale === type.precision) return `regexp_replace(${text}, '^(-?)\\.', '\\10.')`;
    const specials = `CASE WHEN isnan(${value}) THEN 'NaN' WHEN isinf(${value}) THEN replace(${text}, 'inf', 'Infinity')`;
    return type.kind === 'double' || type.kind === 'float' ? `${specials} ELSE ${text} END` : text;
  }
  const time = `CAST(${value} AS TIMESTAMP)`;
  if (style.asStored) return `CAST(${time} AS VARCHAR)${type.kind === 'timestamptz' ? " || 'Z'" : ''}`;
  if (style.timestamp) return `strftime(${time}, ${quoteText(style.timestamp)})`;
  return `regexp_replace(strftime(${time}, '%Y-%m-%dT%H:%M:%S.%fZ'), '000Z$', 'Z')`;
}

/** Prepares a value for `to_json`, which by itself writes NaN unquoted and adds spurious digits to a float. */
function asJsonValue(value: string, type: DataType, style: TimeStyle): string {
  return mapLeaves(value, type, (leaf, leafType) => {
    const text = textSql(leaf, leafType, style);
    if (leafType.kind === 'decimal' && leafType.precision === leafType.scale) {
      // DuckDB omits the 0 before the point if the type has no digit there, and `.5` is not valid JSON.
      return leafType.scale === MAX_DECIMAL_DIGITS
        ? text
        : `CAST(${leaf} AS DECIMAL(${MAX_DECIMAL_DIGITS}, ${leafType.scale}))`;
    }
    if (/^(date|timestamp|blob)/.test(leafType.kind)) return text;
    if (leafType.kind !== 'float' && leafType.kind !== 'double') return leaf;
    return `CASE WHEN isfinite(${leaf}) THEN CAST(CAST(${leaf} AS VARCHAR) AS JSON) ELSE to_json(${text}) END`;
  });
}

/** SQL for a row as one line of JSON. NULL columns are omitted unless `keepNulls` is set. */
export function jsonRow(columns: TableColumn[], style: TimeStyle, keepNulls: boolean): string {
  const members = columns.map((column) => {
    // These types are written without a cast, because their DataType could not hold every value.
    const isNative =
      /^(JSON|U?HUGEINT)$/.test(column.nativeType) || (style.asStored && column.nativeType === 'TIMESTAMP_NS');
    const value = isNative ? quoteStandard(column.name) : asJsonValue(typedValue(column), column.type, style);
    const json =
      column.nativeType === 'JSON'
        ? `regexp_replace(${value}, '\\s*[\\r\\n]\\s*', '', 'g')`
        : `CAST(to_json(${value}) AS VARCHAR)`;
    return `${quoteText(`${JSON.stringify(column.name)}:`)} || ${keepNulls ? `coalesce(${json}, 'null')` : json}`;
  });
  return `'{' || concat_ws(',', ${members.join(', ')}) || '}'`;
}
