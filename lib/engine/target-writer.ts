import type { Settings } from '../config/settings.js';
import { addCounts, addRows, type Batch, COUNT_NAMES, type Counts, noCounts } from '../core/batch.js';
import { EtlError, formatCount } from '../core/errors.js';
import { atFirstContact, type RetryPolicy, withRetry } from '../core/retry.js';
import type { TableSchema } from '../core/schema.js';
import { appendRejects } from '../sinks/reject-files.js';
import type { LoadIdentity, Sink, StoredLoad, WriteResult } from '../sinks/sink.js';
import { UnconfirmedKeys, WriteBatch } from '../sinks/write-batch.js';
import { measure } from '../telemetry/metrics.js';
import { measureDedup, measureRecords } from './batch-metrics.js';
import { noTargetCounts, type Observer } from './options.js';

/** A share of errors says little until this many records are read, or the input ends. */
const SAMPLE_RECORDS = 1000;

/** One target of a run: its sink, how far it has got in the input at hand, and its counts. */
export class TargetWriter {
  totals = noTargetCounts();
  /** The targets of a fan-out get the same records, which the metrics must count once. */
  countsRecords = true;
  /** Where this lane also writes its rejects as files. */
  rejectsFolder: string | undefined;
  /** The counts of the unfinished loads that this run carries on. */
  inherited = noCounts();
  private readonly unconfirmedKeys = new UnconfirmedKeys();
  private schema: TableSchema[] | undefined;
  /** Where the committed bytes end, once the batches under way are committed. */
  private position = 0;
  private previous: Promise<void> = Promise.resolve();
  private verified: Promise<void> = Promise.resolve();

  constructor(
    readonly sink: Sink,
    private readonly settings: Settings,
    private readonly policy: RetryPolicy,
    private readonly observer: Observer,
  ) {}

  /** The table or the folder in which the user finds this target's rejects, if they are kept. */
  get rejectsIn(): string | undefined {
    if (this.settings.onError === 'drop') return undefined;
    return this.sink.ledger ? '_etl_rejects' : (this.settings.badRecordsPath ?? this.rejectsFolder);
  }

  open(): Promise<void> {
    return withRetry(atFirstContact(this.policy), () => this.sink.open());
  }

  retry<T>(work: () => Promise<T>): Promise<T> {
    return withRetry(this.policy, work);
  }

  async prepare(schema: TableSchema[]): Promise<void> {
    if (schema === this.schema) return;
    await this.retry(() => this.sink.prepare(schema));
    this.schema = schema;
    this.list(schema.map(({ name }) => name));
  }

  /** Has the tally name these tables, also if they get no rows. */
  list(tables: string[]): void {
    this.totals.tables = addRows(this.totals.tables, Object.fromEntries(tables.map((name) => [name, 0])));
  }

  /** Counts from zero again. */
  restart(): void {
    const tables = Object.keys(this.totals.tables);
    this.totals = noTargetCounts();
    this.list(tables);
    this.inherited = noCounts();
  }

  /** Starts on an input, of which the target already has `stored`. Reading starts at `readFrom`. */
  begin(stored: StoredLoad | undefined, readFrom: number): void {
    this.follow(stored?.reached.offset ?? 0, readFrom, Promise.resolve());
    if (!stored) return;
    const earlier = { ...stored.counts };
    if (stored.ours) this.count(stored.ours);
    for (const name of COUNT_NAMES) earlier[name] -= stored.ours?.counts[name] ?? 0;
    this.totals.resumed += earlier.read;
    if (!isFinished(stored)) addCounts(this.inherited, earlier);
  }

  /** Goes on from `position`, up to which the target has the input once `turn` resolves. */
  follow(position: number, readFrom: number, turn: Promise<void>): void {
    this.position = position;
    this.previous = turn;
    this.verified = Promise.resolve();
    // Deduplication will see records that this target does not get, and that it may have refused at the time.
    if (this.position > readFrom) this.unconfirmedKeys.addAll();
  }

  count({ counts, tables }: WriteResult): void {
    addCounts(this.totals, counts);
    this.totals.tables = addRows(this.totals.tables, tables);
  }

  /** Resolves when the batch is committed. Call it in order; it need not wait for the batch before. */
  deliver(batch: Batch, load: LoadIdentity): Promise<void> {
    const { end, last } = batch[batch.length - 1];
    if (end.offset <= this.position) return this.previous;
    const vet = (counts: Counts): void => this.checkErrors(counts, last);
    const terms = {
      load,
      start: this.position,
      onError: this.settings.onError,
      unconfirmedKeys: this.unconfirmedKeys,
      turn: this.previous,
      vet,
    };
    this.position = end.offset;
    if (this.countsRecords) measureDedup(batch);
    return (this.previous = this.write(new WriteBatch(batch, terms)));
  }

  private async write(writeBatch: WriteBatch): Promise<void> {
    const started = performance.now();
    // One after another, so that batches reach the sink in their order.
    await (this.verified = this.verified.then(() => this.observer.verify?.()));
    if (writeBatch.schema !== this.schema) {
      await writeBatch.options.turn;
      await this.prepare(writeBatch.schema);
    }
    const { counts, tables } = await this.retry(async () => {
      if (writeBatch.attempts > 0) {
        const { turn, load, start } = writeBatch.options;
        // If the batch before has failed for good, trying this one again is pointless.
        await turn.catch((cause: unknown) => Promise.reject(new Error('abandoned', { cause })));
        await this.sink.ledger?.confirm(load.id, start);
      }
      return this.sink.write(writeBatch).finally(() => writeBatch.attempts++);
    });
    this.count({ counts, tables });
    const target = this.sink.label;
    for (const [table, rows] of Object.entries(tables)) measure('rows', rows, { table, target });
    measure('batchSeconds', (performance.now() - started) / 1000, { target });
    if (this.countsRecords) measureRecords(counts);
    if (counts.rejected === 0) return;

    const rejects = writeBatch.rejects();
    if (this.rejectsFolder) await appendRejects(this.rejectsFolder, writeBatch.options.load.id, rejects);
    for (const reject of rejects) {
      if (this.countsRecords) measure('rejects', 1, { code: reject.code });
      this.observer.onReject?.(reject);
    }
  }

  private checkErrors(batch: Counts, last: boolean): void {
    const { maxErrors } = this.settings;
    if (maxErrors === undefined) return;
    const { read, rejected } = [this.inherited, this.totals, batch].reduce(addCounts, noCounts());
    const share =
      typeof maxErrors === 'string' && (last || read >= SAMPLE_RECORDS)
        ? (parseFloat(maxErrors) * read) / 100
        : Infinity;
    if (rejected <= (typeof maxErrors === 'number' ? maxErrors : share)) return;
    const reason = `${formatCount(rejected)} of ${formatCount(read)} records are bad, and --max-errors is ${maxErrors}.`;
    throw new EtlError('ETL_TOO_MANY_ERRORS', reason, {
      hint: 'Use --on-error fail to see the first, or raise the limit to resume.',
    });
  }
}

export function isFinished({ state }: StoredLoad): boolean {
  return state === 'finished' || state === 'staged';
}
