/** SQL that turns values into what a file is to hold. */
import { quoteStandard, quoteText } from '../quote.js';
import { type DataType, isNested, MAX_DECIMAL_DIGITS, sqlType, type TableColumn } from './data-type.js';

/** Gives the SQL for one value that is not nested. */
export type LeafSql = (value: string, type: DataType) => string;

/** Patterns for strftime. Without them, dates and times are in ISO 8601. */
export interface TimeStyle {
  date?: string;
  timestamp?: string;
  /** Writes `2024-01-15 10:30:00`, with a Z only for an instant. */
  asStored?: boolean;
}

/** A column, as a value of exactly its DataType. */
export function typedValue({ name, type }: TableColumn): string {
  return `CAST(${quoteStandard(name)} AS ${sqlType(type)})`;
}

/** The value with `leaf` applied inside its lists, maps and structs. */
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

/** Nested values become JSON. */
export function asText(value: string, type: DataType, style: TimeStyle): string {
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

/** A value for `to_json`, which by itself writes NaN bare and a float with digits that it never had. */
function asJsonValue(value: string, type: DataType, style: TimeStyle): string {
  return mapLeaves(value, type, (leaf, leafType) => {
    const text = asText(leaf, leafType, style);
    if (leafType.kind === 'decimal' && leafType.precision === leafType.scale) {
      // With no room for the 0 before its point, it would be written without one.
      return leafType.scale === MAX_DECIMAL_DIGITS
        ? text
        : `CAST(${leaf} AS DECIMAL(${MAX_DECIMAL_DIGITS}, ${leafType.scale}))`;
    }
    if (/^(date|timestamp|blob)/.test(leafType.kind)) return text;
    if (leafType.kind !== 'float' && leafType.kind !== 'double') return leaf;
    return `CASE WHEN isfinite(${leaf}) THEN CAST(CAST(${leaf} AS VARCHAR) AS JSON) ELSE to_json(${text}) END`;
  });
}

/** A row as one line of JSON. Unless `keepNulls`, it lacks the columns that are NULL. */
export function jsonRow(columns: TableColumn[], style: TimeStyle, keepNulls: boolean): string {
  const members = columns.map((column) => {
    // These are JSON as they are, also where no DataType could hold them.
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
