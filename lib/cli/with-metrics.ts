import { messageOf } from '../core/errors.js';
import type { MetricSpec } from '../telemetry/metric-table.js';
import { countError, measure } from '../telemetry/metrics.js';
import type { Site } from '../telemetry/metrics-server.js';
import type { MetricsFlags } from './options/metrics.js';
import { say as sayOnStandardError } from './output.js';

export interface MetricsOptions extends Site {
  command?: MetricSpec['command'];
  /** Where notices go. Default: standard error. */
  say?(message: string): void;
}

const TEXTFILE_INTERVAL_MS = 15_000;

/** Runs a command, and exports its metrics as the flags ask. Without those flags, prom-client is not loaded. */
export async function withMetrics<T>(
  { metricsPort, metricsHost, metricsFile }: MetricsFlags,
  work: () => Promise<T>,
  options: MetricsOptions = {},
): Promise<T> {
  if (metricsPort === undefined && metricsFile === undefined) return work();
  const { command, say = sayOnStandardError } = options;
  const { Exporter } = await import('../telemetry/exporter.js');
  const exporter = new Exporter(command);
  const write = async (): Promise<void> => {
    options.refresh?.();
    if (metricsFile !== undefined) await exporter.writeTextfile(metricsFile);
  };
  if (metricsFile !== undefined) await exporter.recallTextfile(metricsFile);
  // If the first write fails, the command does not start. A later failure is only reported, so that the work goes on.
  await write();
  let lastWrite = Promise.resolve();
  const rewrite = (): Promise<void> => {
    lastWrite = lastWrite.then(write).catch((error) => say(messageOf(error)));
    return lastWrite;
  };
  const timer = setInterval(rewrite, TEXTFILE_INTERVAL_MS);
  let server;
  try {
    if (metricsPort !== undefined) {
      const { serveMetrics } = await import('../telemetry/metrics-server.js');
      exporter.watchRuntime();
      server = await serveMetrics(exporter, options, metricsPort, metricsHost);
      say(`Serving metrics at ${server.url}/metrics`);
    }
    const result = await work();
    // The daemon records a success for each file. That it was stopped does not count as a success.
    if (command !== 'watch') measure('lastSuccess', Date.now() / 1000);
    return result;
  } catch (error) {
    countError(error);
    throw error;
  } finally {
    clearInterval(timer);
    await Promise.all([rewrite(), server?.close()]);
    exporter.close();
  }
}
