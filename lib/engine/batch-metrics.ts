import { type Batch, type Counts, Verdict } from '../core/batch.js';
import { METRICS } from '../telemetry/metric-table.js';
import { isMeasuring, measure } from '../telemetry/metrics.js';

export function measureRecords(counts: Counts): void {
  for (const outcome of METRICS.records.values) measure('records', counts[outcome], { outcome });
}

/** What deduplication made of the rows of a batch. */
export function measureVerdicts(batch: Batch): void {
  if (!isMeasuring()) return;
  const counts = new Int32Array(3);
  for (const { hashes, verdicts } of batch.flatMap(({ tables }) => tables)) {
    if (hashes.length > 0) for (let row = 0; row < verdicts.length; row++) counts[verdicts[row]]++;
  }
  measure('dedupLookups', counts[Verdict.New] + counts[Verdict.Maybe] + counts[Verdict.Repeat]);
  measure('bloomHits', counts[Verdict.Maybe]);
  measure('lruHits', counts[Verdict.Repeat]);
}
