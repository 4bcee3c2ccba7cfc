import { formatCount } from '../../core/errors.js';
import type { RowPage } from '../../db/row-pages.js';

/** Counts, by column, the invalid dates that became NULL, so that each column gets one warning. */
export class BadDates {
  private readonly counts = new Map<string, number>();

  count({ badDates }: RowPage): void {
    for (const [name, count] of badDates) this.counts.set(name, (this.counts.get(name) ?? 0) + count);
  }

  report(notify: (message: string) => void): void {
    for (const [name, count] of this.counts) {
      const dates = `${formatCount(count)} zero or invalid date${count === 1 ? '' : 's'}`;
      notify(`warning: ${name} has ${dates}, which became NULL.`);
    }
  }
}
