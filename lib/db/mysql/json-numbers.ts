/**
 * Which numbers MySQL's JSON type keeps. It holds integers of 64 bits, and every other number as a double. The parser
 * of 8.4 (RapidJSON at normal precision) does not always find the nearest double either: MySQL bugs 112904 and 116160.
 * That of 9.6 does.
 */
import { plainDecimal } from '../../core/decimal.js';
import { numbersIn } from '../../core/json-text.js';
import type { Connection } from '../connection.js';

const LARGEST_UNSIGNED = 2n ** 64n - 1n;
const LARGEST_NEGATIVE = 2n ** 63n;
const LARGEST_EXACT = 2n ** 53n - 1n;
/** The parser drops the places after this many significant digits. */
const MOST_DIGITS = 17;
const LARGEST_EXPONENT = 308;

/** Numbers of up to 15 digits without an exponent always come back as they were. */
const MAY_BE_ALTERED = /[\d.]{16}|\d[eE]/;

/** The imprecise parser reads this number as 1. */
const TEST_NUMBER = '0.9999999999999999';

/**
 * Asks the server which parser it has. Resolves with a function that finds the first number in a JSON string that the
 * server would store with a different value.
 */
export async function alteredNumberFinder(connection: Connection): Promise<(json: string) => string | undefined> {
  const [{ parsed }] = await connection.query(`SELECT CAST(CAST('${TEST_NUMBER}' AS JSON) AS CHAR) AS parsed`);
  const isPrecise = parsed === TEST_NUMBER;
  return (json) => (MAY_BE_ALTERED.test(json) ? numbersIn(json).find((each) => !isKept(each, isPrecise)) : undefined);
}

function isKept(number: string, isPrecise: boolean): boolean {
  const [, sign, whole, fraction = '', exponent] = /^(-?)(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?$/i.exec(number) ?? [];
  if (whole === undefined) return true;
  const limit = sign ? LARGEST_NEGATIVE : LARGEST_UNSIGNED;
  if (fraction === '' && exponent === undefined && BigInt(whole) <= limit) return true;
  const nearest = Math.abs(Number(number));
  if (nearest === 0) return !/[1-9]/.test(whole + fraction);
  const stored = isPrecise ? nearest : parseImprecisely(whole, fraction, Number(exponent ?? 0), limit);
  return Number.isFinite(stored) && stored === nearest && plainDecimal(sign + String(stored)) === plainDecimal(number);
}

/**
 * Parses as MySQL 8.4 does: gathers digits in an integer while they fit and then in a double, and scales the result by a
 * power of ten.
 */
function parseImprecisely(whole: string, fraction: string, exponent: number, limit: bigint): number {
  const digits = whole + fraction;
  let at = 0;
  let integer = 0n;
  while (at < whole.length && integer * 10n + BigInt(digits[at]) <= limit) {
    integer = integer * 10n + BigInt(digits[at++]);
  }
  // The parser counts neither the first digit nor leading zeros.
  let significant = at - 1;
  while (at >= whole.length && at < digits.length && integer <= LARGEST_EXACT) {
    integer = integer * 10n + BigInt(digits[at++]);
    if (integer > 0n) significant++;
  }
  let value = Number(integer);
  while (at < whole.length) value = value * 10 + Number(digits[at++]);
  for (; at < digits.length && significant < MOST_DIGITS; significant++) value = value * 10 + Number(digits[at++]);
  return scale(value, exponent - (at - whole.length));
}

function scale(value: number, power: number): number {
  if (power < -LARGEST_EXPONENT) return scale(scale(value, -LARGEST_EXPONENT), power + LARGEST_EXPONENT);
  return power >= 0 ? value * Number(`1e${power}`) : value / Number(`1e${-power}`);
}
