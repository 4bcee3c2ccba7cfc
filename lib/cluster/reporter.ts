import type { Reject } from '../core/batch.js';
import type { Broker } from './broker.js';
import type { Report } from './protocol.js';

/** Redis drops a subscriber that falls far behind, so messages are small. */
const REJECTS_PER_MESSAGE = 500;

/** Sends the submitter what a load would print. Losing a report only loses a line on the terminal. */
export class Reporter {
  private rejects: Omit<Reject, 'raw' | 'context'>[] = [];

  constructor(
    private readonly broker: Broker,
    private readonly team: string,
  ) {}

  notice(notice: string): void {
    this.send({ notice });
  }

  reject({ code, reason, hint, source, line, byte }: Reject): void {
    if (this.rejects.length === 0) queueMicrotask(() => this.flush());
    this.rejects.push({ code, reason, hint, source, line, byte });
    if (this.rejects.length === REJECTS_PER_MESSAGE) this.flush();
  }

  send(report: Report): void {
    if (this.broker.isUp) this.broker.report(this.team, report).catch(() => {});
  }

  private flush(): void {
    if (this.rejects.length > 0) this.send({ rejects: this.rejects.splice(0) });
  }
}
