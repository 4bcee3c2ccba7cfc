import pLimit from 'p-limit';
import { type Observer, type Progress, type Summary, summaryOf } from '../../engine/index.js';
import type { Broker } from '../broker.js';
import type { LoadJob, LoadOutcome } from '../protocol.js';
import { Submission } from './submission.js';

/** Submits each input as a load of its own, as many at a time as there are workers. After a failure, no more start. */
export async function submitInParallel(
  broker: Broker,
  job: LoadJob,
  observer: Observer & { signal?: AbortSignal },
): Promise<LoadOutcome> {
  const totalBytes = job.inputs.reduce((sum, { size = NaN }) => sum + size, 0);
  const underWay = new Map<unknown, Progress>();
  const done = { bytes: 0, records: 0 };
  const report = (source: string): void => {
    const sum = (name: keyof typeof done): number =>
      [...underWay.values()].reduce((total, progress) => total + progress[name], done[name]);
    observer.onProgress?.({
      source,
      bytes: sum('bytes'),
      records: sum('records'),
      totalBytes: totalBytes || undefined,
    });
  };

  const summaries: Summary[] = [];
  const limit = pLimit(1);
  let firstFailure: LoadOutcome | { error: unknown } | undefined;
  await limit.map(job.inputs, async (input) => {
    if (firstFailure) return;
    const onProgress = (progress: Progress): void => {
      underWay.set(input, progress);
      report(input.name);
    };
    try {
      if (broker.isUp) limit.concurrency = Math.max(1, await broker.countWorkers());
      const outcome = await new Submission(broker, { ...job, inputs: [input] }, { ...observer, onProgress }).run();
      if (outcome.summary) summaries.push(outcome.summary);
      if (outcome.failure) firstFailure ??= outcome;
      done.bytes += input.size ?? 0;
      done.records += outcome.summary?.read ?? 0;
    } catch (error) {
      firstFailure ??= { error };
    }
    underWay.delete(input);
  });
  if (firstFailure && 'error' in firstFailure) throw firstFailure.error;
  const counts = summaries.flatMap(({ targets }) => targets);
  const corruptFiles = summaries.flatMap((summary) => summary.corruptFiles);
  const setAside = summaries.some((summary) => summary.setAside);
  return { ...firstFailure, summary: summaryOf(counts, { seconds: 0, corruptFiles, setAside }) };
}
