import type { Connection } from './connection.js';
import type { Dialect } from './dialect.js';

/** Keeps the sessions of sinks that have closed, for the next sink on the same server. */
export class ConnectionCache {
  private readonly dialects = new Map<string, Dialect>();
  private readonly idle: Connection[][] = [];

  /** A file's connections are not kept, as they shut other processes out. Its sinks share a dialect, and so one instance. */
  through(target: string, dialect: Dialect): Dialect {
    if (!this.dialects.has(target))
      this.dialects.set(target, dialect.supportsConcurrentWriters ? this.keeping(dialect) : dialect);
    return this.dialects.get(target)!;
  }

  async close(): Promise<void> {
    await Promise.all(this.idle.flatMap((list) => list.splice(0)).map((connection) => connection.close()));
  }

  private keeping(dialect: Dialect): Dialect {
    const idle: Connection[] = [];
    this.idle.push(idle);
    return {
      ...dialect,
      keep: (connection) => void idle.push(connection),
      async connect(notify) {
        for (let connection = idle.pop(); connection; connection = idle.pop()) {
          // The server may have restarted, or ended a session that was idle for long.
          if (await connection.query('SELECT 1').catch(() => false)) return connection;
          await connection.close();
        }
        return dialect.connect(notify);
      },
    };
  }
}
