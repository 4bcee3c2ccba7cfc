import type { InputExecutor, LoadRequest, Summary } from '../engine/index.js';
import type { Log } from '../telemetry/logger.js';

/** Seconds between listings of the inbox, without `interval` or `schedule`. */
export const DEFAULT_INTERVAL_SECONDS = 5;

/** How a file is loaded: the options of a load, without its inputs. */
export type Route = Omit<LoadRequest, 'inputs'>;

export interface RouteRule {
  matches(name: string): boolean;
  route: Route;
}

export interface WatchOptions {
  /** The first rule that matches a file's name decides. A file that no rule matches is left alone. */
  rules: RouteRule[];
  /** Seconds for which a file must stay unchanged to count as complete. */
  settle: number;
  /** A file NAME is loaded only once a marker file, NAME with this ending, exists. */
  marker?: string;
  after: 'move' | 'keep' | 'delete';
  concurrency: number;
  follow?: boolean;
  /** Seconds between listings. */
  interval?: number;
  /** A cron expression, for when to list. */
  schedule?: string;
  /** The daemon exits once it has dealt with the files that are in the inbox. */
  once?: boolean;
  /** How long a file waits for its targets before the daemon gives up. */
  retrySeconds: number;
  /** Set if `loadFile` hands the files to workers. */
  queue?: string;
  log: Log;
  /** When this aborts, no more files are started. */
  drain: AbortSignal;
  /** When this aborts, the files in progress stop after the batch in flight. */
  stop: AbortSignal;
}

/**
 * Loads one file, as `Engine.load` does. The function must call `options.verify` before it marks the file finished.
 * A followed file comes with its own `executor`.
 */
export type LoadFile = (options: LoadRequest, hooks: { executor?: InputExecutor }) => Promise<Summary>;

export function routeOf(rules: RouteRule[], name: string): Route | undefined {
  return rules.find(({ matches }) => matches(name))?.route;
}
