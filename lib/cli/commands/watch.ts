import { asEtlError } from '../../core/errors.js';
import { Engine } from '../../engine/index.js';
import { print } from '../../sinks/standard-output.js';
import { type LogOptions, openLog } from '../../telemetry/logger.js';
import { jsonLine } from '../../telemetry/text.js';
import { Daemon } from '../../watch/daemon.js';
import { Inbox } from '../../watch/inbox.js';
import type { LoadFile, WatchOptions } from '../../watch/options.js';
import { statusPage } from '../../watch/status-page.js';
import { ExitStatus } from '../exit-status.js';
import { type LoadFlags, toLoadOptions } from './load-options.js';
import { withMetrics } from '../options/metrics.js';
import { type QueueFlags, queueLoaderFor } from '../options/queue.js';
import { onStopSignal } from '../signals.js';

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
  const engine = new Engine();
  const queued = await queueLoaderFor(flags);
  const loadFile: LoadFile = (options, how) => queued?.load(options) ?? engine.load(options, how);
  const [drain, stop] = [new AbortController(), new AbortController()];
  const unlisten = onStopSignal((signal) => {
    log('info', `Stopping at ${signal}. The files in progress have ${flags.drainSeconds} s to finish.`);
    drain.abort();
    setTimeout(() => stop.abort(), flags.drainSeconds * 1000).unref();
  });
  let inbox;
  try {
    const shared = toLoadOptions(flags);
    const rules =
      flags.rules === undefined
        ? [{ matches: (): boolean => true, route: shared }]
        : await (await import('../../watch/rules.js')).readRules(flags.rules, shared);
    for (const { route } of rules) await queued?.check({ ...route, inputs: [] });
    const retrySeconds = flags.retrySeconds ?? (flags.once ? 120 : Infinity);
    inbox = await Inbox.open(place, flags.follow);
    const options = { ...flags, rules, retrySeconds, log, drain: drain.signal, stop: stop.signal };
    const daemon = new Daemon(inbox, options, engine, loadFile);
    await withMetrics(flags, () => daemon.run(), {
      command: 'watch',
      say: (message) => log('info', message),
      unready: () => daemon.unready,
      refresh: () => daemon.measureBacklog(),
      pages: { '/': () => statusPage(daemon) },
    });

    const { totals, setAside } = daemon.activity;
    log('info', 'Ended.', totals);
    if (flags.json) await print([jsonLine(totals)]);
    if (!flags.once) return ExitStatus.Done;
    return drain.signal.aborted ? ExitStatus.Failed : setAside ? ExitStatus.SetAside : ExitStatus.Done;
  } catch (thrown) {
    const { code, kind, message, hint } = asEtlError(thrown);
    if (code === 'ETL_OUTPUT_CLOSED') return ExitStatus.Done;
    log('error', message, { code, hint });
    return kind === 'config' ? ExitStatus.Usage : ExitStatus.Failed;
  } finally {
    await Promise.all([engine.close(), queued?.close(), inbox?.store.close()]);
    unlisten();
  }
}
