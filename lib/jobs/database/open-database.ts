import { dialectFor } from '../../db/registry.js';
import type { JobContext } from '../context.js';
import { AttachedDatabase } from './attached.js';
import type { JobDatabase } from './database.js';

/** Throws for a target that is written wrongly, but does not connect yet. */
export async function openDatabase(target: string, context: JobContext): Promise<JobDatabase> {
  const dialect = await dialectFor(target);
  if (dialect.attachable) return new AttachedDatabase(target, context);
  return new (await import('./server.js')).ServerDatabase(dialect, context);
}
