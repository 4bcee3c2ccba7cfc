import { text } from 'node:stream/consumers';
import { type QueryResult, runSql } from '../../jobs/run-sql.js';
import { formatTable, safeJson } from '../../telemetry/text.js';
import type { ExitStatus } from '../exit-status.js';
import type { JobRunFlags } from '../options/job-run.js';
import { print, say } from '../output.js';
import { describeJob, exitStatusOfJob, reportJob } from '../report-job.js';

const PAGE_ROWS = 10_000;

export async function sqlCommand(query: string, flags: JobRunFlags): Promise<ExitStatus> {
  const sql = query === '-' ? await text(process.stdin) : query;
  const show = (result: QueryResult): Promise<void> => print(flags.json ? jsonLines(result) : tableLines(result));
  const summary = await reportJob(flags, (options) => runSql(sql, show, options));
  say(...describeJob(summary));
  return exitStatusOfJob(summary);
}

async function* jsonLines(result: QueryResult): AsyncGenerator<string> {
  for await (const rows of result.json()) yield rows.map((row) => `${safeJson(row)}\n`).join('');
}

/** The columns are aligned one page at a time, so that a result of any size can be shown. */
async function* tableLines({ columns, texts }: QueryResult): AsyncGenerator<string> {
  let page: string[][] = [];
  let isFirstPage = true;
  const flush = (): string => {
    const lines = formatTable([columns, ...page]).slice(isFirstPage ? 0 : 1);
    page = [];
    isFirstPage = false;
    return lines.map((line) => `${line}\n`).join('');
  };
  for await (const rows of texts()) {
    page.push(...rows.map((row) => row.map((cell) => cell ?? 'NULL')));
    if (page.length >= PAGE_ROWS) yield flush();
  }
  yield flush();
}
