import type { ParserPool } from '../engine/threads/parser-pool.js';
import type { CoordinationStore } from './coordination-store.js';

/** What the jobs of one worker process share. */
export interface WorkerContext {
  /** A UUID. */
  worker: string;
  coordination: CoordinationStore;
  /** The worker has been told to stop. */
  draining: AbortSignal;
  lockDuration: number;
  /** `threads` is what the command asked for, if it did. */
  poolFor(threads: number | undefined): ParserPool;
}
