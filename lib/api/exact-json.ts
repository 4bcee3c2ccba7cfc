import { STRING_OR_NUMBER } from '../core/json-text.js';

/** A value of a record or a row. A number that JS cannot hold exactly is a string, digit for digit. */
export type Value = string | number | boolean | null | Value[] | DataRecord;

export interface DataRecord {
  [field: string]: Value;
}

/** Matches 16 digits in a row, or a three-digit exponent. Any other number comes back from a double unchanged. */
const MAY_LOSE_DIGITS = /[\d.]{16}|\d[eE][+-]?\d{3}/;

/** Like JSON.parse, but a number that a double would alter becomes a string. */
export function parseExactly(json: string): Value {
  const quote = (token: string): string =>
    token.startsWith('"') || !MAY_LOSE_DIGITS.test(token) || String(Number(token)) === token ? token : `"${token}"`;
  return JSON.parse(MAY_LOSE_DIGITS.test(json) ? json.replace(STRING_OR_NUMBER, quote) : json) as Value;
}

/** Like JSON.stringify, but writes a BigInt, NaN or an infinity as a string. */
export function stringifyExactly(record: unknown): string {
  return JSON.stringify(record, (_, value: unknown) =>
    typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value)) ? String(value) : value,
  );
}
