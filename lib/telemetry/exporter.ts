import { randomUUID } from 'node:crypto';
import { readFile, rename, rm, writeFile } from 'node:fs/promises';
import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import { EtlError, messageOf } from '../core/errors.js';
import { RETRIES } from '../core/retry.js';
import { METRICS, type MetricSpec } from './metric-table.js';
import { addMeter, countError, type Labels, measure } from './metrics.js';

/** Inferred tables are named by the data, so without a limit the number of series could grow for ever. */
const MAX_LABEL_VALUES = 200;
/**
 * Gauges with a counter's `_total` suffix, which promtool refuses.
 * Each is only the sum of another metric that is kept.
 */
const MISNAMED = ['handles', 'requests', 'resources'].map((kind) => `nodejs_active_${kind}_total`);

type Update = (value: number, labels: Labels) => void;

/** Gathers what is measured in this process, in the text format of Prometheus. */
export class Exporter {
  readonly contentType = Registry.PROMETHEUS_CONTENT_TYPE;
  private readonly own = new Registry();
  private readonly runtime = new Registry();
  private readonly labelValues = new Map<string, Set<string>>();
  private readonly removeMeter: () => void;

  constructor(command?: MetricSpec['command']) {
    const specs = Object.entries<MetricSpec>(METRICS).filter(([, spec]) => (spec.command ?? command) === command);
    const updates = new Map(specs.map(([key, spec]) => [key, this.register(spec)]));
    this.removeMeter = addMeter((key, value, labels) => updates.get(key)?.(value, this.bounded(labels)));
    RETRIES.subscribe(countRetry);
  }

  watchRuntime(): void {
    // At its default of 10 ms, sampling the event loop would be most of what an idle daemon does.
    collectDefaultMetrics({ register: this.runtime, eventLoopMonitoringPrecision: 250 });
    for (const name of MISNAMED) this.runtime.removeSingleMetric(name);
  }

  text(): Promise<string> {
    return Registry.merge([this.own, this.runtime]).metrics();
  }

  /** Reads the last success from the previous run's file, so that a failed or unfinished run does not erase it. */
  async recallTextfile(path: string): Promise<void> {
    const text = await readFile(path, 'utf8').catch(() => '');
    const [, time] = new RegExp(`^${METRICS.lastSuccess.name} ([\\d.]+)$`, 'm').exec(text) ?? [];
    if (time) measure('lastSuccess', Number(time));
  }

  /** Node's own metrics are left out, since node_exporter has its own under the same names. */
  async writeTextfile(path: string): Promise<void> {
    const temporary = `${path}.${randomUUID()}.tmp`;
    try {
      await writeFile(temporary, await this.own.metrics());
      await rename(temporary, path);
    } catch (cause) {
      await rm(temporary, { force: true }).catch(() => {});
      const reason = `the metrics cannot be written to ${path}: ${messageOf(cause).split(',')[0]}.`;
      throw new EtlError('ETL_USAGE', reason, { hint: 'Name a file in a folder that this user may write.', cause });
    }
  }

  close(): void {
    this.removeMeter();
    RETRIES.unsubscribe(countRetry);
  }

  private register({ name, type, help, labels: labelNames, values = [], buckets = [] }: MetricSpec): Update {
    const config = { name, help, labelNames, registers: [this.own] };
    if (type === 'histogram') {
      const histogram = new Histogram({ ...config, buckets: [...buckets] });
      return (value, labels) => histogram.observe(labels, value);
    }
    if (type === 'gauge') {
      const gauge = new Gauge(config);
      return (value, labels) => gauge.set(labels, value);
    }
    const counter = new Counter(config);
    for (const value of values) counter.inc({ [labelNames[0]]: value }, 0);
    return (value, labels) => counter.inc(labels, value);
  }

  private bounded(labels: Labels): Labels {
    const bound = ([label, value]: [string, string]): [string, string] => {
      const known = this.labelValues.get(label) ?? new Set();
      if (known.size < MAX_LABEL_VALUES) known.add(value);
      this.labelValues.set(label, known);
      return [label, known.has(value) ? value : '(other)'];
    };
    return Object.fromEntries(Object.entries(labels).map(bound));
  }
}

function countRetry(error: unknown): void {
  measure('retries', 1);
  countError(error);
}
