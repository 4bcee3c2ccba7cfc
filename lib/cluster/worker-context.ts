import type { ParserPool } from '../engine/threads/parser-pool.js';
import type { Boards } from './coordination-store.js';

/** What the jobs of one worker process share. */
export interface Workplace {
  /** A UUID. */
  worker: string;
  boards: Boards;
  /** The worker has been told to stop. */
  draining: AbortSignal;
  lockDuration: number;
  /** `threads` is what the command asked for, if it did. */
  poolFor(threads: number | undefined): ParserPool;
}
