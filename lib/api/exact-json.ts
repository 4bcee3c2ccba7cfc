import { isAnyArrayBuffer, isTypedArray } from 'node:util/types';
import { EtlError, quoteValue } from '../core/errors.js';
import { STRING_OR_NUMBER } from '../core/json-text.js';
import { bufferOf } from './inputs.js';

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

/** Like JSON.stringify, but also writes the values that it would refuse or lose. */
export function stringifyExactly(record: unknown): string {
  return JSON.stringify(record, replace);
}

function replace(this: Record<string, unknown>, key: string, value: unknown): unknown {
  if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value))) return String(value);
  if (typeof value !== 'object') return value;
  // A Buffer has been through its `toJSON` already.
  const original = this[key];
  if (original instanceof Uint8Array || isAnyArrayBuffer(original) || original instanceof DataView) {
    return bufferOf(original).toString('base64');
  }
  if (value instanceof Map) return objectOf(value, key);
  return value instanceof Set || isTypedArray(value) ? [...value] : value;
}

function objectOf(map: Map<unknown, unknown>, field: string): object {
  const object = Object.fromEntries(map) as object;
  const hasPlainKeys = [...map.keys()].every((key) => Object(key) !== key);
  if (hasPlainKeys && Object.keys(object).length === map.size) return object;
  throw new EtlError('ETL_USAGE', `the keys of the Map in ${quoteValue(field)} are not distinct names.`, {
    hint: 'Give its entries as an array: [...map].',
  });
}
