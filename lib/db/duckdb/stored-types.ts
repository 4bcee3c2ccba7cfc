/** The types of stored columns. DuckDB's catalog spells each type out, and never by an alias. */
import {
  INTEGER_BITS,
  MICROSECOND_PLACES,
  NOT_FINITE,
  quotedMembers,
  splitTypeName,
  storedType,
  type StoredType,
  type TypeDetails,
} from '../stored-type.js';

const ARRAY_SUFFIX = /\[\d*\]$/;
const PLACES_BY_UNIT: Record<string, number | undefined> = { s: 0, ms: 3, ns: 9 };

export function readStoredType(sqlType: string): StoredType {
  const type = storedType(detailsOf(sqlType));
  return { ...type, verbatim: verbatimOf(type) };
}

function detailsOf(sqlType: string): TypeDetails {
  if (ARRAY_SUFFIX.test(sqlType)) return { kind: 'array', item: readStoredType(sqlType.replace(ARRAY_SUFFIX, '')) };
  if (sqlType.startsWith('ENUM(')) return { kind: 'enum', members: quotedMembers(sqlType) };
  const { name, size, scale } = splitTypeName(sqlType);
  const bits = INTEGER_BITS.get(name.replace(/^u/, ''));
  if (bits) return { kind: 'integer', bits, unsigned: name.startsWith('u') };
  const [first, second] = name.split(/[ _]/);
  switch (first) {
    case 'float':
    case 'double':
      return { kind: 'float', singlePrecision: first === 'float' };
    case 'decimal':
      return { kind: 'decimal', precision: size!, scale: scale! };
    case 'time':
    case 'timestamp':
      return { kind: first, places: PLACES_BY_UNIT[second] ?? MICROSECOND_PLACES, zoned: second === 'with' };
    case 'interval':
      return { kind: 'interval', smallestField: 'second', places: MICROSECOND_PLACES };
    case 'varchar':
    case 'blob':
      return { kind: 'text' };
    case 'boolean':
    case 'date':
    case 'json':
    case 'uuid':
      return { kind: first };
    default:
      return { kind: 'other' };
  }
}

function verbatimOf(type: StoredType): string | undefined {
  if (type.kind === 'float') return NOT_FINITE;
  if (type.kind === 'timestamp' && type.places > MICROSECOND_PLACES)
    return String.raw`-?infinity|\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d\.\d{7,9}`;
  return type.kind === 'date' || type.kind === 'timestamp' ? '-?infinity' : undefined;
}
