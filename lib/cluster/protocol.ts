/** What the submitter and the workers tell each other through Redis. It is plain data, with no password and no code. */
import { hostname } from 'node:os';
import type { Pipeline } from '../config/pipeline/pipeline.js';
import type { Settings } from '../config/settings.js';
import type { Checkpoint, Counts, ReadPosition, Reject } from '../core/batch.js';
import { asEtlError, EtlError, hasCode, type Position, type Problem } from '../core/errors.js';
import { packageVersion } from '../core/package.js';
import { redact } from '../core/secrets.js';
import type { Observer, Progress, Summary, TargetCounts } from '../engine/options.js';
import type { Plan } from '../engine/plan/plan.js';
import type { InputFingerprint } from '../engine/resume/input-digest.js';
import type { Ids } from './ids.js';
import type { DigestState } from './portable-digest.js';
import type { RangeLayout } from './ranges.js';
import type { SharedInput } from './shared-inputs.js';

const PROTOCOL = 1;
const release = packageVersion();

/** Two releases may make different rows of one record, so only equal versions work together. */
export const VERSION = `${release} (protocol ${PROTOCOL})`;

/** The parent job of a flow: one command. Its id is that of the team. */
export interface LoadJob {
  version: string;
  inputs: SharedInput[];
  pipeline: Pipeline | undefined;
  settings: Settings;
  rangeBytes: number;
  /** The parsing threads of each worker, if the command or the pipeline names a number. */
  threads: number | undefined;
  /** Redis has lost an earlier job of this team, whose workers may still be about. */
  isRepeat?: boolean;
}

/** What the load job returns. */
export type LoadOutcome = { summary: Summary; failure?: undefined } | { summary?: Summary; failure: JobFailure };

/** A child job: one range of an input, or all of it. The rest is on the team's board. */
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
  /** An input without one is a single job. */
  layout: RangeLayout | undefined;
  expected: Checkpoint[];
  plannerId: string;
  settings: Settings;
  threads: number | undefined;
  writers: AssignedTarget[];
}

export interface AssignedTarget {
  target: string;
  label: string;
  loadId: string;
  /** How much of the input the target had before. */
  position: number;
  staging: boolean;
  inherited: Counts;
  rejectsFolder: string | undefined;
  countsRecords: boolean;
}

/** The plan, as the latest record that outgrew it has left it. */
export interface Revision {
  number: number;
  plan: Plan;
  planner: unknown;
}

/** Where the reading of a range truly ended, which the next range needs before it can write. */
export interface Handover {
  place: ReadPosition;
  /** The same place in the bytes as they are stored. */
  stored: number;
  digest: DigestState;
  revision: number;
  /** For each lane. */
  ids: Ids[];
}

/** What the ranges up to `index` add up to, once they are committed. It is the next range's turn. */
export interface Total {
  index: number;
  tallies: TargetCounts[];
  ids: Ids[];
  records: number;
  outside: [path: string, count: number][];
  /** The last range gives it. */
  measure?: InputFingerprint;
  /** Why this range has not come to its end. No other follows. */
  failure?: JobFailure;
}

export type Report =
  | { notice: string }
  | { rejects: Omit<Reject, 'raw' | 'context'>[] }
  | { progress: Progress }
  | { input: Parameters<NonNullable<Observer['onInput']>> }
  | { resumed: number }
  | { ended: true };

export type JobFailure = Problem & { position?: Position };

export function failureOf(error: unknown): JobFailure {
  const known = asEtlError(error);
  const { code, reason, position } = known;
  // These may be the fault of one machine's set-up.
  const isLocal = hasCode(known, 'ETL_ACCESS', 'ETL_STORAGE', 'ETL_PIPELINE', 'ETL_CONNECTION', 'ETL_VERSION');
  const where = isLocal ? `This comes from a worker on ${hostname()}, with its own files and environment.` : undefined;
  return { code, reason: redact(reason), position, hint: [known.hint, where].filter(Boolean).join(' ') || undefined };
}

export function errorOf(failure: JobFailure): EtlError {
  return EtlError.of(failure, failure.position);
}

/** Why a worker will not take a job. It is the job's `failedReason`, which any version can read. */
export function refusalOf(job: { version?: unknown }): string | undefined {
  if (job.version === VERSION) return undefined;
  return `${REFUSAL} a worker on ${hostname()} has version ${VERSION}, and refuses a job of version ${String(job.version)}.`;
}

const REFUSAL = '[ETL_VERSION]';

/** The error for a job that BullMQ has given up on. */
export function jobFailed(failedReason: string): EtlError {
  if (failedReason.startsWith(REFUSAL)) {
    const hint = 'Run the same release of etl-stream on every machine.';
    return new EtlError('ETL_VERSION', failedReason.slice(REFUSAL.length + 1), { hint });
  }
  return new EtlError('ETL_QUEUE', `the workers could not finish a job: ${failedReason.replace(/\.$/, '')}.`, {
    hint: 'See their logs; they may be short of memory, or need more --stall-seconds. The same command carries on.',
  });
}
