import type { QueueLoader } from '../cluster/submit/queue-loader.js';
import type { QueueFlags } from './options/queue.js';

/** Returns undefined without `--queue`, and then does not import BullMQ. */
export async function queueLoaderFor({ queue, rangeSize, anyOrder }: QueueFlags): Promise<QueueLoader | undefined> {
  if (queue === undefined) return undefined;
  const { QueueLoader } = await import('../cluster/submit/queue-loader.js');
  return new QueueLoader({ queue, rangeSize, anyOrder });
}
