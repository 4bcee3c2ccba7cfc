/** Finds out from the ledgers what each target already has of an input. The rules are in `resume-decision.ts`. */
import { randomUUID } from 'node:crypto';
import type { Settings } from '../../config/settings.js';
import type { Checkpoint } from '../../core/batch.js';
import { sha256 } from '../../core/digest.js';
import { EtlError, formatCount, hasCode, hasKind } from '../../core/errors.js';
import { FLUSH_MS } from '../../core/limits.js';
import { awaitLock } from '../../core/retry.js';
import type { FormatOptions } from '../../formats/index.js';
import type { Ledger, StoredLoad } from '../../sinks/sink.js';
import { Content } from '../../sources/content.js';
import { cannotRead, type Input, isPipe } from '../../sources/input.js';
import { type Plan, schemaOf } from '../plan/plan.js';
import type { RunContext } from '../run-context.js';
import type { TargetWriter } from '../target-writer.js';
import { HEAD_BYTES, inputChanged, InputDigest, startingAfresh } from './input-digest.js';
import { changedOptions, flagOf } from './reading.js';
import { isIdempotent, isSuperseded } from './redelivery.js';
import { decideResume, type ResumeDecision, type ResumeFacts, type UnfinishedLoad } from './resume-decision.js';

/** Where one target stands with an input. */
export interface ResumePoint {
  writer: TargetWriter;
  /** The load that this run skips or resumes, if any. */
  stored: StoredLoad | undefined;
  loadId: string;
}

export class ResumeResolver {
  private readonly heldLocks: { ledger: Ledger; name: string }[] = [];
  /** The head of a growing file, as it was read under the file's lock. */
  private freshHead: Buffer | undefined;
  private wholeDigest: Promise<InputDigest | undefined> | undefined;

  constructor(
    private readonly input: Input,
    private readonly content: Content,
    private readonly settings: Settings,
    private readonly context: Pick<RunContext, 'signal' | 'notify' | 'inputCount'>,
  ) {}

  /** Also takes the locks that keep other processes off this input, until `release`. */
  async resolve(writers: TargetWriter[], plan: Plan): Promise<ResumePoint[]> {
    // All processes lock in the same order, so that two cannot each hold a lock that the other waits for.
    const withLedger = writers.filter(({ sink }) => sink.ledger).sort((a, b) => (a.sink.label < b.sink.label ? -1 : 1));
    const found = new Map<TargetWriter, StoredLoad | undefined>();
    for (const writer of withLedger) {
      found.set(writer, await writer.retry(() => this.findLoad(writer.sink.ledger!, plan)));
    }

    const resumed = [...found.values()].find((load) => load !== undefined);
    // A finished pipe cannot be recognised by its content. But if one target resumes it, the id finds it in the others.
    if (resumed && isPipe(this.input)) {
      for (const writer of withLedger.filter((each) => !found.get(each))) {
        const [finished] = await writer.retry(() => writer.sink.ledger!.finished(resumed.id));
        found.set(writer, finished);
      }
    }

    const newId = randomUUID();
    const resumePoints = [];
    for (const writer of writers) {
      const { ledger } = writer.sink;
      const stored = found.get(writer);
      // A target that is new to a resumed load takes that load's id, so that the look-up by id above can find it.
      const joins = !stored && resumed && ledger && !(await writer.retry(() => ledger.has(resumed.id)));
      const loadId = stored?.id ?? (joins ? resumed.id : newId);
      if (ledger) await writer.retry(() => this.lock(ledger, loadId));
      resumePoints.push({ writer, stored, loadId });
    }
    return resumePoints;
  }

  async release(): Promise<void> {
    for (const { ledger, name } of this.heldLocks.splice(0)) await ledger.unlock(name);
  }

  /** The load that one target skips or resumes, or undefined if the target loads the input from its start. */
  private async findLoad(ledger: Ledger, plan: Plan): Promise<StoredLoad | undefined> {
    const headDigest = await this.lockInput(ledger);
    const facts = await this.cheapFacts(ledger, plan);
    const decision = await this.decide(ledger, facts, () => this.findFinished(ledger, headDigest, plan));
    switch (decision.action) {
      case 'skip':
      case 'resume':
        return decision.load;
      case 'load':
        for (const load of decision.abandon) await ledger.mark(load, 'abandoned');
        await this.warnOfRepeats(ledger, facts);
        return undefined;
      case 'changed': {
        const { load, options, markAs } = decision;
        const { name } = this.input;
        const error = options ? optionsChanged(name, options, load) : inputChanged(name, load.reached.offset, load.id);
        if (markAs) await ledger.mark(load, markAs, error.message);
        throw error;
      }
    }
  }

  /** Locks the input by the digest of its head, and returns that digest. */
  private async lockInput(ledger: Ledger): Promise<string> {
    const { input, settings } = this;
    if (input.growth) {
      await this.lock(ledger, input.location);
      // Another process may have committed more than the file held when its content was first peeked at.
      const fresh = Content.open(input, settings.encoding);
      this.freshHead = await fresh.peek(HEAD_BYTES).finally(() => fresh.close());
    }
    const headDigest = await this.digestOfHead(HEAD_BYTES, isPipe(input) ? FLUSH_MS : undefined);
    await this.lock(ledger, headDigest);
    return headDigest;
  }

  private async cheapFacts(ledger: Ledger, plan: Plan): Promise<ResumeFacts> {
    const { input } = this;
    const { reload, reusedNames = false } = this.settings;
    const loads = (await ledger.unfinished()).toReversed();
    const begunByTeam = await ledger.begunByTeam(input.location);
    const unfinished: UnfinishedLoad[] = [];
    for (const load of loads) {
      // In a watched folder, new rules apply to the rest of a file.
      const changed = reusedNames ? [] : changedOptions(load, describe(plan));
      if (changed.includes('record')) continue;
      // The first few bytes of an input may have been taken for another format, and one format's reader cannot resume
      // from another's checkpoint.
      const { name } = JSON.parse(load.format ?? '{}') as Partial<FormatOptions>;
      const startsAlike = name === plan.format.name && (await this.digestOfHead(load.headBytes)) === load.headDigest;
      // A failure that another load from the same path has followed is in the past.
      const isOtherFailure = load.state === 'failed' && !startsAlike && load.location === input.location;
      if (isOtherFailure && (await ledger.latest(input.location))?.load.id !== load.id) continue;
      const changedFlags = changed.map(flagOf);
      unfinished.push({
        load,
        startsAlike,
        changedOptions: changedFlags,
        sameCommittedBytes: 'unknown',
        isInterrupted: 'unknown',
      });
    }
    const given = {
      input,
      isPipe: isPipe(input),
      reload,
      reusedNames,
      isIdempotent: isIdempotent(schemaOf(plan), this.settings),
    };
    return { ...given, begunByTeam, finished: 'unknown', unfinished };
  }

  /** Finds out each costly fact that the decision asks for. */
  private async decide(
    ledger: Ledger,
    facts: ResumeFacts,
    findFinished: () => Promise<StoredLoad | undefined>,
  ): Promise<ResumeDecision> {
    for (;;) {
      const answer = decideResume(facts);
      if (answer.action !== 'find') return answer;
      switch (answer.fact) {
        case 'finished':
          facts.finished = (await findFinished()) ?? 'none';
          break;
        case 'sameCommittedBytes':
          answer.of.sameCommittedBytes = await this.startsWithCommitted(answer.of.load);
          break;
        case 'isInterrupted':
          answer.of.isInterrupted = await isInterrupted(ledger, answer.of.load);
      }
    }
  }

  private async findFinished(ledger: Ledger, headDigest: string, plan: Plan): Promise<StoredLoad | undefined> {
    const { input, settings, context } = this;
    const candidates = await ledger.finished(headDigest);
    if (candidates.length === 0) return undefined;
    this.wholeDigest ??= this.readAgain();
    const whole = await this.wholeDigest;
    const same = candidates.filter(({ reached }) => reached.offset === whole?.offset && reached.digest === whole.value);
    const finished = same.findLast((load) => changedOptions(load, describe(plan)).length === 0);
    if (settings.reload) return finished;
    if (!finished && same.length > 0) {
      const flags = changedOptions(same[same.length - 1], describe(plan)).map(flagOf);
      context.notify(
        `${input.name} was loaded before with another ${flags.join(' and ')}, so this is a new load. The earlier rows stay.`,
      );
    }
    if (!finished || !isIdempotent(schemaOf(plan), settings)) return finished;
    const isOnlyInput = context.inputCount === 1 && !settings.reusedNames;
    if (!(await isSuperseded(finished, input, ledger, isOnlyInput))) return finished;
    context.notify(
      `${input.name} has the content of an earlier load, and is applied again, since other loads have followed.`,
    );
    return undefined;
  }

  /** Warns if an input that is loaded from its start is likely to repeat rows: a file that has grown, or a pipe after a failed one. */
  private async warnOfRepeats(ledger: Ledger, facts: ResumeFacts): Promise<void> {
    const { name, location } = this.input;
    if (facts.reload || facts.reusedNames || facts.isIdempotent || ledger.isOverwriting) return;
    const earlier = (await ledger.latest(location))?.load;
    if (!earlier || earlier.counts.loaded === 0) return;
    const undo = `etl-stream undo ${earlier.id.slice(0, 8)} takes back the earlier rows`;
    const records = `${formatCount(earlier.counts.loaded)} records`;
    if (facts.isPipe) {
      if (earlier.state === 'failed')
        this.context.notify(
          `The previous load from ${name} failed after ${records}. If this is the same data, ${undo}.`,
        );
    } else if (await this.hasGrownFrom(earlier)) {
      this.context.notify(
        `${name} begins with ${records} that are loaded already, and that are now loaded again. ${undo}, and watch --follow loads only new lines.`,
      );
    }
  }

  private async hasGrownFrom(load: StoredLoad): Promise<boolean> {
    const { headBytes, headDigest, reached } = load;
    if ((await this.digestOfHead(headBytes)) !== headDigest) return false;
    return ((await this.readAgain(reached, reached.offset + 1))?.offset ?? 0) > reached.offset;
  }

  private async startsWithCommitted({ reached }: StoredLoad): Promise<boolean> {
    return (await this.readAgain(reached)) !== undefined;
  }

  private async lock(ledger: Ledger, name: string): Promise<void> {
    if (this.heldLocks.some((lock) => lock.ledger === ledger && lock.name === name)) return;
    const { signal, notify } = this.context;
    const onWait = (): void => notify(`Another process is loading ${this.input.name}; waiting for it.`);
    await awaitLock(() => ledger.tryLock(name), signal, onWait);
    this.heldLocks.push({ ledger, name });
  }

  private async digestOfHead(length: number, maxWaitMs?: number): Promise<string> {
    const head = this.freshHead ?? (await this.content.peek(length, maxWaitMs));
    return sha256(head.subarray(0, length));
  }

  /**
   * Reads and hashes the input a second time, at least up to `until`. Returns undefined if the bytes
   * differ from the checkpoint, or if the input is corrupt, which the load itself will report.
   */
  private async readAgain(
    checkpoint?: Checkpoint,
    until = checkpoint?.offset ?? Infinity,
  ): Promise<InputDigest | undefined> {
    const content = Content.open(this.input, this.settings.encoding);
    const digest = new InputDigest(this.input.name, checkpoint ? [checkpoint] : []);
    try {
      for await (const bytes of content) {
        digest.update(bytes);
        if (digest.offset >= until) break;
      }
      digest.end();
      return digest;
    } catch (error) {
      const differs = checkpoint !== undefined && hasCode(error, 'ETL_CHANGED');
      if (differs || hasKind(error, 'input')) return undefined;
      // A fault in reading, such as a lost connection, must not make the input pass for a new input.
      throw cannotRead(this.input.name, error);
    } finally {
      content.close();
    }
  }
}

function describe({ format, options }: Plan): { format: string; options: string | undefined } {
  return { format: JSON.stringify(format), options };
}

function optionsChanged(source: string, flags: string[], { id }: StoredLoad): EtlError {
  return new EtlError(
    'ETL_CHANGED',
    `an unfinished load has read the start of this input with another ${flags.join(' and ')}.`,
    {
      position: { source },
      hint: `Give it the same options to resume. ${startingAfresh(id)}`,
    },
  );
}

async function isInterrupted(ledger: Ledger, { id }: StoredLoad): Promise<boolean> {
  if (!(await ledger.tryLock(id))) return false;
  await ledger.unlock(id);
  // The load's process may have finished it just now.
  return (await ledger.finished(id)).length === 0;
}
