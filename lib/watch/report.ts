/** Reports results and errors to the log, the metrics and the status page. */
import { type EtlError, formatCount } from '../core/errors.js';
import type { Log } from '../telemetry/logger.js';
import { countError, measure } from '../telemetry/metrics.js';
import type { Activity, FileOutcome } from './activity.js';
import type { TaskResult } from './dispatcher.js';

export function reportError(log: Log, error: EtlError, fields: Record<string, unknown> = {}): void {
  countError(error);
  log('error', error.message, { ...fields, code: error.code, hint: error.hint });
}

/** A `partial` result is for lines that were appended to a followed file, and does not count as a file. */
export function reportResult(log: Log, activity: Activity, file: string, result: TaskResult, partial = false): void {
  const { counts, error, skipped } = result;
  const seconds = Math.round(result.seconds * 1000) / 1000;
  const outcome = outcomeOf(result);
  const fields = { file, outcome, ...counts, seconds };
  if (error) reportError(log, error, fields);
  else if (skipped) log(partial ? 'debug' : 'info', `${file} is loaded already.`, fields);
  else {
    const rejected = counts.rejected > 0 ? `, of which ${formatCount(counts.rejected)} rejected` : '';
    const records = `${formatCount(counts.read)} record${counts.read === 1 ? '' : 's'}`;
    log(partial ? 'debug' : 'info', `Loaded ${file}: ${records}${rejected}.`, fields);
  }
  if (!error) measure('lastSuccess', Date.now() / 1000);
  if (!partial) measure('files', 1, { outcome });
  if (!partial || error || counts.read > 0) {
    activity.finished({ name: file, outcome, counts, seconds, time: Date.now(), error: error?.reason }, partial);
  }
}

function outcomeOf({ error, skipped }: TaskResult): FileOutcome {
  if (error) return 'failed';
  return skipped ? 'skipped' : 'loaded';
}
