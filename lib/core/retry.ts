import { channel } from 'node:diagnostics_channel';
import { setTimeout } from 'node:timers/promises';
import { EtlError, hasKind, messageOf } from './errors.js';

export interface RetryPolicy {
  /** How long to keep trying, from the first failure. */
  seconds: number;
  signal?: AbortSignal;
  /** Whether the error is worth retrying. By default, transient errors are. */
  isRetryable?(error: unknown): boolean;
  notify(message: string): void;
}

/** Each error that is about to be retried is published on this channel. */
export const RETRIES = channel('etl-stream:retry');

/** How long transient errors are retried, unless `--retry-seconds` says otherwise. */
export const DEFAULT_RETRY_SECONDS = 120;

/** The retry time for the first connection. A failure there is more often a wrong address than a transient fault. */
export const CONNECT_SECONDS = 3;

const FIRST_WAIT_MS = 50;
const LONGEST_WAIT_MS = 5000;
const LOCK_POLL_MS = 50;
const POLLS_BEFORE_NOTICE = 20;

/** Repeats `work` while it throws transient errors, waiting longer each time. */
export async function withRetry<T>(policy: RetryPolicy, work: () => Promise<T>): Promise<T> {
  const { seconds, signal, notify, isRetryable = (error): boolean => hasKind(error, 'transient') } = policy;
  let deadline: number | undefined;
  for (let attempt = 0; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      deadline ??= Date.now() + seconds * 1000;
      if (!isRetryable(error) || Date.now() >= deadline) throw error;
      RETRIES.publish(error);
      if (attempt === 0)
        notify(`${messageOf(error)} Trying again${seconds < Infinity ? ` for up to ${seconds} s` : ''}.`);
      // The jitter keeps two loads that deadlocked from retrying at the same moment.
      const wait = Math.min(LONGEST_WAIT_MS, FIRST_WAIT_MS * 2 ** attempt) * (0.5 + Math.random() / 2);
      await pause(wait, signal);
    }
  }
}

/** The policy for the first connection to a server: a short retry time, and no notices. */
export function forFirstConnection(policy: RetryPolicy): RetryPolicy {
  return { ...policy, seconds: Math.min(CONNECT_SECONDS, policy.seconds), notify: (): void => {} };
}

/** Polls `tryLock` until it succeeds. `onWait` is called once, if the wait is long enough to tell the user about. */
export async function awaitLock(
  tryLock: () => Promise<boolean>,
  signal?: AbortSignal,
  onWait?: () => void,
): Promise<void> {
  for (let polls = 0; !(await tryLock()); polls++) {
    if (polls === POLLS_BEFORE_NOTICE) onWait?.();
    await pause(LOCK_POLL_MS, signal);
  }
}

export async function pause(milliseconds: number, signal: AbortSignal | undefined): Promise<void> {
  await setTimeout(milliseconds, undefined, { signal }).catch(() => Promise.reject(stopped()));
}

export function stopped(): EtlError {
  return new EtlError('ETL_STOPPED', 'the load was stopped.', { hint: 'Run the same command to resume it.' });
}
