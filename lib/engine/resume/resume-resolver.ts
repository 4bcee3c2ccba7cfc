/** Finds out from the ledgers what each target already has of an input. */
import { randomUUID } from 'node:crypto';
import type { Settings } from '../../config/settings.js';
import type { Checkpoint } from '../../core/batch.js';
import { sha256 } from '../../core/digest.js';
import { EtlError, hasKind } from '../../core/errors.js';
import { FLUSH_MS } from '../../core/limits.js';
import { awaitLock } from '../../core/retry.js';
import type { Ledger, StoredLoad } from '../../sinks/sink.js';
import { Content } from '../../sources/content.js';
import { type Input, isPipe } from '../../sources/input.js';
import { cannotRead } from '../stream-pipeline.js';
import type { TargetWriter } from '../target-writer.js';
import { HEAD_BYTES, inputChanged, InputDigest } from './input-digest.js';

export interface ResumePoint {
  writer: TargetWriter;
  /** The load that this run skips or carries on, if any. */
  stored: StoredLoad | undefined;
  loadId: string;
}

export class ResumeResolver {
  private readonly held: { ledger: Ledger; name: string }[] = [];
  private head: Buffer | undefined;
  private whole: Promise<InputDigest> | undefined;

  constructor(
    private readonly input: Input,
    private readonly content: Content,
    private readonly settings: Settings,
    private readonly context: { signal?: AbortSignal; notify(message: string): void },
  ) {}

  /** Also takes the locks that keep other processes off this input, until `release`. */
  async resolve(writers: TargetWriter[], format: string): Promise<ResumePoint[]> {
    // One order for all processes, so that two cannot each hold a lock that the other waits for.
    const keeping = writers.filter(({ sink }) => sink.ledger).sort((a, b) => (a.sink.label < b.sink.label ? -1 : 1));
    const found = new Map<TargetWriter, StoredLoad | undefined>();
    for (const writer of keeping) found.set(writer, await writer.retry(() => this.find(writer.sink.ledger!, format)));

    // A pipe is never known as finished, unless another target has yet to finish that very load.
    const resumed = [...found.values()].find((load) => load !== undefined);
    for (const writer of keeping.filter((each) => resumed && !found.get(each) && isPipe(this.input))) {
      found.set(writer, (await writer.retry(() => writer.sink.ledger!.finished(resumed!.id)))[0]);
    }
    const newId = randomUUID();
    const resumePoints = [];
    for (const writer of writers) {
      const { ledger } = writer.sink;
      const stored = found.get(writer);
      // A target that joins a load takes its id, by which the targets of a pipe find each other's.
      const joins = !stored && resumed && ledger && !(await writer.retry(() => ledger.has(resumed.id)));
      const loadId = stored?.id ?? (joins ? resumed.id : newId);
      if (ledger) await writer.retry(() => this.lock(ledger, loadId));
      resumePoints.push({ writer, stored, loadId });
    }
    return resumePoints;
  }

  async release(): Promise<void> {
    for (const { ledger, name } of this.held.splice(0)) await ledger.unlock(name);
  }

  private async find(ledger: Ledger, format: string): Promise<StoredLoad | undefined> {
    const { input, settings } = this;
    if (input.growth) {
      await this.lock(ledger, input.location);
      // Another process may have committed more than there was when the content was first looked at.
      const fresh = Content.open(input, settings.encoding);
      this.head = await fresh.peek(HEAD_BYTES).finally(() => fresh.close());
    }
    const head = await this.digestOfHead(HEAD_BYTES, isPipe(input) ? FLUSH_MS : undefined);
    await this.lock(ledger, head);

    const unfinished = (await ledger.unfinished()).toReversed();
    // Whatever --reload has given up, it must not give up or repeat the work of its own command.
    const begun = await ledger.begunByTeam(input.location);
    if (begun) return begun;
    const same = [];
    for (const load of unfinished) {
      // A few bytes can pass for another format than the whole input has, and no reader can go on from another's place.
      if (load.formatName === format && (await this.digestOfHead(load.headBytes)) === load.headDigest) same.push(load);
    }
    const finished =
      isPipe(input) || (settings.reload && same.length === 0) ? undefined : await this.finishedIn(ledger, head);
    if (settings.reusedNames) return finished ?? this.continued(ledger, same);
    if (!settings.reload && (finished ?? same[0])) return finished ?? same[0];
    // Only a reload can have left a finished file unfinished, so this is the same command again.
    if (finished && (await this.digestOfWhole([same[0].reached])).offset > 0) return same[0];

    // An interrupted load of the same name that starts differently is more likely a changed input than another one.
    const namesakes = unfinished.filter(({ location, state }) => location === input.location && state !== 'failed');
    for (const load of new Set([...same, ...namesakes])) {
      if (!(await ledger.tryLock(load.id))) continue;
      await ledger.unlock(load.id);
      // Its process may have finished it just now.
      if ((await ledger.finished(load.id)).length > 0) continue;
      if (!settings.reload) throw inputChanged(input.name, load.reached.offset);
      await ledger.mark(load, 'abandoned');
    }
    return undefined;
  }

  /** Of the unfinished loads that start like the input, the one that has come furthest in it. */
  private async continued(ledger: Ledger, same: StoredLoad[]): Promise<StoredLoad | undefined> {
    const { name, location, size = 0, growth } = this.input;
    for (const load of same.toSorted((a, b) => b.reached.offset - a.reached.offset)) {
      const { reached } = load;
      if (reached.digest === growth?.knownStart || (await this.digestOfWhole([reached], reached.offset)).offset > 0)
        return load;
    }
    // This is that very file, altered or cut short, and loading it from its start would repeat rows in silence.
    const altered = same.find(
      (load) =>
        load.location === location && (growth ? growth.mayLag && size < load.reached.offset : load.state !== 'failed'),
    );
    if (!altered) return undefined;
    const error = inputChanged(name, altered.reached.offset);
    if (!growth) await ledger.mark(altered, 'failed', error.message);
    throw error;
  }

  private async finishedIn(ledger: Ledger, head: string): Promise<StoredLoad | undefined> {
    for (const load of await ledger.finished(head)) {
      const { offset, value } = await (this.whole ??= this.digestOfWhole());
      if (load.reached.offset === offset && load.reached.digest === value) return load;
    }
    return undefined;
  }

  private async lock(ledger: Ledger, name: string): Promise<void> {
    if (this.held.some((lock) => lock.ledger === ledger && lock.name === name)) return;
    const { signal, notify } = this.context;
    const onWait = (): void => notify(`Another process is loading ${this.input.name}; waiting for it.`);
    await awaitLock(() => ledger.tryLock(name), signal, onWait);
    this.held.push({ ledger, name });
  }

  private async digestOfHead(length: number, maxWaitMs?: number): Promise<string> {
    return sha256((this.head ?? (await this.content.peek(length, maxWaitMs))).subarray(0, length));
  }

  /** Reads the input a second time. If it is corrupt, which the load will report, or not as expected, the digest is empty. */
  private async digestOfWhole(expected: Checkpoint[] = [], enough = Infinity): Promise<InputDigest> {
    const content = Content.open(this.input, this.settings.encoding);
    const digest = new InputDigest(this.input.name, expected);
    try {
      for await (const bytes of content) {
        digest.update(bytes);
        if (digest.offset >= enough) break;
      }
      digest.end();
      return digest;
    } catch (error) {
      // An input that could not be read is not thereby a new one.
      const differs = expected.length > 0 && error instanceof EtlError && error.code === 'ETL_CHANGED';
      if (!hasKind(error, 'input') && !differs) throw cannotRead(this.input.name, error);
      return new InputDigest(this.input.name);
    } finally {
      content.close();
    }
  }
}
