/**
 * Finds and ends the sessions of a process that has frozen, whose locks would otherwise stay for as long as it does.
 * A session bears a tag by holding a lock that is named after the tag and its own id.
 */
import { setTimeout } from 'node:timers/promises';
import type { Dialect } from './dialect.js';

const POLL_MS = 50;

/** A dialect whose sessions bear the team's tags, and that makes no more once the process has lost its place. */
export function tagged(dialect: Dialect, team: { tags: string[]; check(): Promise<void> }): Dialect {
  const { sessions } = dialect;
  if (!sessions) return dialect;
  return {
    ...dialect,
    async connect(notify) {
      const connection = await dialect.connect(notify);
      try {
        const [{ id }] = await connection.query(sessions.selectOwnId);
        for (const tag of team.tags) await dialect.tryLock!(connection, lockOf(tag, id));
        // In this order, a session is either refused here or found by whoever took the place away.
        await team.check();
        return connection;
      } catch (error) {
        await connection.close();
        throw error;
      }
    },
  };
}

/** Returns when no session bears the tag any more, so that what they had open is committed or rolled back. */
export async function endSessions(dialect: Dialect, tag: string): Promise<void> {
  const { sessions } = dialect;
  if (!sessions) return;
  const connection = await dialect.connect(() => {});
  try {
    for (const { id } of await connection.query(sessions.selectAllIds)) {
      const bears = (): Promise<boolean> => dialect.isLocked!(connection, lockOf(tag, id));
      if (!(await bears())) continue;
      await connection.query(sessions.terminate(Number(id))).catch(async (error: unknown) => {
        if (await bears()) throw error;
      });
      while (await bears()) await setTimeout(POLL_MS);
    }
  } finally {
    await connection.close();
  }
}

function lockOf(tag: string, session: string | null): string {
  return `session ${session} of ${tag}`;
}
