import { Ascii } from '../../core/ascii.js';
import type { Problem } from '../../core/errors.js';
import { isLineEnd } from '../lines.js';
import { JsonScan } from './scanner.js';

export const LONE_SURROGATE: Problem = {
  code: 'ETL_ENCODING',
  reason: 'a string holds half of a surrogate pair, which is no character.',
  hint: 'Fix or remove the escape between \\ud800 and \\udfff.',
};

const EXPECTED: Partial<Record<JsonScan, string>> = {
  [JsonScan.Whole]: 'the end of the record',
  [JsonScan.Value]: 'a value',
  [JsonScan.Key]: 'a key in double quotes',
  [JsonScan.Colon]: 'a colon',
  [JsonScan.Comma]: 'a comma or a closing bracket',
  [JsonScan.Digit]: 'a digit',
};

/** Describes the error at `stop`, in a record that ends at `end`. */
export function syntaxProblem(outcome: JsonScan, bytes: Uint8Array, stop: number, end: number): Problem {
  const byte = bytes[stop];
  let fault = 'it ends before its brackets are closed';
  if (outcome === JsonScan.StringEnd) {
    if (stop >= end || isLineEnd(byte)) fault = 'a string is not closed on its line';
    else fault = byte === Ascii.Backslash ? 'a string holds an unknown escape' : `a string holds ${describeByte(byte)}`;
  } else if (stop < end) fault = `${describeByte(byte)} stands where ${EXPECTED[outcome]} should be`;
  return { code: 'ETL_MALFORMED', reason: `the record is not valid JSON: ${fault}.` };
}

export function describeByte(byte: number): string {
  const isVisible = byte > Ascii.Space && byte < 0x7f;
  return isVisible ? `'${String.fromCharCode(byte)}'` : `the byte 0x${byte.toString(16).padStart(2, '0')}`;
}
