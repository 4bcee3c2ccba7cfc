import { STRING_OR_NUMBER } from '../core/json-numbers.js';

/** A value of a record or a row. A number that JS cannot hold exactly is a text, digit for digit. */
export type Value = string | number | boolean | null | Value[] | DataRecord;

export interface DataRecord {
  [field: string]: Value;
}

/** Any number with fewer digits than this, and no large exponent, comes back from a double unchanged. */
const MAY_LOSE_DIGITS = /[\d.]{16}|\d[eE][+-]?\d{3}/;

export function parseExactly(json: string): Value {
  const quote = (token: string): string =>
    token.startsWith('"') || !MAY_LOSE_DIGITS.test(token) || String(Number(token)) === token ? token : `"${token}"`;
  return JSON.parse(MAY_LOSE_DIGITS.test(json) ? json.replace(STRING_OR_NUMBER, quote) : json) as Value;
}

/** Unlike JSON.stringify, it takes a BigInt, and does not turn NaN or an infinity into null. */
export function stringifyExactly(record: unknown): string {
  return JSON.stringify(record, (_, value: unknown) =>
    typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value)) ? String(value) : value,
  );
}
