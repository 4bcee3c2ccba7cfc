import { isatty } from 'node:tty';
import { setFlagsFromString } from 'node:v8';
import { EtlError, formatCount } from '../../core/errors.js';
import { load, type LoadError, type LoadRequest, type Summary, type TargetCounts } from '../../engine/index.js';
import { print } from '../../sinks/standard-output.js';
import { measure } from '../../telemetry/metrics.js';
import { Console } from '../../telemetry/progress.js';
import { RejectLog } from '../../telemetry/reject-log.js';
import { formatDuration, formatTable, jsonLine } from '../../telemetry/text.js';
import { ExitStatus } from '../exit-status.js';
import { type LoadFlags, toLoadOptions } from './load-options.js';
import { withMetrics } from '../options/metrics.js';
import { type QueueFlags, queueLoaderFor } from '../options/queue.js';
import { onStopSignal } from '../signals.js';

export function loadCommand(paths: string[], flags: LoadFlags & QueueFlags): Promise<ExitStatus> {
  // V8 would let garbage pile up to several times the live heap, which a merge turns into 50 MB more.
  setFlagsFromString('--heap-growing-percent=25');
  return runReported(flags, async (options) => {
    const whole = { ...options, inputs: inputsOf(paths) };
    const queued = await queueLoaderFor(flags);
    return queued ? queued.load(whole).finally(() => queued.close()) : load(whole);
  });
}

export function inputsOf(paths: string[]): LoadRequest['inputs'] {
  if (paths.length === 0 && isatty(0)) {
    throw new EtlError('ETL_USAGE', 'no input is given.', { hint: 'Name a file or pipe one in; --help has examples.' });
  }
  return paths.length > 0 ? paths : ['-'];
}

type Work = (options: Omit<LoadRequest, 'inputs'>) => Promise<Summary>;

/** Runs a load with progress, messages, metrics, signal handling and a summary. */
export function runReported(flags: LoadFlags, work: Work): Promise<ExitStatus> {
  return withMetrics(flags, () => report(flags, work));
}

async function report(flags: LoadFlags, work: Work): Promise<ExitStatus> {
  const console = new Console(process.stderr);
  const rejects = new RejectLog((...lines) => console.say(...lines));
  const stop = new AbortController();
  const unlisten = onStopSignal(() => {
    console.say('Stopping after the batch in flight.');
    stop.abort();
  });

  try {
    const summary = await work({
      ...toLoadOptions(flags),
      signal: stop.signal,
      onProgress: (progress) => console.progress(progress),
      onNotice: (message) => console.say(message),
      onReject: (reject) => rejects.add(reject),
      onInput: (_, outcome) => measure('files', 1, { outcome }),
    });
    rejects.summarise(summary.targets.length);
    console.say(...(flags.json ? [] : describe(summary)));
    if (flags.json) await print([jsonLine(summary)]);
    return summary.setAside ? ExitStatus.SetAside : ExitStatus.Done;
  } catch (error) {
    const { summary, code, kind } = error as LoadError;
    const telling =
      summary && code !== 'ETL_OUTPUT_CLOSED' && (summary.read > 0 || kind === 'record' || code === 'ETL_STOPPED');
    if (telling) rejects.summarise(summary.targets.length);
    console.say(
      ...(telling ? summary.targets.map((tally) => `Committed to ${tally.target}: ${describeCounts(tally)}.`) : []),
    );
    throw error;
  } finally {
    unlisten();
  }
}

function describe({ targets, seconds, corruptFiles, setAside }: Summary): string[] {
  const lines = targets.flatMap((tally) => {
    const rows = Object.entries(tally.tables).map(([table, count]) => [table, formatCount(count)]);
    const tables = tally.read > 0 ? formatTable([['table', 'rows written'], ...rows]).map((line) => `  ${line}`) : [];
    const status = tally.rejectsIn ? `are in ${tally.rejectsIn}` : 'were not kept';
    const note = tally.rejected > 0 ? [`The rejected records ${status}.`] : [];
    return [`${tally.target}: ${describeCounts(tally)}, in ${formatDuration(seconds)}.`, ...tables, ...note];
  });
  if (corruptFiles.length > 0) return [...lines, `Corrupt, and read only in part: ${corruptFiles.join(', ')}.`];
  const isInherited = setAside && targets.every(({ rejected }) => rejected === 0);
  return isInherited ? [...lines, 'The earlier runs rejected records. See: etl-stream rejects list'] : lines;
}

function describeCounts({ read, resumed, loaded, duplicates, filtered, rejected }: TargetCounts): string {
  const parts = Object.entries({ loaded, duplicates, filtered, rejected })
    .filter(([name, count]) => count > 0 || name === 'loaded')
    .map(([name, count]) => `${formatCount(count)} ${count === 1 ? name.replace(/s$/, '') : name}`);
  const earlier = resumed > 0 ? `, after ${formatCount(resumed)} from earlier runs` : '';
  return `${formatCount(read)} record${read === 1 ? '' : 's'} read (${parts.join(', ')})${earlier}`;
}
