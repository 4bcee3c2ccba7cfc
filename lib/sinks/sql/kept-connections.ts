import type { Connection, Dialect } from './dialect.js';

/** Keeps the sessions of sinks that have closed, for the next sink on the same server. */
export class KeptConnections {
  private readonly dialects = new Map<string, Dialect>();
  private readonly idle: Connection[][] = [];

  /** A file's dialect stays as it is: an open connection would keep other processes out of the file. */
  through(target: string, dialect: Dialect): Dialect {
    if (!dialect.server) return dialect;
    if (!this.dialects.has(target)) this.dialects.set(target, this.keeping(dialect));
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
