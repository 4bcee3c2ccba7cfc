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
  /** Loading a record twice leaves the tables as loading it once does. */
  isIdempotent: boolean;
  /** The load of this input that the same command began under an earlier leader of its team. */
  begunByTeam: StoredLoad | undefined;
  /**
   * A finished load of exactly this content, read in the same way, that no later load has superseded. Finding it may
   * read the whole input a second time.
   */
  finished: StoredLoad | 'none' | 'unknown';
  /** The pipeline's unfinished loads of the same records, the latest first. */
  unfinished: UnfinishedLoad[];
}

export interface UnfinishedLoad {
  load: StoredLoad;
  /** The load has the same format and the same head as the input. */
  startsAlike: boolean;
  /** The flags of the options by which the load read its input otherwise. */
  changedOptions: string[];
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
  /** Fail with ETL_CHANGED. The load gets the state `markAs`, so that it blocks no later file. */
  | { action: 'changed'; load: StoredLoad; markAs?: 'failed' | 'abandoned'; options?: string[] };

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
  const asBefore = alike.find(({ changedOptions }) => changedOptions.length === 0);
  if (asBefore) return { action: 'resume', load: asBefore.load };

  // That load was read with other options. Its rest cannot be read with these, and its start must not be repeated.
  const repeated = alike.find(({ load }) => wouldBeRepeated(load, facts));
  if (repeated) return { action: 'changed', load: repeated.load, options: repeated.changedOptions };
  if (alike.length > 0) return { action: 'load', abandon: alike.map(({ load }) => load) };

  // The ledger has an unfinished load from the same path, with another start. The input has most likely changed.
  for (const other of fromSamePath(facts)) {
    if (other.isInterrupted === 'unknown') return { action: 'find', fact: 'isInterrupted', of: other };
    if (other.isInterrupted) return { action: 'changed', load: other.load };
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
    if (latest.sameCommittedBytes && latest.changedOptions.length === 0) return { action: 'resume', load: latest.load };
  }
  const abandon: StoredLoad[] = [];
  for (const other of new Set([...alike, ...fromSamePath(facts)])) {
    if (other.isInterrupted === 'unknown') return { action: 'find', fact: 'isInterrupted', of: other };
    if (other.isInterrupted) abandon.push(other.load);
  }
  return { action: 'load', abandon };
}

/** Where names are reused, many files may start alike. Resumes the load that has got furthest in this content. */
function decideByContent(facts: ResumeFacts, alike: UnfinishedLoad[]): Answer {
  const { location, size = 0, growth } = facts.input;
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
  if (altered) return { action: 'changed', load: altered.load, markAs: growth ? undefined : 'failed' };

  // A file that has failed comes again with another start, such as a new header. Only the first to come is refused.
  const failed = fromSamePath(facts).find(({ load, startsAlike }) => load.state === 'failed' && !startsAlike);
  return failed && !growth
    ? { action: 'changed', load: failed.load, markAs: 'abandoned' }
    : { action: 'load', abandon: [] };
}

/**
 * A failed load is left out if its rows would do no harm, since its input is expected to be fixed and loaded again.
 * Every pipe has the same path, so one that has failed does not block the next either.
 */
function fromSamePath(facts: ResumeFacts): UnfinishedLoad[] {
  const counts = (load: StoredLoad): boolean =>
    load.state !== 'failed' || (!facts.isPipe && wouldBeRepeated(load, facts));
  return facts.unfinished.filter(({ load }) => load.location === facts.input.location && counts(load));
}

function wouldBeRepeated({ counts }: StoredLoad, { isIdempotent }: ResumeFacts): boolean {
  return counts.loaded > 0 && !isIdempotent;
}
