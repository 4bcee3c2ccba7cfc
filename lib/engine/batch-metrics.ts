import { type Batch, type Counts, DedupStatus } from '../core/batch.js';
import { METRICS } from '../telemetry/metric-table.js';
import { isMeasuring, measure } from '../telemetry/metrics.js';

export function measureRecords(counts: Counts): void {
  for (const outcome of METRICS.records.values) measure('records', counts[outcome], { outcome });
}

/** Adds the deduplication statuses of a batch's rows to the metrics. */
export function measureDedup(batch: Batch): void {
  if (!isMeasuring()) return;
  const counts = new Int32Array(3);
  for (const { hashes, dedupStatuses } of batch.flatMap(({ tables }) => tables)) {
    if (hashes.length > 0) for (let row = 0; row < dedupStatuses.length; row++) counts[dedupStatuses[row]]++;
  }
  measure('dedupLookups', counts[DedupStatus.New] + counts[DedupStatus.Maybe] + counts[DedupStatus.Repeat]);
  measure('bloomHits', counts[DedupStatus.Maybe]);
  measure('lruHits', counts[DedupStatus.Repeat]);
}
