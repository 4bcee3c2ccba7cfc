import type { Command } from 'commander';
import { refuseValue } from './values.js';

export interface MetricsFlags {
  metricsPort?: number;
  metricsHost: string;
  metricsFile?: string;
}

const HIGHEST_PORT = 65_535;

export function addMetricsOptions(command: Command): Command {
  return command
    .optionsGroup('Metrics:')
    .option('--metrics-port <n>', 'serve /metrics, /healthz and /readyz on this port; 0 picks a free port', parsePort)
    .option('--metrics-host <address>', 'the address to listen on', '127.0.0.1')
    .option('--metrics-file <path>', "write the metrics to a .prom file, for node_exporter's textfile collector");
}

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= HIGHEST_PORT) return Number(text);
  return refuseValue(`a port, from 0 to ${HIGHEST_PORT}`);
}
