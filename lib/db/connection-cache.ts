import type { Connection } from './connection.js';
import type { Dialect } from './dialect.js';

/** Keeps the connections of sinks that have closed, for the next sink on the same server. */
export class ConnectionCache {
  private readonly dialects = new Map<string, Dialect>();
  private readonly idle: Connection[][] = [];

  /**
   * The dialect that all sinks of this target share. For a server, it reuses idle connections. Connections to a
   * database file are not kept, because they lock other processes out, but the shared dialect gives its sinks one
   * instance.
   */
  through(target: string, dialect: Dialect): Dialect {
    if (!this.dialects.has(target))
      this.dialects.set(target, dialect.supportsConcurrentWriters ? this.withReuse(dialect) : dialect);
    return this.dialects.get(target)!;
  }

  async close(): Promise<void> {
    await Promise.all(this.idle.flatMap((list) => list.splice(0)).map((connection) => connection.close()));
  }

  private withReuse(dialect: Dialect): Dialect {
    const idle: Connection[] = [];
    this.idle.push(idle);
    return {
      ...dialect,
      keep(connection) {
        idle.push(connection);
      },
      async connect(notify) {
        while (idle.length > 0) {
          const connection = idle.pop()!;
          // The server may have restarted, or ended a session that was idle for long.
          if (await connection.query('SELECT 1').catch(() => false)) return connection;
          await connection.close();
        }
        return dialect.connect(notify);
      },
    };
  }
}
