import type { InputExecutor, LoadRequest, Summary } from '../engine/index.js';
import type { Log } from '../telemetry/logger.js';

/** Seconds between listings of the inbox, without `interval` or `schedule`. */
export const DEFAULT_INTERVAL_SECONDS = 5;

/** How a file is loaded: the options of a load, less its inputs. */
export type Route = Omit<LoadRequest, 'inputs'>;

export interface RouteRule {
  matches(name: string): boolean;
  route: Route;
}

export interface WatchOptions {
  /** The first that matches a file's name decides. A file that none matches is left alone. */
  rules: RouteRule[];
  /** Seconds for which a file must stay the same. */
  settle: number;
  /** A file is taken only if there is another with this after its name. */
  marker?: string;
  after: 'move' | 'keep' | 'delete';
  concurrency: number;
  follow?: boolean;
  /** Seconds between listings. */
  interval?: number;
  /** A cron expression, for when to list. */
  schedule?: string;
  /** Ends when the files that are there have been dealt with. */
  once?: boolean;
  /** How long a file waits for its targets before the daemon gives up. */
  retrySeconds: number;
  /** Set if `loadFile` hands the files to workers. */
  queue?: string;
  log: Log;
  /** No more files are started. */
  drain: AbortSignal;
  /** The files in progress stop after the batch in flight. */
  stop: AbortSignal;
}

/**
 * Loads one file, as `Loader.load` does. It must call `verify` before it marks the file finished.
 * A followed file comes with its own `carry`.
 */
export type LoadFile = (options: LoadRequest, how: { executor?: InputExecutor }) => Promise<Summary>;

export function routeOf(rules: RouteRule[], name: string): Route | undefined {
  return rules.find(({ matches }) => matches(name))?.route;
}
