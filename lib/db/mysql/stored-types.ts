/** The types of stored columns, from `information_schema.columns`. */
import {
  INTEGER_BITS,
  quotedMembers,
  splitTypeName,
  storedType,
  type StoredType,
  type TypeDetails,
} from '../stored-type.js';

const TEXT_TYPES = ['tiny', '', 'medium', 'long'].flatMap((size) => [`${size}text`, `${size}blob`]);
const ESCAPES: Record<string, string | undefined> = { 0: '\0', n: '\n', r: '\r' };

/** `dataType` is the bare name, and `columnType` also has the type's numbers, members and attributes. */
export function readStoredType(dataType: string, columnType: string): StoredType {
  const type = storedType(detailsOf(dataType, columnType));
  // BOOLEAN is only a name for this type, which holds any small number.
  return columnType.startsWith('tinyint(1)') ? { ...type, nearest: 'boolean', verbatim: String.raw`-?\d{1,3}` } : type;
}

function detailsOf(name: string, columnType: string): TypeDetails {
  const bits = INTEGER_BITS.get(name);
  if (bits) return { kind: 'integer', bits, unsigned: columnType.includes('unsigned') };
  const { size = 0, scale } = splitTypeName(columnType);
  switch (name) {
    case 'bit':
      return { kind: 'bit', bits: size };
    case 'float':
    case 'double':
      return { kind: 'float', singlePrecision: name === 'float', scale };
    case 'decimal':
      return { kind: 'decimal', precision: size, scale: scale ?? 0 };
    case 'char':
    case 'varchar':
      return { kind: 'varchar', length: size };
    case 'binary':
    case 'varbinary':
      return { kind: 'text' };
    case 'enum':
    case 'set':
      return { kind: name, members: quotedMembers(columnType).map(unescaped) };
    case 'time':
      return { kind: 'time', places: size, zoned: false };
    case 'datetime':
    case 'timestamp':
      return { kind: 'timestamp', places: size, zoned: name === 'timestamp' };
    case 'date':
    case 'year':
    case 'json':
    case 'uuid':
      return { kind: name };
    default:
      return { kind: TEXT_TYPES.includes(name) ? 'text' : 'other' };
  }
}

function unescaped(member: string): string {
  return member.replace(/\\(.)/g, (_, character: string) => ESCAPES[character] ?? character);
}
