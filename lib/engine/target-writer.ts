import type { Settings } from '../config/settings.js';
import { addCounts, addRows, type Batch, COUNT_NAMES, type Counts, noCounts } from '../core/batch.js';
import { EtlError, formatCount } from '../core/errors.js';
import { forFirstConnection, type RetryPolicy, withRetry } from '../core/retry.js';
import type { TableSchema } from '../core/schema.js';
import type { IdState } from '../sinks/id-assignment.js';
import type { OpenRows } from '../sinks/open-rows.js';
import { appendRejects } from '../sinks/reject-files.js';
import { type LoadIdentity, type Sink, type StoredLoad, type WriteResult } from '../sinks/sink.js';
import { UnconfirmedKeys } from '../sinks/unconfirmed-keys.js';
import { WriteBatch } from '../sinks/write-batch.js';
import { measure } from '../telemetry/metrics.js';
import { measureDedup, measureRecords } from './batch-metrics.js';
import { noTargetCounts, type Observer, type TargetCounts } from './load-request.js';
import { type Plan, schemaOf } from './plan/plan.js';

/** A percentage in `--max-errors` applies only once this many records are read, or the input ends. */
const MIN_RECORDS_FOR_PERCENTAGE = 1000;

/** The duties that only one of a run's targets has, since all the targets get the same records. */
export interface WriterRole {
  /** The writer counts its records in the metrics. */
  readonly countsRecords: boolean;
  /** The writer also writes its rejects as files, into this folder. */
  readonly rejectsFolder: string | undefined;
}

interface WriterOptions extends Pick<Observer, 'onReject' | 'verify'> {
  settings: Settings;
  retry: RetryPolicy;
  role: WriterRole | undefined;
  inherited: Counts | undefined;
}

/** Writes batches to one target, in order and with retries, and counts what it commits. `openTarget` makes it. */
export class TargetWriter {
  readonly role: WriterRole;
  private ownCounts = noTargetCounts();
  private inheritedCounts: Counts;
  private readonly unconfirmedKeys = new UnconfirmedKeys();
  private schema: TableSchema[] | undefined;
  /** The offset in the input that the target will have reached once the batches under way are committed. */
  private position = 0;
  private previousCommit: Promise<void> = Promise.resolve();
  private previousVerify: Promise<void> = Promise.resolve();

  constructor(
    readonly sink: Sink,
    private readonly options: WriterOptions,
  ) {
    this.role = options.role ?? { countsRecords: true, rejectsFolder: undefined };
    this.inheritedCounts = options.inherited ?? noCounts();
  }

  /** What this run has committed. */
  get totals(): Readonly<TargetCounts> {
    return this.ownCounts;
  }

  /** What earlier runs committed of the unfinished loads that this run resumes. */
  get inherited(): Readonly<Counts> {
    return this.inheritedCounts;
  }

  /** The table or the folder in which the user finds this target's rejects, if they are kept. */
  get rejectsIn(): string | undefined {
    const { onError, badRecordsPath } = this.options.settings;
    if (onError === 'drop') return undefined;
    return this.sink.ledger ? '_etl_rejects' : (badRecordsPath ?? this.role.rejectsFolder);
  }

  /** How far the generated ids have got, if the target generates any. */
  get ids(): IdState | undefined {
    return this.sink.ids?.state;
  }

  /** By default it retries only briefly, since a target that has never answered is most likely a wrong address. */
  connect(retries: 'brief' | 'full' | 'none' = 'brief'): Promise<void> {
    if (retries === 'none') return this.sink.open();
    const { retry } = this.options;
    return withRetry(retries === 'brief' ? forFirstConnection(retry) : retry, () => this.sink.open());
  }

  /** Repeats `work` after transient errors, by this target's retry policy. */
  retry<T>(work: () => Promise<T>): Promise<T> {
    return withRetry(this.options.retry, work);
  }

  /** Makes the tables ready, unless the last call had the same `schema` object. */
  async prepare(schema: TableSchema[]): Promise<void> {
    if (schema === this.schema) return;
    await this.retry(() => this.sink.prepare(schema));
    this.schema = schema;
    this.listTables(schema.map(({ name }) => name));
  }

  prepareFor(plan: Plan): Promise<void> {
    return this.prepare(schemaOf(plan));
  }

  /** Starts on an input of which the target already has the load `stored`. The reading starts at `readFrom`. */
  beginInput(stored: StoredLoad | undefined, readFrom: number): void {
    this.continueFrom(stored?.reached.offset ?? 0, readFrom);
    if (!stored) return;
    const earlier = { ...stored.counts };
    if (stored.committedByTeam) this.addResult(stored.committedByTeam);
    for (const name of COUNT_NAMES) earlier[name] -= stored.committedByTeam?.counts[name] ?? 0;
    this.ownCounts.resumed += earlier.read;
    // The rows and rejects of a staged load become visible only when this run publishes them.
    if (stored.state !== 'finished') addCounts(this.inheritedCounts, earlier);
  }

  /** Makes the next batch start at `position`. The target has the input up to there once `turn` resolves. */
  continueFrom(position: number, readFrom: number, turn = Promise.resolve()): void {
    this.position = position;
    this.previousCommit = turn;
    this.previousVerify = Promise.resolve();
    // Deduplication will see records that this target skips, and that the target may have rejected at the time.
    if (position > readFrom) this.unconfirmedKeys.addAll();
  }

  /** Makes generated ids count on from those that another process has reached. */
  continueIds(state: IdState | undefined): void {
    const { ids } = this.sink;
    if (!ids || !state) return;
    ids.state = { highest: [...new Map([...ids.state.highest, ...state.highest])], open: state.open };
  }

  /** Makes the next records belong to these open rows. */
  async continueOpenRows(open: OpenRows): Promise<void> {
    this.continueIds({ highest: [], open });
    if (open.ids.length + open.records.length > 0) await this.retry(async () => this.sink.resume?.());
  }

  /** Resolves when the batch is committed. Call this in order; there is no need to wait for the previous batch. */
  write(batch: Batch, load: LoadIdentity): Promise<void> {
    const { end, last } = batch[batch.length - 1];
    if (end.offset <= this.position) return this.previousCommit;
    const writeBatch = new WriteBatch(batch, {
      load,
      start: this.position,
      onError: this.options.settings.onError,
      unconfirmedKeys: this.unconfirmedKeys,
      previousCommit: this.previousCommit,
      checkCounts: (counts) => this.checkMaxErrors(counts, last),
    });
    this.position = end.offset;
    if (this.role.countsRecords) measureDedup(batch);
    this.previousCommit = this.commit(writeBatch);
    return this.previousCommit;
  }

  /** Completes the tables, after every input was read. */
  finish(): Promise<void> {
    return this.retry(() => this.sink.finish(true));
  }

  close(): Promise<void> {
    return this.sink.close();
  }

  /** Makes the totals list these tables, even if they get no rows. */
  listTables(tables: string[]): void {
    this.ownCounts.tables = addRows(this.ownCounts.tables, Object.fromEntries(tables.map((name) => [name, 0])));
  }

  addResult({ counts, tables }: WriteResult): void {
    addCounts(this.ownCounts, counts);
    this.ownCounts.tables = addRows(this.ownCounts.tables, tables);
  }

  /** Replaces the totals with a copy of those that the processes of a team have reached. */
  restoreTotals(totals: TargetCounts): void {
    this.ownCounts = structuredClone(totals);
  }

  resetCounts(): void {
    const tables = Object.keys(this.ownCounts.tables);
    this.ownCounts = noTargetCounts();
    this.listTables(tables);
    this.inheritedCounts = noCounts();
  }

  private async commit(batch: WriteBatch): Promise<void> {
    const started = performance.now();
    const { previousCommit, load, start } = batch.options;
    // The `verify` callbacks run one after another, so that the batches reach the sink in order.
    this.previousVerify = this.previousVerify.then(() => this.options.verify?.());
    await this.previousVerify;
    if (batch.schema !== this.schema) {
      await previousCommit;
      await this.prepare(batch.schema);
    }
    const { counts, tables } = await this.retry(async () => {
      if (batch.attempts > 0) {
        // If the previous batch has failed for good, trying this batch again is pointless.
        await previousCommit.catch((cause: unknown) => Promise.reject(new Error('abandoned', { cause })));
        await this.sink.ledger?.confirm(load.id, start);
      }
      return this.sink.write(batch).finally(() => batch.attempts++);
    });
    this.addResult({ counts, tables });
    const target = this.sink.label;
    for (const [table, rows] of Object.entries(tables)) measure('rows', rows, { table, target });
    measure('batchSeconds', (performance.now() - started) / 1000, { target });
    if (this.role.countsRecords) measureRecords(counts);
    if (counts.rejected > 0) await this.reportRejects(batch);
  }

  private async reportRejects(batch: WriteBatch): Promise<void> {
    const { countsRecords, rejectsFolder } = this.role;
    const rejects = batch.rejects();
    if (rejectsFolder) await appendRejects(rejectsFolder, batch.options.load.id, rejects);
    for (const reject of rejects) {
      if (countsRecords) measure('rejects', 1, { code: reject.code });
      this.options.onReject?.(reject);
    }
  }

  private checkMaxErrors(batch: Counts, isLast: boolean): void {
    const { maxErrors } = this.options.settings;
    if (maxErrors === undefined) return;
    const { read, rejected } = [this.inheritedCounts, this.ownCounts, batch].reduce(addCounts, noCounts());
    const isPercentage = typeof maxErrors === 'string';
    if (isPercentage && !isLast && read < MIN_RECORDS_FOR_PERCENTAGE) return;
    if (rejected <= (isPercentage ? (parseFloat(maxErrors) * read) / 100 : maxErrors)) return;
    const reason = `${formatCount(rejected)} of ${formatCount(read)} records are bad, and --max-errors is ${maxErrors}.`;
    throw new EtlError('ETL_TOO_MANY_ERRORS', reason, {
      hint: 'Use --on-error fail to see the first, or raise the limit to resume.',
    });
  }
}
