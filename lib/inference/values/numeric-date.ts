/** Dates and times that are written as digits alone. Only a column as a whole shows that they are no numbers. */
import type { Spelling } from '../../core/spelling.js';
import { type ClockTime, compileFormat } from '../../mapping/temporal.js';
import { isStorable } from './date-shape.js';
import { type NumericDateFormat, TEXT_SHAPE, type ValueShape } from './value-shape.js';

interface NumericForm {
  digits: RegExp;
  type: 'date' | 'timestamp';
  spelling: Spelling;
}

/** Any count of seconds or milliseconds that has these digits is within the years that the targets store. */
const FORMS: Record<NumericDateFormat, NumericForm> = {
  yyyyMMdd: { digits: /^\d{8}$/, type: 'date', spelling: { places: 0, template: '{yyyy}{MM}{dd}' } },
  yyyyMMddHHmm: { digits: /^\d{12}$/, type: 'timestamp', spelling: { places: 0, template: '{yyyy}{MM}{dd}{HH}{mm}' } },
  yyyyMMddHHmmss: {
    digits: /^\d{14}$/,
    type: 'timestamp',
    spelling: { places: 0, template: '{yyyy}{MM}{dd}{HH}{mm}{ss}' },
  },
  epoch: {
    digits: /^(0|-?[1-9]\d{0,9})$/,
    type: 'timestamp',
    spelling: { places: 0, template: '{epoch}', suffix: 'Z' },
  },
  'epoch-millis': {
    digits: /^(0|-?[1-9]\d{0,12})$/,
    type: 'timestamp',
    spelling: { places: 0, template: '{epochMillis}', suffix: 'Z' },
  },
};

/** A guess takes only these years. Smaller counts since 1970 are more likely durations. */
const LIKELY_FROM = { calendar: Date.UTC(1800, 0), epoch: Date.UTC(1990, 0) };
const LIKELY_UNTIL = Date.UTC(2100, 0);

const readers = new Map<NumericDateFormat, (text: string) => ClockTime | undefined>();

export function numericDateShape(text: string, format: NumericDateFormat): ValueShape {
  const { type, spelling } = FORMS[format];
  return read(text, format) ? { type, spelling, notation: format } : TEXT_SHAPE;
}

/** Whether the text could make one guess this format. Programs write the year 9999 for "never". */
export function suggestsFormat(text: string, format: NumericDateFormat): boolean {
  const clock = read(text, format);
  if (!clock) return false;
  if (isEpoch(format)) return clock.time >= LIKELY_FROM.epoch && clock.time < LIKELY_UNTIL;
  return (clock.time >= LIKELY_FROM.calendar && clock.time < LIKELY_UNTIL) || text.startsWith('9999');
}

export function isEpoch(notation: ValueShape['notation']): boolean {
  return notation === 'epoch' || notation === 'epoch-millis';
}

function read(text: string, format: NumericDateFormat): ClockTime | undefined {
  if (!FORMS[format].digits.test(text)) return undefined;
  if (!readers.has(format)) readers.set(format, compileFormat(format));
  const clock = readers.get(format)!(text);
  return clock && isStorable(clock) ? clock : undefined;
}
