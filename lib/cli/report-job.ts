/** What `job` and `sql` show while they run and when they end. */
import { formatCount } from '../core/errors.js';
import type { JobSummary } from '../jobs/context.js';
import type { JobRunOptions } from '../jobs/job-run-options.js';
import { RejectLog } from '../telemetry/reject-log.js';
import { ExitStatus } from './exit-status.js';
import type { JobRunFlags } from './options/job-run.js';
import { printLines, say } from './output.js';
import { onStopSignal } from './signals.js';
import { withMetrics } from './with-metrics.js';

/** Runs a job or a query with messages, metrics and signal handling. With `--explain`, it prints the plan. */
export async function reportJob(
  flags: JobRunFlags,
  work: (options: JobRunOptions) => Promise<JobSummary>,
): Promise<JobSummary> {
  const rejects = new RejectLog(say);
  const plan: string[] = [];
  const addToPlan = (lines: string[]): void => {
    plan.push(...lines);
  };
  const stop = new AbortController();
  const unlisten = onStopSignal(() => stop.abort());
  try {
    const options: JobRunOptions = {
      ...flags,
      signal: stop.signal,
      onNotice: say,
      onReject: (reject) => rejects.add(reject),
      onPlan: flags.explain ? addToPlan : undefined,
    };
    return await withMetrics(flags, () => work(options));
  } finally {
    unlisten();
    rejects.summarise(1);
    if (plan.length > 0) await printLines(plan);
  }
}

export function describeJob({ outputs, rejected, malformed, corruptFiles }: JobSummary): string[] {
  const counted = (count: number, noun: string): string => `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
  const lines = outputs.map(({ name, rows, files }) => {
    const inFiles = files === undefined ? '' : `, in ${counted(files, 'file')}`;
    return `${name}: ${counted(rows, 'row')} written${inFiles}.`;
  });
  if (malformed > 0)
    lines.push(`Kept ${counted(malformed, 'malformed record')}, with NULL for what could not be read.`);
  if (rejected > 0) lines.push(`Left out ${counted(rejected, 'malformed record')}.`);
  if (corruptFiles.length > 0) lines.push(`Corrupt, and read only in part: ${corruptFiles.join(', ')}.`);
  return lines;
}

export function exitStatusOfJob({ rejected, corruptFiles }: JobSummary): ExitStatus {
  return rejected > 0 || corruptFiles.length > 0 ? ExitStatus.DoneWithRejects : ExitStatus.Done;
}
