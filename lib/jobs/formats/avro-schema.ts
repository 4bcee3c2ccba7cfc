/** Converts Avro schemas to a job's column types. */
import avsc, { type Type } from 'avsc';
import {
  type Column,
  type DataType,
  MAX_DECIMAL_DIGITS,
  type ScalarKind,
  sqlType,
  TEXT_TYPE,
} from '../../db/duckdb/data-type.js';
import { annotationsOf, branchesOf } from '../../formats/avro/avro-values.js';

const { types } = avsc;

const KINDS: Record<string, ScalarKind> = {
  ...{ boolean: 'boolean', int: 'integer', 'abstract:long': 'bigint', float: 'float', double: 'double' },
  ...{ bytes: 'blob', fixed: 'blob' },
};
const INTEGERS = ['integer', 'bigint'];
const NUMBERS = [...INTEGERS, 'float', 'double'];

/** Merges the fields of all the files into one list of columns. */
export function mergeColumns(fields: { name: string; type: Type }[]): Column[] {
  return mergeByName(fields.map(({ name, type }) => ({ name, type: dataType(type, []) })));
}

function mergeByName(columns: Column[]): Column[] {
  const byName = new Map<string, DataType>();
  for (const { name, type } of columns) byName.set(name, commonType(byName.get(name) ?? type, type));
  return Array.from(byName, ([name, type]) => ({ name, type }));
}

/** Two types with nothing in common give a string column, which holds nested values as JSON. */
function commonType(a: DataType, b: DataType): DataType {
  if (sqlType(a) === sqlType(b)) return a;
  if (a.kind === 'struct' && b.kind === 'struct')
    return { kind: 'struct', fields: mergeByName([...a.fields, ...b.fields]) };
  if (a.kind === 'list' && b.kind === 'list') return { kind: 'list', item: commonType(a.item, b.item) };
  const kinds = [a.kind, b.kind];
  if (kinds.every((kind) => INTEGERS.includes(kind))) return { kind: 'bigint' };
  return kinds.every((kind) => NUMBERS.includes(kind)) ? { kind: 'double' } : TEXT_TYPE;
}

/**
 * `ancestors` are the enclosing record types. A recursive record becomes a JSON string at the point where it recurs.
 */
function dataType(type: Type, ancestors: Type[]): DataType {
  const branches = branchesOf(type);
  if (branches.length === 0) return TEXT_TYPE;
  if (branches[0] !== type) return branches.map((each) => dataType(each, ancestors)).reduce(commonType);
  if (type instanceof types.ArrayType) return { kind: 'list', item: dataType(type.itemsType, ancestors) };
  if (type instanceof types.MapType)
    return { kind: 'map', key: TEXT_TYPE, value: dataType(type.valuesType as Type, ancestors) };
  if (type instanceof types.RecordType) {
    if (ancestors.includes(type) || type.fields.length === 0) return TEXT_TYPE;
    return {
      kind: 'struct',
      fields: type.fields.map((field) => ({ name: field.name, type: dataType(field.type, [...ancestors, type]) })),
    };
  }
  const { logicalType = '', precision = Infinity, scale = 0 } = annotationsOf(type);
  if (logicalType === 'decimal')
    return precision <= MAX_DECIMAL_DIGITS ? { kind: 'decimal', precision, scale } : TEXT_TYPE;
  if (logicalType === 'date') return { kind: 'date' };
  if (/timestamp-(millis|micros)/.test(logicalType)) return { kind: 'timestamp' };
  return logicalType.includes('time') ? TEXT_TYPE : { kind: KINDS[type.typeName] ?? 'varchar' };
}
