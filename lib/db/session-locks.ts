import pLimit from 'p-limit';
import { hasCode } from '../core/errors.js';
import type { Connection } from './connection.js';
import type { Dialect } from './dialect.js';

/**
 * The locks that last for a whole load. They live in a session that does nothing else, and end with it, so the
 * holder calls `restore` before it relies on them.
 */
export class SessionLocks {
  private session: Connection | undefined;
  /** A name is listed once for each time that it was taken, as the servers count it. */
  private held: string[] = [];
  /** Locks that ended with an earlier session, and have not been taken again. */
  private lost: string[] = [];
  private readonly oneAtATime = pLimit(1);

  constructor(
    private readonly dialect: Dialect,
    private readonly notify: (message: string) => void,
  ) {}

  async tryLock(name: string): Promise<boolean> {
    return !this.dialect.tryLock || this.oneAtATime(() => this.take(name));
  }

  unlock(name: string): Promise<void> {
    return this.oneAtATime(async () => {
      if (remove(this.lost, name) || !remove(this.held, name)) return;
      await this.inSession((session) => this.dialect.unlock!(session, name)).catch(ignoreLostConnection);
    });
  }

  /**
   * Takes again the locks whose session has ended, unless another process has them now. Resolves with true if any had
   * been lost, since another process may then have been at work.
   */
  restore(): Promise<boolean> {
    return this.oneAtATime(async () => {
      if (this.held.length > 0)
        await this.inSession((session) => session.query('SELECT 1')).catch(ignoreLostConnection);
      const lost = [...this.lost];
      for (const name of lost) if (await this.take(name)) remove(this.lost, name);
      return lost.length > 0;
    });
  }

  async close(): Promise<void> {
    const { keep } = this.dialect;
    if (keep) for (const name of [...this.held]) await this.unlock(name);
    const { session } = this;
    this.session = undefined;
    this.held = [];
    this.lost = [];
    if (session && keep) keep(session);
    else await session?.close();
  }

  private async take(name: string): Promise<boolean> {
    const taken = await this.inSession((session) => this.dialect.tryLock!(session, name));
    if (taken) this.held.push(name);
    return taken;
  }

  private async inSession<T>(work: (session: Connection) => Promise<T>): Promise<T> {
    const session = (this.session ??= await this.dialect.connect(this.notify));
    try {
      return await work(session);
    } catch (error) {
      this.session = undefined;
      this.lost.push(...this.held.splice(0));
      await session.close();
      throw error;
    }
  }
}

/** Removes one occurrence, and says whether there was any. */
function remove(names: string[], name: string): boolean {
  const index = names.indexOf(name);
  if (index >= 0) names.splice(index, 1);
  return index >= 0;
}

function ignoreLostConnection(error: unknown): void {
  if (!hasCode(error, 'ETL_CONNECTION')) throw error;
}
