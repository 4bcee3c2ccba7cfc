/** What `load`, `extract` and `rejects replay` show while they run and when they end. */
import { formatCount } from '../core/errors.js';
import type { LoadError, LoadRequest, Summary, TargetCounts } from '../engine/index.js';
import { measure } from '../telemetry/metrics.js';
import { RejectLog } from '../telemetry/reject-log.js';
import { formatDuration, formatTable } from '../telemetry/text.js';
import { ExitStatus } from './exit-status.js';
import { type LoadFlags, toLoadOptions } from './options/load-flags.js';
import { openConsole, printJson } from './output.js';
import { onStopSignal } from './signals.js';
import { withMetrics } from './with-metrics.js';

type Work = (options: Omit<LoadRequest, 'inputs'>) => Promise<Summary>;

/** Runs a load with progress, messages, metrics, signal handling and a summary. */
export function reportLoad(flags: LoadFlags, work: Work): Promise<ExitStatus> {
  return withMetrics(flags, () => runOnConsole(flags, work));
}

async function runOnConsole(flags: LoadFlags, work: Work): Promise<ExitStatus> {
  const console = openConsole();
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
      onResume: () => console.skipping(),
      onInput(_, outcome) {
        if (outcome === 'skipped') console.skipping();
        measure('files', 1, { outcome });
      },
    });
    rejects.summarise(summary.targets.length);
    // Even without lines, `say` clears the progress bar.
    console.say(...(flags.json ? [] : describeSummary(summary)));
    if (flags.json) await printJson(summary);
    return summary.setAside ? ExitStatus.DoneWithRejects : ExitStatus.Done;
  } catch (error) {
    const targets = targetsToReport(error as LoadError);
    if (targets) rejects.summarise(targets.length);
    console.say(...(targets ?? []).map((counts) => `Committed to ${counts.target}: ${describeCounts(counts)}.`));
    throw error;
  } finally {
    unlisten();
  }
}

/** What a failed load had committed. Returns undefined if the load never reached a record, or must end quietly. */
function targetsToReport({ summary, code, kind }: LoadError): Summary['targets'] | undefined {
  if (!summary || code === 'ETL_OUTPUT_CLOSED') return undefined;
  return summary.read > 0 || kind === 'record' || code === 'ETL_STOPPED' ? summary.targets : undefined;
}

function describeSummary({ targets, seconds, corruptFiles, setAside }: Summary): string[] {
  const lines = targets.flatMap((counts) => {
    const rows = Object.entries(counts.tables).map(([table, count]) => [table, formatCount(count)]);
    const tables = counts.read > 0 ? formatTable([['table', 'rows written'], ...rows]).map((line) => `  ${line}`) : [];
    const whereabouts = counts.rejectsIn ? `are in ${counts.rejectsIn}` : 'were not kept';
    const note = counts.rejected > 0 ? [`The rejected records ${whereabouts}.`] : [];
    return [`${counts.target}: ${describeCounts(counts)}, in ${formatDuration(seconds)}.`, ...tables, ...note];
  });
  if (corruptFiles.length > 0) return [...lines, `Corrupt, and read only in part: ${corruptFiles.join(', ')}.`];
  const onlyEarlierRunsRejected = setAside && targets.every(({ rejected }) => rejected === 0);
  if (onlyEarlierRunsRejected) lines.push('The earlier runs rejected records. See: etl-stream rejects list');
  return lines;
}

function describeCounts({ read, resumed, loaded, duplicates, filtered, rejected }: TargetCounts): string {
  const parts = Object.entries({ loaded, duplicates, filtered, rejected })
    .filter(([name, count]) => count > 0 || name === 'loaded')
    .map(([name, count]) => `${formatCount(count)} ${count === 1 ? name.replace(/s$/, '') : name}`);
  const earlier = resumed > 0 ? `, after ${formatCount(resumed)} from earlier runs` : '';
  return `${formatCount(read)} record${read === 1 ? '' : 's'} read (${parts.join(', ')})${earlier}`;
}
