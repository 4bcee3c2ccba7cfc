/** Which constraints are checked by queries over the staged rows, before the rows are written. */
type Precheck = 'none' | 'constraints' | 'constraints and uniques';

/** How to write the rows that deduplication has marked as New. */
type NewKeys = 'insert' | 'upsert';

/**
 * Why the database refused a batch. A duplicate is `duplicate key` where only the pipeline's key can have caused it,
 * and `duplicate in any index` where some table has another unique index that a precheck can query.
 */
export type RefusalCause = 'duplicate key' | 'duplicate in any index' | 'other';

/** Prechecks end once more than this many batches in a row have had no refused record. */
const CLEAN_BATCHES_TO_RELAX = 8;
/** Keys that recur from batch to batch will have caused a refusal within this many batches. */
const CLEAN_BATCHES_TO_TRUST = 3;

/**
 * How cautiously a SQL sink writes. It starts on the fastest path, takes one more precaution each time the database
 * refuses a batch, and stops prechecking after enough clean batches. For an event, the first row that applies is taken.
 *
 * | Event                             | Condition                          | Transition                            |
 * | --------------------------------- | ---------------------------------- | ------------------------------------- |
 * | Refusal: `duplicate in any index` | Uniques are not prechecked         | precheck = `constraints and uniques`  |
 * | Refusal: either kind of duplicate | newKeys is `insert`                | newKeys = `upsert`, for good          |
 * | Refusal: any cause                | precheck is `none`                 | precheck = `constraints`              |
 * | Refusal: any cause                | Otherwise                          | None: the caller must bisect          |
 * | Commit with refused records       |                                    | cleanBatches = 0                      |
 * | Clean commit                      | Enough in a row, and no overwrite  | cleanBatches + 1, precheck = `none`   |
 * | Clean commit                      | Otherwise                          | cleanBatches + 1                      |
 * | Overwrite begins                  |                                    | precheck = `constraints and uniques`  |
 *
 * A refusal that raises `precheck` also sets `cleanBatches` to 0.
 */
export class WriteStrategy {
  private precheck: Precheck = 'none';
  private newKeys: NewKeys = 'insert';
  private cleanBatches = 0;
  isOverwriting = false;

  /** No key that was new to this run has turned out to be stored already, so such rows take the bulk path. */
  get insertsNewKeys(): boolean {
    return this.newKeys === 'insert';
  }

  /** Check constraints and foreign keys are queried before the rows are written. */
  get prechecksConstraints(): boolean {
    return this.precheck !== 'none';
  }

  /** Unique indexes are queried too, which costs the most. */
  get prechecksUniques(): boolean {
    return this.precheck === 'constraints and uniques';
  }

  /** No precaution is in force, so a batch may insert its new rows while the previous batch is still open. */
  get allowsOverlap(): boolean {
    return this.insertsNewKeys && !this.prechecksConstraints;
  }

  /** The latest batches were clean for long enough to show that keys do not recur between batches. */
  get hasCleanStreak(): boolean {
    return this.cleanBatches >= CLEAN_BATCHES_TO_TRUST;
  }

  /** Takes the cheapest precaution left that may avoid such a refusal. Returns false if none is left. */
  afterRefusal(cause: RefusalCause): boolean {
    if (cause === 'duplicate in any index' && !this.prechecksUniques) this.raisePrecheck('constraints and uniques');
    else if (cause !== 'other' && this.insertsNewKeys) this.newKeys = 'upsert';
    else if (!this.prechecksConstraints) this.raisePrecheck('constraints');
    else return false;
    return true;
  }

  afterCommitWithRefusals(): void {
    this.cleanBatches = 0;
  }

  afterCleanCommit(): void {
    this.cleanBatches++;
    if (this.cleanBatches > CLEAN_BATCHES_TO_RELAX && !this.isOverwriting) this.precheck = 'none';
  }

  /** Shadow tables lack the real tables' checks and foreign keys, so only prechecks can enforce those. */
  beginOverwrite(): void {
    this.isOverwriting = true;
    this.precheck = 'constraints and uniques';
  }

  private raisePrecheck(precheck: Precheck): void {
    this.precheck = precheck;
    this.cleanBatches = 0;
  }
}
