import { work, type WorkerOptions } from '../cluster/worker.js';
import { type MetricsFlags, withMetrics } from './metrics-options.js';
import { say } from './output.js';

export interface WorkerFlags extends Pick<WorkerOptions, 'queue' | 'workers' | 'stallSeconds'>, MetricsFlags {}

export async function workerCommand(flags: WorkerFlags): Promise<void> {
  const stop = new AbortController();
  let isReady = false;
  // The handlers go with the first signal, so a second one ends the process at once. That is safe too.
  const unlisten = (): void => void process.off('SIGINT', onSignal).off('SIGTERM', onSignal);
  const onSignal = (): void => {
    unlisten();
    say('Stopping after the batch in flight.');
    stop.abort();
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  const unready = (): string | undefined =>
    stop.signal.aborted ? 'stopping' : isReady ? undefined : 'Redis cannot be reached';
  const onReady = (ready: boolean): void => void (isReady = ready);
  await withMetrics(flags, () => work({ ...flags, signal: stop.signal, onNotice: say, onReady }), { unready }).finally(
    unlisten,
  );
}
