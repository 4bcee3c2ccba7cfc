/**
 * Finds and ends the sessions of a frozen process, which would otherwise hold its locks for as long as it lives. A
 * session is tagged by holding a lock that is named after the tag and the session's id.
 */
import { setTimeout } from 'node:timers/promises';
import type { Dialect } from './dialect.js';

const POLL_MS = 50;

/**
 * A dialect that gives each new session the `tags`. `check` throws once the process has lost its lease, and no more
 * sessions can then be opened.
 */
export function tagged(dialect: Dialect, owner: { tags: string[]; check(): Promise<void> }): Dialect {
  const { sessions } = dialect;
  if (!sessions) return dialect;
  return {
    ...dialect,
    async connect(notify) {
      const connection = await dialect.connect(notify);
      try {
        const [{ id }] = await connection.query(sessions.selectOwnId);
        for (const tag of owner.tags) await dialect.tryLock!(connection, lockOf(tag, id));
        // Tagging comes before the check. So a session is either refused here, or found by the process that took over
        // the lease.
        await owner.check();
        return connection;
      } catch (error) {
        await connection.close();
        throw error;
      }
    },
  };
}

/**
 * Ends the sessions with this tag. Resolves once they are gone, and their transactions have committed or rolled back.
 */
export async function endSessions(dialect: Dialect, tag: string): Promise<void> {
  const { sessions } = dialect;
  if (!sessions) return;
  const connection = await dialect.connect(() => {});
  try {
    for (const { id } of await connection.query(sessions.selectAllIds)) {
      const hasTag = (): Promise<boolean> => dialect.isLocked!(connection, lockOf(tag, id));
      if (!(await hasTag())) continue;
      await connection.query(sessions.terminate(Number(id))).catch(async (error: unknown) => {
        if (await hasTag()) throw error;
      });
      while (await hasTag()) await setTimeout(POLL_MS);
    }
  } finally {
    await connection.close();
  }
}

function lockOf(tag: string, session: string | null): string {
  return `session ${session} of ${tag}`;
}
