/** Any layer reports to the metrics through `measure`. Until an exporter listens, `measure` does nothing. */
import { asEtlError } from '../core/errors.js';
import type { MetricKey, METRICS } from './metric-table.js';

export type Labels = Record<string, string>;
export type Meter = (key: MetricKey, value: number, labels: Labels) => void;

type LabelNames<Key extends MetricKey> = (typeof METRICS)[Key]['labels'][number];
type LabelsOf<Key extends MetricKey> = [LabelNames<Key>] extends [never] ? [] : [Record<LabelNames<Key>, string>];

const meters = new Set<Meter>();

/** Adds to a counter, sets a gauge, or gives a histogram an observation. Call it per batch, not per record. */
export function measure<Key extends MetricKey>(key: Key, value: number, ...[labels]: LabelsOf<Key>): void {
  for (const meter of meters) meter(key, value, labels ?? {});
}

export function countError(error: unknown): void {
  measure('errors', 1, { code: asEtlError(error).code });
}

/** Whether an exporter listens. If none does, a caller can skip a figure that is costly to compute. */
export function isMeasuring(): boolean {
  return meters.size > 0;
}

/** Passes every measurement to `meter`, until the returned function is called. */
export function addMeter(meter: Meter): () => void {
  meters.add(meter);
  return () => void meters.delete(meter);
}
