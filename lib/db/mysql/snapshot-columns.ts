/** Describes a column of a source from the field that MySQL sends before a result. */
import driver, { type FieldPacket } from 'mysql2';
import type { SourceColumn } from '../snapshot.js';

const enum Flag {
  Unsigned = 32,
  Enum = 256,
  Set = 2048,
}
const BINARY_CHARSET = 63;

export function sourceColumn(field: FieldPacket, quoted: string): SourceColumn {
  const { Types } = driver;
  const { name, columnType: type, decimals, columnLength: length = 0, characterSet } = field;
  const flags = field.flags as number;
  const unsigned = (flags & Flag.Unsigned) !== 0;
  const plain = { name, dimensions: 0, sql: quoted, textSql: quoted, seekable: false };
  switch (type) {
    case Types.TINY:
    case Types.SHORT:
    case Types.INT24:
    case Types.YEAR:
      return { ...plain, kind: 'integer', seekable: type !== Types.YEAR };
    case Types.LONG:
      return { ...plain, kind: unsigned ? 'bigint' : 'integer', seekable: true };
    case Types.LONGLONG:
      return { ...plain, kind: unsigned ? 'unsigned' : 'bigint', seekable: true };
    case Types.DECIMAL:
    case Types.NEWDECIMAL: {
      const precision = length - Number(!unsigned) - Number(decimals > 0);
      return { ...plain, kind: 'decimal', precision, scale: decimals, seekable: decimals === 0 };
    }
    // The server prints a FLOAT with six digits, and a DOUBLE(m, d) with d places. The result of a multiplication is
    // printed in full.
    case Types.FLOAT:
    case Types.DOUBLE:
      return { ...plain, kind: type === Types.FLOAT ? 'real' : 'float', sql: `${quoted} * 1e0` };
    case Types.BIT: {
      const sql = `CAST(${quoted} AS UNSIGNED)`;
      if (length === 1) return { ...plain, kind: 'boolean', sql, textSql: sql };
      return { ...plain, kind: length < 64 ? 'bigint' : 'unsigned', sql, textSql: sql };
    }
    case Types.DATE:
    case Types.NEWDATE:
      return { ...plain, kind: 'date' };
    case Types.DATETIME:
    case Types.TIMESTAMP:
      return { ...plain, kind: 'timestamp', zoned: type === Types.TIMESTAMP };
    case Types.TIME:
    case Types.NULL:
      return { ...plain, kind: 'text' };
  }
  if (type === Types.JSON || field.extendedFormat === 'json') return { ...plain, kind: 'json' };
  // An ENUM or a SET is sorted by its number, but compared by its string.
  const seekable = (flags & (Flag.Enum | Flag.Set)) === 0 && type !== Types.GEOMETRY;
  if (characterSet !== BINARY_CHARSET) return { ...plain, kind: 'text', seekable };
  return { ...plain, kind: 'binary', textSql: `HEX(${quoted})`, seekable };
}
