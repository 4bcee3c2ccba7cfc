/** What the submitter and the workers tell each other through Redis. It is plain data, with no password and no code. */
import { hostname } from 'node:os';
import type { Pipeline } from '../config/pipeline/pipeline.js';
import type { Settings } from '../config/settings.js';
import type { Checkpoint, Counts, ReadPosition, Reject } from '../core/batch.js';
import { asEtlError, EtlError, hasCode, type Position, type Problem } from '../core/errors.js';
import { packageVersion } from '../core/package.js';
import { redact } from '../core/secrets.js';
import type { InputFingerprint, Observer, Plan, Progress, Summary, TargetCounts, WriterRole } from '../engine/index.js';
import type { IdState } from '../sinks/id-assignment.js';
import type { DigestState } from './portable-digest.js';
import type { RangeLayout } from './ranges.js';
import type { SharedInput } from './shared-inputs.js';

/** Raise this when any field in this file or in a team's state changes. */
const PROTOCOL = 3;
const release = packageVersion();

/** Two releases may make different rows from the same record, so only equal versions work together. */
export const VERSION = `${release} (protocol ${PROTOCOL})`;

/** The parent job of a flow: one command. The job's id is also the id of its team. */
export interface LoadJob {
  version: string;
  inputs: SharedInput[];
  pipeline: Pipeline | undefined;
  settings: Settings;
  rangeBytes: number;
  /** The parsing threads of each worker, if the command or the pipeline names a number. */
  threads: number | undefined;
  /** Redis has lost an earlier job of this team, whose workers may still be running. */
  isRepeat?: boolean;
}

/** What the load job returns. */
export type LoadOutcome = { summary: Summary; failure?: undefined } | { summary?: Summary; failure: JobFailure };

/** A child job: one range of an input, or the whole input. The details are in the team's state. */
export interface RangeJob {
  version: string;
  team: string;
  assignment: string;
  index: number;
}

/** What all the ranges of one input have in common. */
export interface RangeAssignment {
  id: string;
  input: SharedInput;
  /** An input without a layout is a single job. */
  layout: RangeLayout | undefined;
  expected: Checkpoint[];
  plannerId: string;
  settings: Settings;
  threads: number | undefined;
  targets: AssignedTarget[];
}

export interface AssignedTarget {
  target: string;
  label: string;
  loadId: string;
  /** How many bytes of the input the target had before the assignment. */
  resumeOffset: number;
  /** The leader has begun an overwrite. */
  isOverwriting: boolean;
  inherited: Counts;
  role: WriterRole;
}

/** The team's latest plan. The number goes up each time that a record does not fit an inferred plan. */
export interface PlanRevision {
  number: number;
  plan: Plan;
  /** The snapshot of the planner that made the plan. */
  snapshot: unknown;
}

/** Where the parsing of a range really ended. The next range needs this before it can write. */
export interface Handover {
  position: ReadPosition;
  /** The same position, counted in the bytes as they are stored. */
  storedOffset: number;
  digest: DigestState;
  revision: number;
  /** For each target. */
  ids: (IdState | undefined)[];
}

/** The sums over the committed ranges up to `index`. Writing them gives the next range its turn. */
export interface RangeTotals {
  index: number;
  /** `counts` and `ids` have an entry for each target. */
  counts: TargetCounts[];
  ids: (IdState | undefined)[];
  records: number;
  unmapped: [path: string, count: number][];
  /** Of the input up to the end of this range. */
  fingerprint?: InputFingerprint;
  /** Why this range failed. No later range is committed. */
  failure?: JobFailure;
}

/** A message from a worker to the submitter. */
export type Report =
  | { notice: string }
  | { routineNotice: string }
  | { rejects: Omit<Reject, 'raw' | 'context'>[] }
  | { progress: Progress }
  | { input: Parameters<NonNullable<Observer['onInput']>> }
  | { resumed: number }
  | { ended: true };

export type JobFailure = Problem & { position?: Position };

export function failureOf(error: unknown): JobFailure {
  const etlError = asEtlError(error);
  const { code, reason, position } = etlError;
  // These errors may be due to the set-up of one machine.
  const isLocal = hasCode(etlError, 'ETL_ACCESS', 'ETL_STORAGE', 'ETL_PIPELINE', 'ETL_CONNECTION', 'ETL_VERSION');
  const where = isLocal ? `This comes from a worker on ${hostname()}, with its own files and environment.` : undefined;
  return {
    code,
    reason: redact(reason),
    position,
    hint: [etlError.hint, where].filter(Boolean).join(' ') || undefined,
  };
}

export function errorOf(failure: JobFailure): EtlError {
  return EtlError.of(failure, failure.position);
}

/**
 * BullMQ keeps only a string of a failed job, its `failedReason`. This tag at the start of that string marks a job that
 * was refused for its version. Other releases read the tag, so it must never change. The text after it is for the user.
 */
const VERSION_TAG = '[ETL_VERSION] ';

/** The `failedReason` with which this worker refuses a job of another version, or undefined if it takes the job. */
export function refusalOf(job: { version?: unknown }): string | undefined {
  if (job.version === VERSION) return undefined;
  return `${VERSION_TAG}a worker on ${hostname()} has version ${VERSION}, and refuses a job of version ${String(job.version)}.`;
}

/** The error for a job that BullMQ has given up on. */
export function jobFailed(failedReason: string): EtlError {
  if (failedReason.startsWith(VERSION_TAG)) {
    const hint = 'Run the same release of etl-stream on every machine.';
    return new EtlError('ETL_VERSION', failedReason.slice(VERSION_TAG.length), { hint });
  }
  return new EtlError('ETL_QUEUE', `the workers could not finish a job: ${failedReason.replace(/\.$/, '')}.`, {
    hint: 'See their logs; they may be short of memory, or need more --stall-seconds. The same command carries on.',
  });
}
