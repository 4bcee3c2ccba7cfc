import pLimit from 'p-limit';
import { hasCode } from '../core/errors.js';
import type { Connection } from './connection.js';
import type { Dialect } from './dialect.js';

/**
 * The locks that last for a whole load. They are held by a session that does nothing else, and are lost if that session
 * ends, so call `restore` before relying on them.
 */
export class SessionLocks {
  private session: Connection | undefined;
  /** A lock is listed once for each time that it was taken, because the servers count that too. */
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
      const wasLost = remove(this.lost, name);
      if (wasLost) return;
      const wasHeld = remove(this.held, name);
      if (!wasHeld) return;
      await this.inSession((session) => this.dialect.unlock!(session, name)).catch(ignoreLostConnection);
    });
  }

  /**
   * Retakes the locks whose session has ended, unless another process has them now. Resolves with true if any lock had
   * been lost, since another process may have written in the meantime.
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
    this.session ??= await this.dialect.connect(this.notify);
    const { session } = this;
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

/** Removes one occurrence of the name, and returns whether it was there. */
function remove(names: string[], name: string): boolean {
  const index = names.indexOf(name);
  if (index >= 0) names.splice(index, 1);
  return index >= 0;
}

function ignoreLostConnection(error: unknown): void {
  if (!hasCode(error, 'ETL_CONNECTION')) throw error;
}
