import { type Command, InvalidArgumentError } from 'commander';
import { messageOf } from '../../core/errors.js';
import type { MetricSpec } from '../../telemetry/metric-table.js';
import { countError, measure } from '../../telemetry/metrics.js';
import type { Site } from '../../telemetry/metrics-server.js';
import { say as sayOnStandardError } from '../output.js';

export interface MetricsFlags {
  metricsPort?: number;
  metricsHost?: string;
  metricsFile?: string;
}

export interface MetricsOptions extends Site {
  command?: MetricSpec['command'];
  /** Where notices go. Default: standard error. */
  say?(message: string): void;
}

const TEXTFILE_MS = 15_000;

export function addMetricsOptions(command: Command): Command {
  return command
    .optionsGroup('Metrics:')
    .option('--metrics-port <n>', 'serve /metrics, /healthz and /readyz; 0 picks a free port', port)
    .option('--metrics-host <address>', 'where to listen (default: 127.0.0.1)')
    .option('--metrics-file <path>', "write the metrics to a .prom file, for node_exporter's textfile collector");
}

/** Runs a command under the options of `addMetricsOptions`. Without any of them, prom-client is not loaded. */
export async function withMetrics<T>(
  { metricsPort, metricsHost = '127.0.0.1', metricsFile }: MetricsFlags,
  work: () => Promise<T>,
  terms: MetricsOptions = {},
): Promise<T> {
  if (metricsPort === undefined && metricsFile === undefined) return work();
  const { command, say = sayOnStandardError } = terms;
  const exporter = new (await import('../../telemetry/exporter.js')).Exporter(command);
  const write = async (): Promise<void> => {
    terms.refresh?.();
    if (metricsFile !== undefined) await exporter.writeTextfile(metricsFile);
  };
  if (metricsFile !== undefined) await exporter.recallTextfile(metricsFile);
  // A path that cannot be written stops the command before it starts. Later on, the work matters more.
  await write();
  let written = Promise.resolve();
  const rewrite = (): Promise<void> => (written = written.then(write).catch((error) => say(messageOf(error))));
  const timer = setInterval(rewrite, TEXTFILE_MS);
  let server;
  try {
    if (metricsPort !== undefined) {
      const { serveMetrics } = await import('../../telemetry/metrics-server.js');
      exporter.watchRuntime();
      server = await serveMetrics(exporter, terms, metricsPort, metricsHost);
      say(`Serving metrics at ${server.url}/metrics`);
    }
    const result = await work();
    // The daemon reports each file, and stopping it is no success.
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

function port(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError('It must be a port, from 0 to 65535.');
}
