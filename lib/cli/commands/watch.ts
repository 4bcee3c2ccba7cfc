import { OPTIONS } from '../../config/options.js';
import { asEtlError } from '../../core/errors.js';
import { Engine } from '../../engine/index.js';
import type { LogOptions } from '../../telemetry/logger.js';
import { Daemon } from '../../watch/daemon.js';
import { Inbox } from '../../watch/inbox.js';
import type { LoadFile, WatchOptions } from '../../watch/options.js';
import { statusPage } from '../../watch/status-page.js';
import { ExitStatus } from '../exit-status.js';
import { queueLoaderFor } from '../open-queue.js';
import { type LoadFlags, toLoadOptions } from '../options/load-flags.js';
import type { QueueFlags } from '../options/queue.js';
import { openServiceLog, printJson } from '../output.js';
import { onStopSignal } from '../signals.js';
import { withMetrics } from '../with-metrics.js';

type InboxFlags = Pick<
  WatchOptions,
  'settle' | 'marker' | 'after' | 'concurrency' | 'follow' | 'interval' | 'schedule' | 'once'
>;

export interface WatchFlags extends LoadFlags, InboxFlags, QueueFlags, LogOptions {
  rules?: string;
  drainSeconds: number;
}

export async function watchCommand(location: string, flags: WatchFlags): Promise<ExitStatus> {
  const log = await openServiceLog(flags);
  const engine = new Engine();
  const queueLoader = await queueLoaderFor(flags);
  const loadFile: LoadFile = (options, hooks) => queueLoader?.load(options) ?? engine.load(options, hooks);
  const drain = new AbortController();
  const stop = new AbortController();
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
    for (const { route } of rules) await queueLoader?.check({ ...route, inputs: [] });
    const retrySeconds = flags.retrySeconds ?? (flags.once ? OPTIONS.retrySeconds.default : Infinity);
    inbox = await Inbox.open(location, flags.follow);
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
    if (flags.json) await printJson(totals);
    if (!flags.once) return ExitStatus.Done;
    if (drain.signal.aborted) return ExitStatus.Failed;
    return setAside ? ExitStatus.DoneWithRejects : ExitStatus.Done;
  } catch (thrown) {
    const { code, kind, message, hint } = asEtlError(thrown);
    if (code === 'ETL_OUTPUT_CLOSED') return ExitStatus.Done;
    log('error', message, { code, hint });
    return kind === 'config' ? ExitStatus.Usage : ExitStatus.Failed;
  } finally {
    await Promise.all([engine.close(), queueLoader?.close(), inbox?.store.close()]);
    unlisten();
  }
}
