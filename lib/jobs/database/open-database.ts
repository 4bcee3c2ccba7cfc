import type { JobContext } from '../context.js';
import type { Database } from './database.js';

/** Each driver is imported only when it is needed. */
export async function openDatabase(target: string, context: JobContext): Promise<Database> {
  if (/^(?!\w+:\/\/).+\.duckdb$/.test(target))
    return new (await import('./attached.js')).AttachedDatabase(target, context);
  return (await import('./server.js')).ServerDatabase.open(target, context);
}
