import { addCounts, addRows, noCounts } from '../core/batch.js';
import type { EtlError } from '../core/errors.js';
import type { Input } from '../sources/input.js';
import { noTargetCounts, type Progress, type Summary, type TargetCounts } from './load-request.js';
import type { PipelineRun } from './pipeline-run.js';

/** A load that did not finish. `summary` counts what the load committed before the error. */
export type LoadError = EtlError & { summary?: Summary };

export function progressOf(runs: PipelineRun[], inputs: Input[]): Progress {
  const ofRuns = runs.map((run) => run.progress);
  const total = inputs.reduce((sum, { size = NaN }) => sum + size, 0);
  return {
    source: ofRuns.find(({ source }) => source !== undefined)?.source ?? '',
    bytes: ofRuns.reduce((sum, { bytes }) => sum + bytes, 0),
    totalBytes: Number.isNaN(total) ? undefined : total,
    records: summarise(runs, 0).read,
  };
}

export function summarise(runs: Pick<PipelineRun, 'writers' | 'corruptFiles'>[], started: number): Summary {
  const writers = runs.flatMap((run) => run.writers);
  const corruptFiles = runs.flatMap((run) => run.corruptFiles);
  const setAside =
    corruptFiles.length > 0 || writers.some(({ totals, inherited }) => totals.rejected + inherited.rejected > 0);
  const seconds = Math.round(performance.now() - started) / 1000;
  const counts = writers.map(({ sink, totals, rejectsIn }) => ({ target: sink.label, ...totals, rejectsIn }));
  return summaryOf(counts, { seconds, corruptFiles, setAside });
}

/** Makes a summary from the counts of several runs or loads, which it adds up by target. */
export function summaryOf(all: Summary['targets'], rest: Omit<Summary, keyof TargetCounts | 'targets'>): Summary {
  const targets = [...new Set(all.map(({ target }) => target))].map((target) => {
    const counts = all.filter((each) => each.target === target);
    const rejectsIn = counts.find(({ rejected }) => rejected > 0)?.rejectsIn;
    return {
      target,
      ...counts.reduce(addCounts, noCounts()),
      resumed: counts.reduce((sum, { resumed }) => sum + resumed, 0),
      tables: addRows(...counts.map(({ tables }) => tables)),
      ...(rejectsIn && { rejectsIn }),
    };
  });
  const busiest = targets.toSorted((a, b) => b.read - a.read || b.rejected - a.rejected)[0];
  const { target, rejectsIn, ...totals } = busiest ?? { target: '', ...noTargetCounts() };
  return { ...totals, ...rest, targets };
}
