import { pipeline } from 'node:stream/promises';
import type { Batch } from '../core/batch.js';
import { EtlError, messageOf } from '../core/errors.js';
import { redact } from '../core/secrets.js';
import type { Deduplicator } from '../dedup/deduplicator.js';
import { boundaryGuess } from '../formats/index.js';
import type { LoadIdentity, LoadState } from '../sinks/sink.js';
import type { Content } from '../sources/content.js';
import type { Input } from '../sources/input.js';
import { Batcher } from './batcher.js';
import { Chunker } from './chunker.js';
import { FanOut } from './fan-out.js';
import { InputDigest } from './input-digest.js';
import { isFinished } from './lane.js';
import type { Settings } from './options.js';
import { ParseStage } from './parse-stage.js';
import type { ParserPool } from './parser-pool.js';
import type { Plan } from './plan.js';
import type { Planner } from './planner.js';
import type { Standing } from './recognise.js';
import { stopped } from '../core/retry.js';

/** What all the inputs of a run share. */
export interface Machinery {
  settings: Settings;
  pool: ParserPool;
  dedup: Deduplicator;
  signal: AbortSignal | undefined;
}

const BEGINNING = { offset: 0, line: 1, context: '' };

/** Streams one input into the targets that do not have all of it yet. */
export class InputLoad {
  /** The records that the input is known to have, those committed earlier included. */
  records = 0;
  private readonly standings: Standing[];
  private readonly digest: InputDigest;
  private readonly from: typeof BEGINNING;
  /** What ended the reading early. */
  private failure: unknown;

  constructor(
    private readonly input: Input,
    private readonly content: Content,
    standings: Standing[],
    private readonly machinery: Machinery,
  ) {
    this.standings = standings.filter(({ stored }) => !stored || !isFinished(stored));
    const reached = this.standings.map(({ stored }) => stored?.reached ?? BEGINNING);
    this.from = reached.toSorted((a, b) => a.offset - b.offset)[0] ?? BEGINNING;
    this.digest = new InputDigest(
      input.name,
      standings.flatMap(({ stored }) => (stored ? [stored.reached] : [])),
      standings.some(({ lane }) => lane.sink.ledger),
    );
    for (const { lane, stored } of standings) {
      lane.begin(stored, this.needed ? this.from.offset : Infinity);
      if (stored) lane.sink.ledger?.adopt(stored.id);
      this.records = Math.max(this.records, stored?.counts.read ?? 0);
    }
  }

  get needed(): boolean {
    return this.standings.length > 0;
  }

  /** Resolves with what was passed over outside the records. The records before an error are committed. */
  async run(plan: Plan, revise: Planner['revise']): Promise<Map<string, number>> {
    const { settings, pool, dedup, signal } = this.machinery;
    const halt = (error: unknown): void => {
      this.failure = error;
      this.content.close();
    };
    const isWhole = (): boolean => this.failure === undefined;
    const parse = new ParseStage({
      pool,
      plan,
      revise,
      source: this.input.name,
      from: this.from,
      digest: this.digest,
      isWhole,
      halt,
    });
    const recipe = { format: JSON.stringify(plan.format), pipelineFile: plan.pipelineFile, options: plan.options };
    const fanOut = new FanOut((batch) => this.deliver(batch, recipe), settings.writeConcurrency);
    // A pipe that has gone quiet would otherwise hold the pipeline open after its end has failed.
    fanOut.on('close', () => this.content.close());
    const chunker = new Chunker(pool.buffers, boundaryGuess(plan.format));
    try {
      await pipeline(this.uncommitted(), chunker, parse, dedup.stream(), new Batcher(settings.batchSize), fanOut, {
        signal,
      });
    } catch (error) {
      await fanOut.settled();
      throw fanOut.failure ?? (signal?.aborted ? stopped() : error);
    }
    if (this.failure) throw this.failure;
    return parse.outside;
  }

  /** Notes in each ledger how the load ended. */
  async mark(state: LoadState, error?: unknown): Promise<void> {
    for (const { lane, loadId } of this.standings) {
      const { ledger } = lane.sink;
      if (!ledger) continue;
      if (state === 'finished') {
        const head = this.digest.headAt({ offset: this.digest.offset, digest: this.digest.value });
        await lane.retry(async () => {
          await ledger.confirm(loadId, this.digest.offset);
          await ledger.mark({ id: loadId, ...head }, state);
        });
      } else {
        // If the target is out of reach, the load stays `running`, which resumes just as well.
        await ledger.mark({ id: loadId }, state, redact(messageOf(error))).catch(() => {});
      }
    }
  }

  private deliver(batch: Batch, recipe: Pick<LoadIdentity, 'format' | 'pipelineFile' | 'options'>): Promise<void>[] {
    const { name: source, location } = this.input;
    const head = this.digest.headAt(batch[batch.length - 1].end);
    for (const { fates } of batch) this.records += fates.length;
    return this.standings.map(({ lane, loadId }) => {
      return lane.deliver(batch, { id: loadId, source, location, ...head, ...recipe } satisfies LoadIdentity);
    });
  }

  /** The bytes past what every target has. Those before are only hashed, to see that they are the same. */
  private async *uncommitted(): AsyncIterable<Buffer> {
    let skip = this.from.offset;
    for await (const bytes of this.readable()) {
      const skipped = Math.min(skip, bytes.length);
      this.digest.update(bytes.subarray(0, skipped));
      skip -= skipped;
      if (skipped < bytes.length) yield bytes.subarray(skipped);
    }
  }

  /** Ends quietly at an error, so that the records before it go all the way. */
  private async *readable(): AsyncIterable<Buffer> {
    try {
      yield* this.content;
    } catch (cause) {
      const position = { source: this.input.name };
      const known = cause instanceof EtlError ? cause : undefined;
      const reason = known?.reason ?? `it cannot be read: ${messageOf(cause)}.`;
      this.failure ??= new EtlError(known?.code ?? 'ETL_CORRUPT', reason, { position, hint: known?.hint, cause });
    }
  }
}
