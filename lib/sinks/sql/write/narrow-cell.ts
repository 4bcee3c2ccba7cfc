/** Writes the values that were mapped for a wider column into the inferred column that could not be widened. */
import type { Cell } from '../../../core/copy-text.js';
import type { ColumnSchema } from '../../../core/schema.js';
import { isoTemplate, templatePieces } from '../../../core/spelling.js';
import { compileCast } from '../../../mapping/casts.js';
import { readNumber } from '../../../mapping/number-notation.js';

/** Returns undefined if the column cannot hold the value. */
export type NarrowCell = (text: string) => Cell | undefined;

const PLAIN_NUMBER = /^(-?(?:0|[1-9]\d*))(?:\.(\d+))?$/;

export function narrowCell(wanted: ColumnSchema, kept: ColumnSchema): NarrowCell {
  if (kept.type === 'text') return (text) => (Array.from(text).length <= (kept.width ?? Infinity) ? text : undefined);
  const isAsWritten = wanted.type === 'text';
  const read = readerFor(isAsWritten ? kept : { ...kept, spelling: undefined, reading: undefined }, isAsWritten);
  return (text) => (text.trim() === '' || kept.reading?.nulls?.includes(text.trim()) ? null : read(text.trim()));
}

/** Takes only what is written like the column's earlier values. Anything else may be a code, such as `007`. */
function readerFor({ type, scale = 0, zoned, spelling, reading }: ColumnSchema, isAsWritten: boolean): NarrowCell {
  const { notation } = reading ?? {};
  if (type === 'bigint' || type === 'decimal') {
    const cast = compileCast({ type, scale });
    return (text) => {
      const { plain = '', group } = readNumber(text, notation === ',' ? ',' : (spelling?.point ?? '.')) ?? {};
      const [, whole, fraction = ''] = PLAIN_NUMBER.exec(plain) ?? [];
      const isOtherGroup = group !== undefined && group !== spelling?.group;
      if (whole === undefined || isOtherGroup || /[1-9]/.test(fraction.slice(scale))) return undefined;
      return cast(scale > 0 && fraction ? `${whole}.${fraction.slice(0, scale)}` : whole);
    };
  }
  const formats = notation === undefined ? undefined : [notation];
  const cast = compileCast({ type, formats, zone: zoned ? 'UTC' : undefined });
  if (!isAsWritten || type === 'json') return cast;
  if (type === 'boolean') {
    const words = ['true', 'false', ...(spelling?.words ?? [])];
    return (text) => (words.includes(text) ? cast(text) : undefined);
  }
  const iso = type === 'date' ? '{yyyy}-{MM}-{dd}' : isoTemplate(spelling?.separator ?? ' ', zoned === true);
  const offset = spelling?.offsetColumn ? '(Z|[A-Z]{2,3}|[+-][\\d:]+)' : escaped(spelling?.suffix ?? '');
  const pieces = templatePieces(spelling?.template ?? iso).map((piece, index) => {
    if (index % 2 === 0) return escaped(piece);
    return piece === 'offset' ? offset : piece === 'ss' ? '[\\d.]+' : '\\w+';
  });
  const pattern = new RegExp(`^${pieces.join('')}$`);
  return (text) => (pattern.test(text) ? cast(text) : undefined);
}

function escaped(text: string): string {
  return text.replace(/\W/g, '\\$&');
}
