/**
 * Decides what one target does with an input. This is the table "How an input is recognised" in docs/guarantees.md,
 * as a pure function. `resume-resolver.ts` gathers the facts and carries the decision out.
 */
import { isFinished, type StoredLoad } from '../../sinks/sink.js';
import type { Input } from '../../sources/input.js';

/** What is known of an input and of one target's ledger. A costly fact is `unknown` until the decision needs it. */
export interface ResumeFacts {
  input: Pick<Input, 'location' | 'size' | 'growth'>;
  isPipe: boolean;
  reload: boolean;
  /** Different files arrive under one name, as in a watched folder, so a name says nothing about the content. */
  reusedNames: boolean;
  /** The load of this input that the same command began under an earlier leader of its team. */
  begunByTeam: StoredLoad | undefined;
  /** A finished load of exactly this content. Finding it may read the whole input a second time. */
  finished: StoredLoad | 'none' | 'unknown';
  /** The pipeline's unfinished loads, the latest first. */
  unfinished: UnfinishedLoad[];
}

export interface UnfinishedLoad {
  load: StoredLoad;
  /** The load has the same format and the same head as the input. */
  startsAlike: boolean;
  /** The input starts with all the bytes that the load committed. Finding out reads those bytes a second time. */
  sameCommittedBytes: boolean | 'unknown';
  /** No process is working on the load. Finding out takes the load's lock for a moment. */
  isInterrupted: boolean | 'unknown';
}

export type ResumeDecision =
  /** Load the input from its start, after marking the loads in `abandon` as abandoned. */
  | { action: 'load'; abandon: StoredLoad[] }
  | { action: 'skip'; load: StoredLoad }
  /** The committed bytes are hashed as they are read, and the load ends with ETL_CHANGED if they differ. */
  | { action: 'resume'; load: StoredLoad }
  /** Fail with ETL_CHANGED. With `markFailed`, the load is marked as failed, so that it blocks no later file. */
  | { action: 'changed'; load: StoredLoad; markFailed: boolean };

/** There is no decision yet. The caller finds this fact out, and asks again. */
export type MissingFact =
  | { action: 'find'; fact: 'finished' }
  | { action: 'find'; fact: 'sameCommittedBytes' | 'isInterrupted'; of: UnfinishedLoad };

type Answer = ResumeDecision | MissingFact;

export function decideResume(facts: ResumeFacts): Answer {
  const { begunByTeam, reload } = facts;
  // Even with --reload, a command must neither give up nor repeat its own work.
  if (begunByTeam) return { action: isFinished(begunByTeam) ? 'skip' : 'resume', load: begunByTeam };

  const alike = facts.unfinished.filter(({ startsAlike }) => startsAlike);
  // A pipe cannot be read twice. With --reload, a finished load matters only if an unfinished load starts alike.
  const ignoresFinished = facts.isPipe || (reload && alike.length === 0);
  const finished = ignoresFinished ? 'none' : facts.finished;
  if (finished === 'unknown') return { action: 'find', fact: 'finished' };
  if (reload && !facts.reusedNames) return decideReload(facts, alike, finished !== 'none');

  // The ledger has the same content, finished.
  if (finished !== 'none') return { action: 'skip', load: finished };
  if (facts.reusedNames) return decideByContent(facts, alike);

  // The ledger has an unfinished load that starts alike.
  if (alike.length > 0) return { action: 'resume', load: alike[0].load };

  // The ledger has a killed or stopped load from the same path, with another start. The input has most likely changed.
  for (const other of fromSamePath(facts)) {
    if (other.isInterrupted === 'unknown') return { action: 'find', fact: 'isInterrupted', of: other };
    if (other.isInterrupted) return { action: 'changed', load: other.load, markFailed: false };
  }

  // The ledger has nothing like the input, or a finished load that differs.
  return { action: 'load', abandon: [] };
}

/** `--reload` loads from the start, and abandons the interrupted loads that would otherwise resume or block. */
function decideReload(facts: ResumeFacts, alike: UnfinishedLoad[], isLoaded: boolean): Answer {
  // If the same content has both a finished and an unfinished load, the unfinished load is an interrupted --reload.
  if (isLoaded) {
    const [latest] = alike;
    if (latest.sameCommittedBytes === 'unknown') return { action: 'find', fact: 'sameCommittedBytes', of: latest };
    if (latest.sameCommittedBytes) return { action: 'resume', load: latest.load };
  }
  const abandon: StoredLoad[] = [];
  for (const other of new Set([...alike, ...fromSamePath(facts)])) {
    if (other.isInterrupted === 'unknown') return { action: 'find', fact: 'isInterrupted', of: other };
    if (other.isInterrupted) abandon.push(other.load);
  }
  return { action: 'load', abandon };
}

/** Where names are reused, many files may start alike. Resumes the load that has got furthest in this content. */
function decideByContent({ input }: ResumeFacts, alike: UnfinishedLoad[]): Answer {
  const { location, size = 0, growth } = input;
  for (const other of alike.toSorted((a, b) => b.load.reached.offset - a.load.reached.offset)) {
    const { load, sameCommittedBytes } = other;
    if (load.reached.digest === growth?.loadedDigest) return { action: 'resume', load };
    if (sameCommittedBytes === 'unknown') return { action: 'find', fact: 'sameCommittedBytes', of: other };
    if (sameCommittedBytes) return { action: 'resume', load };
  }
  // The same path and the same head mean the same file, altered or cut short. Loading that file from its start would
  // silently repeat rows.
  const isAltered = (load: StoredLoad): boolean =>
    growth ? growth.mayBeOlderCopy && size < load.reached.offset : load.state !== 'failed';
  const altered = alike.find(({ load }) => load.location === location && isAltered(load));
  return altered ? { action: 'changed', load: altered.load, markFailed: !growth } : { action: 'load', abandon: [] };
}

/** A failed load is left out, because its input is expected to be fixed and loaded again. */
function fromSamePath({ input, unfinished }: ResumeFacts): UnfinishedLoad[] {
  return unfinished.filter(({ load }) => load.location === input.location && load.state !== 'failed');
}
