import type { Reject } from '../core/batch.js';
import { formatCount, formatPosition } from '../core/errors.js';

const SHOWN_PER_REASON = 3;
const MAX_REASONS = 12;
/** A string in quotes, the values that Postgres lists in brackets, or a number that stands alone. */
const VALUE = /"(?:[^"\\]|\\.)*"|(?<!\w)'[^']*'|(?<==|contains )\(.*\)|(?<= )\d+(?:,\d{3})*\b/g;
/** After these words, a quoted string is a name and not a value. */
const BEFORE_NAME = /\b(column|constraint|relation|table|for key) $/;

/** A reason without the values in it, so that the same error in many records reads the same. */
export function reasonPattern(reason: string): string {
  return reason.replace(VALUE, (found, at: number) => (BEFORE_NAME.test(reason.slice(0, at)) ? found : '…'));
}

/** Shows the first few rejects of each kind, and counts the rest. */
export class RejectLog {
  private readonly counts = new Map<string, number>();
  private readonly shown = new Set<string>();

  constructor(private readonly say: (...lines: string[]) => void) {}

  add(reject: Reject): void {
    const position = formatPosition(reject);
    // In a fan-out, each target reports the same record.
    if (this.shown.has(position)) return;
    const pattern = reasonPattern(reject.reason);
    const kind = this.counts.has(pattern) || this.counts.size < MAX_REASONS ? pattern : 'other reasons.';
    const count = (this.counts.get(kind) ?? 0) + 1;
    this.counts.set(kind, count);
    if (count > SHOWN_PER_REASON) return;
    this.shown.add(position);
    this.say(`${position}: ${reject.reason}${count === 1 && reject.hint ? ` ${reject.hint}` : ''} [${reject.code}]`);
  }

  /** Says how many rejects were not shown. `targets` is the number of targets, each of which reported every reject. */
  summarise(targets: number): void {
    for (const [kind, count] of this.counts) {
      const more = Math.ceil((count - SHOWN_PER_REASON) / targets);
      if (more > 0) this.say(`... and ${formatCount(more)} more like: ${kind}`);
    }
  }
}
