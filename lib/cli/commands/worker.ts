import { work, type WorkerOptions } from '../../cluster/worker/worker.js';
import { type LogOptions, openLog } from '../../telemetry/logger.js';
import { type MetricsFlags, withMetrics } from '../options/metrics.js';
import { onStopSignal } from '../signals.js';

export interface WorkerFlags
  extends Pick<WorkerOptions, 'queue' | 'workers' | 'stallSeconds'>, MetricsFlags, LogOptions {}

export async function workerCommand(flags: WorkerFlags): Promise<void> {
  const log = await openLog(process.stderr, flags);
  const say = (message: string): void => log('info', message);
  const stop = new AbortController();
  let isReady = false;
  const unlisten = onStopSignal(() => {
    say('Stopping after the batch in flight.');
    stop.abort();
  });
  const unready = (): string | undefined =>
    stop.signal.aborted ? 'stopping' : isReady ? undefined : 'Redis cannot be reached';
  const onReady = (ready: boolean): void => void (isReady = ready);
  await withMetrics(flags, () => work({ ...flags, signal: stop.signal, log, onReady }), { say, unready }).finally(
    unlisten,
  );
}
