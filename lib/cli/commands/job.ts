import { text } from 'node:stream/consumers';
import { formatCount } from '../../core/errors.js';
import type { JobSummary } from '../../jobs/context.js';
import type { QueryResult } from '../../jobs/query.js';
import type { SessionOptions } from '../../jobs/session.js';
import { print } from '../../sinks/standard-output.js';
import { RejectLog } from '../../telemetry/reject-log.js';
import { formatDuration, formatTable, jsonLine, safeJson } from '../../telemetry/text.js';
import { ExitStatus } from '../exit-status.js';
import type { JobFlags } from './job-options.js';
import { withMetrics } from '../options/metrics.js';
import { printLines, say } from '../output.js';
import { onStopSignal } from '../signals.js';

const PAGE_ROWS = 10_000;

export async function jobCommand(file: string, flags: JobFlags): Promise<ExitStatus> {
  const { runJob } = await import('../../jobs/job.js');
  const summary = await runReported(flags, (options) => runJob(file, { ...options, variables: flags.define }));
  if (!flags.explain && flags.json) await print([jsonLine(summary)]);
  else if (!flags.explain)
    for (const line of [...describe(summary), `Done in ${formatDuration(summary.seconds)}.`]) say(line);
  return statusOf(summary);
}

export async function sqlCommand(query: string, flags: JobFlags): Promise<ExitStatus> {
  const { runSql } = await import('../../jobs/query.js');
  const sql = query === '-' ? await text(process.stdin) : query;
  const show = (result: QueryResult): Promise<void> => print(flags.json ? jsonLines(result) : tableLines(result));
  const summary = await runReported(flags, (options) => runSql(sql, show, options));
  for (const line of describe(summary)) say(line);
  return statusOf(summary);
}

async function runReported(
  flags: JobFlags,
  work: (options: SessionOptions) => Promise<JobSummary>,
): Promise<JobSummary> {
  const rejects = new RejectLog((...lines) => lines.forEach(say));
  const plan: string[] = [];
  const stop = new AbortController();
  const unlisten = onStopSignal(() => stop.abort());
  try {
    const onPlan = flags.explain ? (lines: string[]): void => void plan.push(...lines) : undefined;
    const options: SessionOptions = {
      ...flags,
      signal: stop.signal,
      onNotice: say,
      onReject: (reject) => rejects.add(reject),
      onPlan,
    };
    return await withMetrics(flags, () => work(options));
  } finally {
    unlisten();
    rejects.summarise(1);
    if (plan.length > 0) await printLines(plan);
  }
}

function describe({ outputs, rejected, malformed, corruptFiles }: JobSummary): string[] {
  const counted = (count: number, noun: string): string => `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
  return [
    ...outputs.map(
      ({ name, rows, files }) =>
        `${name}: ${counted(rows, 'row')} written${files === undefined ? '' : `, in ${counted(files, 'file')}`}.`,
    ),
    ...(malformed > 0 ? [`Kept ${counted(malformed, 'malformed record')}, with NULL for what could not be read.`] : []),
    ...(rejected > 0 ? [`Left out ${counted(rejected, 'malformed record')}.`] : []),
    ...(corruptFiles.length > 0 ? [`Corrupt, and read only in part: ${corruptFiles.join(', ')}.`] : []),
  ];
}

function statusOf({ rejected, corruptFiles }: JobSummary): ExitStatus {
  return rejected + corruptFiles.length > 0 ? ExitStatus.SetAside : ExitStatus.Done;
}

async function* jsonLines(result: QueryResult): AsyncGenerator<string> {
  for await (const rows of result.json()) yield rows.map((row) => `${safeJson(row)}\n`).join('');
}

/** Each batch is aligned by itself, so that a result of any size can be shown. */
async function* tableLines({ columns, texts }: QueryResult): AsyncGenerator<string> {
  let page: string[][] = [];
  let isFirst = true;
  const flush = (): string => {
    const lines = formatTable([columns, ...page]).slice(isFirst ? 0 : 1);
    [page, isFirst] = [[], false];
    return lines.map((line) => `${line}\n`).join('');
  };
  for await (const rows of texts()) {
    if (page.push(...rows.map((row) => row.map((cell) => cell ?? 'NULL'))) >= PAGE_ROWS) yield flush();
  }
  yield flush();
}
