/**
 * Remembers which forms of value have fitted a field. A value that differs from one of those only in its digits fits
 * too, which is much faster to check than finding its shape.
 */
import { mayBePlain } from '../../mapping/plain-values.js';
import { type ClockTime, compileFormat } from '../../mapping/temporal.js';
import { isStorable } from './date-shape.js';
import { isEpoch } from './numeric-date.js';
import type { ValueRules } from './value-rules.js';
import { dateFormatOf, isNumeric, type ValueShape } from './value-shape.js';

const MAX_FORMS = 20_000;
/** Up to this length, the size of a number follows from its form. */
const MAX_NUMBER_LENGTH = 18;

export class KnownForms {
  private readonly forms = new Set<string>();
  private readonly formOf: (text: string) => string = (text) => text;
  /** A date must also exist, in each reading that the field still has. */
  private readonly dateReaders: ((text: string) => ClockTime | undefined)[] = [];
  private readonly takesOffsets: boolean;

  constructor(shape: ValueShape, { nullMarkers, schemaVersion, dateOrder }: ValueRules) {
    const readings = shape.readings ?? [shape];
    this.takesOffsets = readings.every(({ spelling }) => spelling?.offsets !== undefined);
    // A null marker such as -999 has the form of a value, and the first version tells +00:00 from -00:00.
    if (nullMarkers.some(mayBePlain) || schemaVersion === 1) return;
    if (readings.some(isNumeric) || isEpoch(shape.notation)) {
      this.formOf = numberForm;
      return;
    }
    // Days recur, so a date without a time is remembered as it is.
    if (!readings.every(({ type }) => type === 'timestamp')) return;
    this.formOf = dateForm;
    this.dateReaders = readings.map((reading) => compileFormat(dateFormatOf(reading, dateOrder) ?? 'iso'));
  }

  has(text: string): boolean {
    const form = this.formOf(text);
    if (!this.forms.has(form)) return false;
    if (form === text) return true;
    return this.dateReaders.every((read) => {
      const clock = read(text);
      return clock !== undefined && isStorable(clock) && (this.takesOffsets || !clock.offset);
    });
  }

  add(text: string): void {
    if (this.forms.size < MAX_FORMS) this.forms.add(this.formOf(text));
  }
}

/** A zero at the start of a group of digits matters, and so does every digit of an exponent. */
function numberForm(text: string): string {
  return text.length > MAX_NUMBER_LENGTH || /e/i.test(text) ? text : text.replace(/[2-9]|\B0/g, '1');
}

/** The mark is no digit, so that the form of a date never equals its text. */
function dateForm(text: string): string {
  return text.replace(/\d/g, '\0');
}
