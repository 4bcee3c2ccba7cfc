import type { ParserPool } from '../engine/index.js';
import type { CoordinationStore } from './coordination-store.js';

/** What the jobs of one worker process share. */
export interface WorkerContext {
  /** A UUID. */
  worker: string;
  coordination: CoordinationStore;
  /** Aborted when the worker is told to stop. */
  draining: AbortSignal;
  lockDuration: number;
  /** `threads` is the number that the command asked for, if any. */
  poolFor(threads: number | undefined): ParserPool;
}
