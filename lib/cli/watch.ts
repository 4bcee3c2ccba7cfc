import { Loader } from '../engine/loader.js';
import { Daemon } from '../inbox/daemon.js';
import { asEtlError } from '../inbox/dispatcher.js';
import { Inbox } from '../inbox/inbox.js';
import type { LoadFile, WatchOptions } from '../inbox/options.js';
import { statusPage } from '../inbox/status-page.js';
import { type Log, type LogOptions, openLog } from '../telemetry/logger.js';
import { ExitStatus } from './exit-status.js';
import { type LoadFlags, toLoadOptions } from './load-options.js';
import { withMetrics } from './metrics-options.js';
import { queueLoaderFor, type QueueFlags } from './queue-options.js';

type InboxFlags = Pick<
  WatchOptions,
  'settle' | 'marker' | 'after' | 'concurrency' | 'follow' | 'interval' | 'schedule' | 'once'
>;

export interface WatchFlags extends LoadFlags, InboxFlags, QueueFlags, LogOptions {
  rules?: string;
  drainSeconds: number;
}

export async function watchCommand(place: string, flags: WatchFlags): Promise<ExitStatus> {
  const log = await openLog(process.stderr, flags);
  const loader = new Loader();
  const queued = await queueLoaderFor(flags);
  const loadFile: LoadFile = (options, how) => queued?.load(options) ?? loader.load(options, how);
  const { drain, stop, unlisten } = listenForSignals(flags.drainSeconds, log);
  let inbox;
  try {
    const shared = toLoadOptions(flags);
    const rules =
      flags.rules === undefined
        ? [{ matches: (): boolean => true, route: shared }]
        : await (await import('../inbox/rules.js')).readRules(flags.rules, shared);
    for (const { route } of rules) await queued?.check({ ...route, inputs: [] });
    const retrySeconds = flags.retrySeconds ?? (flags.once ? 120 : Infinity);
    inbox = await Inbox.open(place, flags.follow);
    const daemon = new Daemon(inbox, { ...flags, rules, retrySeconds, log, drain, stop }, loader, loadFile);
    await withMetrics(flags, () => daemon.run(), {
      command: 'watch',
      say: (message) => log('info', message),
      unready: () => daemon.unready,
      refresh: () => daemon.measureBacklog(),
      pages: { '/': () => statusPage(daemon) },
    });

    const { totals, setAside } = daemon.activity;
    log('info', 'Ended.', totals);
    if (flags.json) process.stdout.write(`${JSON.stringify(totals)}\n`);
    if (!flags.once) return ExitStatus.Done;
    return drain.aborted ? ExitStatus.Failed : setAside ? ExitStatus.SetAside : ExitStatus.Done;
  } catch (thrown) {
    const { code, kind, message, hint } = asEtlError(thrown);
    if (code === 'ETL_OUTPUT_CLOSED') return ExitStatus.Done;
    log('error', message, { code, hint });
    return kind === 'config' ? ExitStatus.Usage : ExitStatus.Failed;
  } finally {
    await Promise.all([loader.close(), queued?.close(), inbox?.store.close()]);
    unlisten();
  }
}

/** The handlers go with the first signal, so a second one ends the process at once. That is safe too. */
function listenForSignals(seconds: number, log: Log): Pick<WatchOptions, 'drain' | 'stop'> & { unlisten(): void } {
  const [drain, stop] = [new AbortController(), new AbortController()];
  const unlisten = (): void => void process.off('SIGINT', onSignal).off('SIGTERM', onSignal);
  const onSignal = (signal: string): void => {
    unlisten();
    log('info', `Stopping at ${signal}. The files in progress have ${seconds} s to finish.`);
    drain.abort();
    setTimeout(() => stop.abort(), seconds * 1000).unref();
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  return { drain: drain.signal, stop: stop.signal, unlisten };
}
