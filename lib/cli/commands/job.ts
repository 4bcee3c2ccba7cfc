import { runJob } from '../../jobs/job.js';
import { formatDuration } from '../../telemetry/text.js';
import type { ExitStatus } from '../exit-status.js';
import { printJson, say } from '../output.js';
import { describeJob, exitStatusOfJob, reportJob } from '../report-job.js';
import type { JobFlags } from './job-options.js';

export async function jobCommand(file: string, flags: JobFlags): Promise<ExitStatus> {
  const summary = await reportJob(flags, (options) => runJob(file, { ...options, variables: flags.define }));
  if (flags.explain) return exitStatusOfJob(summary);
  if (flags.json) await printJson(summary);
  else say(...describeJob(summary), `Done in ${formatDuration(summary.seconds)}.`);
  return exitStatusOfJob(summary);
}
