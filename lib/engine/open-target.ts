import type { Settings } from '../config/settings.js';
import type { Counts } from '../core/batch.js';
import type { RetryPolicy } from '../core/retry.js';
import type { ConnectionCache } from '../db/connection-cache.js';
import type { Dialect } from '../db/dialect.js';
import { createSink } from '../sinks/registry.js';
import type { Sink, SinkOptions, Team } from '../sinks/sink.js';
import type { Observer } from './load-request.js';
import { TargetWriter, type WriterRole } from './target-writer.js';

export type SinkFactory = (options: SinkOptions) => Promise<Sink>;

export interface OpenTargetOptions extends Pick<Observer, 'onReject' | 'verify'> {
  /** The name under which the ledger files the loads. */
  pipeline: string;
  /** These give the write mode, the concurrency, the handling of bad records and the time for retries. */
  settings: Settings;
  notify(message: string): void;
  signal?: AbortSignal;
  /** Default: retry for `settings.retrySeconds`, with `notify` and `signal`. */
  retry?: RetryPolicy;
  /** Needed only to begin an overwrite. An unfinished overwrite with the same `id` resumes, unless `reload` is set. */
  inputs?: { id: string; reload: boolean };
  /** Default: the writer counts its records in the metrics, and writes no reject files. */
  role?: WriterRole;
  /** The counts of unfinished loads that another process has resumed, and that `--max-errors` must include. */
  inherited?: Counts;
  team?: Team;
  connections?: ConnectionCache;
}

/**
 * Makes the sink of a target and its writer. The target is a value of `--to`, a function that makes a sink, or a
 * dialect that the caller already uses, since a process may open a DuckDB file only once.
 *
 * The writer is not connected yet. Call `connect`, write, then call `finish`, and always `close`.
 */
export async function openTarget(
  target: string | SinkFactory | Dialect,
  options: OpenTargetOptions,
): Promise<TargetWriter> {
  const { pipeline, settings, notify, signal, inputs, team, connections } = options;
  const sink = await sinkOf(target, {
    pipeline,
    mode: settings.write ?? 'upsert',
    inputs: inputs?.id ?? '',
    reload: inputs?.reload ?? false,
    cascade: settings.cascade,
    concurrency: settings.writeConcurrency,
    useDefaults: settings.useDefaults,
    schema: settings.targetSchema,
    team,
    connections,
    signal,
    notify,
  });
  const { retry = { seconds: settings.retrySeconds, signal, notify }, onReject, verify, role, inherited } = options;
  return new TargetWriter(sink, { settings, retry, onReject, verify, role, inherited });
}

async function sinkOf(target: string | SinkFactory | Dialect, options: SinkOptions): Promise<Sink> {
  if (typeof target === 'string') return createSink(target, options);
  if (typeof target === 'function') return target(options);
  return new (await import('../sinks/sql/sql-sink.js')).SqlSink(target.label, target, options);
}
