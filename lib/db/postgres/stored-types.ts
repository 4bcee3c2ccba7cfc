/** Reads the types of a table's columns from the catalog. */
import type { Connection, ResultRow } from '../connection.js';
import {
  INTEGER_BITS,
  MICROSECOND_PLACES,
  NOT_FINITE,
  splitTypeName,
  storedType,
  type StoredType,
  type TypeDetails,
} from '../stored-type.js';

/**
 * A row for the type of each column, and for each type inside it: the base of a domain, the item of an array, the bound
 * of a range and the fields of a composite. `path` starts with the column's number. The column for multiranges is read
 * through JSON, as it exists only from Postgres 14 on.
 */
const TYPES = `
  WITH RECURSIVE parts AS (
    SELECT ARRAY[attnum::int] AS path, atttypid AS type, atttypmod AS modifier FROM pg_attribute
    WHERE attrelid = ? AND attnum > 0 AND NOT attisdropped
    UNION ALL
    SELECT p.path || part.place, part.type, part.modifier FROM parts p JOIN pg_type t ON t.oid = p.type, LATERAL (
      SELECT 0, t.typbasetype, t.typtypmod WHERE t.typtype = 'd'
      UNION ALL SELECT 0, t.typelem, p.modifier WHERE t.typinput = 'array_in'::regproc
      UNION ALL SELECT 0, rngsubtype, -1 FROM pg_range r
        WHERE t.typtype IN ('r', 'm') AND t.oid::text IN (rngtypid::text, to_jsonb(r) ->> 'rngmultitypid')
      UNION ALL SELECT attnum, atttypid, atttypmod FROM pg_attribute
        WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped) part (place, type, modifier))
  SELECT array_to_string(path, '.') AS path, array_to_string(path[:cardinality(path) - 1], '.') AS parent,
    format_type(type, modifier) AS name, t.typnamespace = 'pg_catalog'::regnamespace AS built_in,
    CASE WHEN t.typinput = 'array_in'::regproc THEN 'a' ELSE t.typtype END AS kind,
    CASE WHEN t.typtype = 'e' THEN to_json(ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = type)) END AS members,
    CASE WHEN type = 'money'::regtype THEN 0::money::text END AS zero
  FROM parts JOIN pg_type t ON t.oid = type ORDER BY parts.path`;

const NAME_BYTES = 63;
const UNTYPED_TEXT = ['text', 'bpchar', 'character varying', 'bytea', 'bit varying', 'xml', 'tsvector', 'tsquery'];

/** A column of a domain is reported with the domain's base type, and with its length and scale. */
export async function readColumnTypes(
  connection: Connection,
  tableId: string,
): Promise<{ type: StoredType; sqlType: string }[]> {
  const partsByParent = new Map<string, ResultRow[]>();
  for (const row of await connection.query(TYPES, [tableId])) {
    if (!partsByParent.get(row.parent!)?.push(row)) partsByParent.set(row.parent!, [row]);
  }
  const partsOf = (row: ResultRow): ResultRow[] => partsByParent.get(row.path!) ?? [];
  const baseOf = (row: ResultRow): ResultRow => (row.kind === 'd' ? baseOf(partsOf(row)[0]) : row);
  const typeOf = (row: ResultRow): StoredType => {
    const base = baseOf(row);
    const type = storedType(detailsOf(base, partsOf(base).map(typeOf)));
    return { ...type, verbatim: verbatimOf(type) };
  };
  return (partsByParent.get('') ?? []).map((row) => ({ type: typeOf(row), sqlType: baseOf(row).name! }));
}

function detailsOf(row: ResultRow, parts: StoredType[]): TypeDetails {
  switch (row.kind) {
    case 'a':
      return { kind: 'array', item: parts[0] };
    case 'r':
    case 'm':
      return { kind: 'range', bound: parts[0] };
    case 'c':
      return { kind: 'composite', fields: parts };
    case 'e':
      return { kind: 'enum', members: JSON.parse(row.members!) as string[] };
    default:
      // An extension's type, such as citext or hstore, may well hold the empty string.
      return row.built_in === 't' ? builtInDetails(row) : { kind: 'text' };
  }
}

function builtInDetails(row: ResultRow): TypeDetails {
  const { name, size, scale = 0 } = splitTypeName(row.name!);
  const bits = INTEGER_BITS.get(name);
  if (bits) return { kind: 'integer', bits, unsigned: false };
  const places = size ?? MICROSECOND_PLACES;
  const [first, ...words] = name.split(' ');
  switch (first) {
    case 'real':
    case 'double':
      return { kind: 'float', singlePrecision: first === 'real' };
    case 'numeric':
      return size === undefined ? { kind: 'unlimitedDecimal' } : { kind: 'decimal', precision: size, scale };
    case 'money': {
      // The server's locale decides both.
      const [, decimalMark = '.', zeros = ''] = /0(\D)(0+)/.exec(row.zero!) ?? [];
      return { kind: 'money', scale: zeros.length, decimalMark };
    }
    case 'oid':
      return { kind: 'integer', bits: 32, unsigned: true };
    case 'name':
    case '"char"':
      return { kind: 'shortText', bytes: first === 'name' ? NAME_BYTES : 1 };
    case 'time':
    case 'timestamp':
      return { kind: first, places, zoned: words[0] === 'with' };
    case 'interval':
      return { kind: 'interval', smallestField: words.at(-1) ?? 'second', places };
    case 'jsonb':
      return { kind: 'json' };
    case 'boolean':
    case 'date':
    case 'json':
    case 'uuid':
      return { kind: first };
  }
  if (first === 'character' && size !== undefined) return { kind: 'varchar', length: size };
  return { kind: UNTYPED_TEXT.includes(name) ? 'text' : 'other' };
}

/** Dates go on beyond the years 1 to 9999. */
function verbatimOf(type: StoredType): string | undefined {
  const beyond = (time: string): string =>
    String.raw`-?infinity|\d{4}-\d\d-\d\d${time} BC|[1-9]\d{4,}-\d\d-\d\d${time}`;
  switch (type.kind) {
    case 'float':
    case 'decimal':
    case 'unlimitedDecimal':
      return NOT_FINITE;
    case 'boolean':
      return 'on|off';
    case 'date':
      return beyond('');
    case 'timestamp':
      return beyond(String.raw`( \d\d:\d\d:\d\d(\.\d{1,6})?${type.zoned ? String.raw`([+-][\d:]+)?` : ''})?`);
    default:
      return undefined;
  }
}
