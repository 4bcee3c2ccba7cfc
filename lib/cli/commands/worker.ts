import { work, type WorkerOptions } from '../../cluster/worker/worker.js';
import type { LogOptions } from '../../telemetry/logger.js';
import type { MetricsFlags } from '../options/metrics.js';
import { openServiceLog } from '../output.js';
import { onStopSignal } from '../signals.js';
import { withMetrics } from '../with-metrics.js';

export interface WorkerFlags
  extends Pick<WorkerOptions, 'queue' | 'workers' | 'stallSeconds'>, MetricsFlags, LogOptions {}

export async function workerCommand(flags: WorkerFlags): Promise<void> {
  const log = await openServiceLog(flags);
  const say = (message: string): void => log('info', message);
  const stop = new AbortController();
  const unlisten = onStopSignal(() => {
    say('Stopping after the batch in flight.');
    stop.abort();
  });
  let isReady = false;
  const onReady = (ready: boolean): void => {
    isReady = ready;
  };
  const unready = (): string | undefined => {
    if (stop.signal.aborted) return 'stopping';
    return isReady ? undefined : 'Redis cannot be reached';
  };
  try {
    await withMetrics(flags, () => work({ ...flags, signal: stop.signal, log, onReady }), { say, unready });
  } finally {
    unlisten();
  }
}
