import type { Checkpoint, Counts } from '../core/batch.js';
import type { ColumnSchema, TableSchema, ValueType, WriteMode } from '../core/schema.js';
import type { ConnectionCache } from '../db/connection-cache.js';
import type { RowIds } from './row-ids.js';
import type { WriteBatch } from './write-batch.js';

export interface SinkOptions {
  /** The name under which the ledger files this pipeline's loads. */
  pipeline: string;
  mode: WriteMode;
  /** Identifies the inputs of the run, so that an overwrite can tell whether it resumes an interrupted one. */
  inputs: string;
  reload: boolean;
  /** An overwrite may reach other tables through their foreign keys. */
  cascade?: boolean;
  /** The most connections that may write at once. */
  concurrency: number;
  /** A missing value gets the default of its column. */
  useDefaults?: boolean;
  /** The schema to work in, if it is not the target's own. */
  schema?: string;
  team?: Team;
  /** Supplies connections and takes them back, if they are to stay open after the sink closes. */
  connections?: ConnectionCache;
  signal?: AbortSignal;
  /** Tells the user something that does not stop the load. */
  notify(message: string): void;
}

/** The processes that share one command: a leader, which sets up and finishes the tables, and members that write. */
export interface Team {
  /** A UUID that stays the same when processes, including the leader, are replaced. */
  id: string;
  /** Labels for this process's database sessions, by which another process can end those sessions. */
  tags: string[];
  /** Throws if this process no longer belongs to the team. */
  check(): Promise<void>;
  /** Set for a member. `isOverwriting` says that the leader has begun an overwrite. */
  member?: { isOverwriting: boolean };
}

/** What a command other than a load does with a target. By default it only reads the system tables. */
export interface TargetAccess {
  needsRows?: boolean;
  writes?: boolean;
}

/** What a sink did with a batch. */
export interface WriteResult {
  counts: Counts;
  /** Rows written, by table. */
  tables: Record<string, number>;
}

/**
 * A place where rows go. The engine calls `open`, then `prepare` and `write` as often as it needs, then `finish`
 * and `close`. It repeats any call that throws a transient EtlError, so each must be safe to repeat, and a sink
 * that lost its connection makes a new one at the next call. Any other error ends the run.
 */
export interface Sink {
  /** Names the target in messages. It holds no password. */
  readonly label: string;
  /** Without a ledger, a load cannot resume, and rejects go to files. */
  readonly ledger?: Ledger;
  /** Without a store, inference starts afresh on every run. */
  readonly schemas?: SchemaStore;
  /** Without a version store, a remote file must be downloaded to find out whether it is loaded already. */
  readonly versions?: VersionStore;
  /** The generated ids. The engine sets the open rows of each input, and in a team each member passes all of it on. */
  readonly ids?: RowIds;
  /** The sink cannot change a row that it has written, so it gets no tables for what lies outside the records. */
  readonly isAppendOnly?: boolean;
  /** True if all written rows are visible and all tables have their constraints, so `finish` has nothing to do. */
  readonly isComplete?: boolean;
  open(): Promise<void>;
  /** Creates or migrates the tables. The engine calls it only while no write is under way. */
  prepare(schema: TableSchema[]): Promise<void>;
  /** Called after `prepare`, before an interrupted load goes on with the open rows that `ids` now has. */
  resume?(): Promise<void>;
  /**
   * Stores the batch, whole or not at all, and calls `batch.refuse` for each record that the target refuses. A batch
   * may arrive before the previous one is done, and must not become visible until `batch.awaitPreviousBatch` resolves.
   */
  write(batch: WriteBatch): Promise<WriteResult>;
  /**
   * Called after the first `prepare`. If the user has emptied the tables, this forgets the loads whose rows are gone,
   * and returns whether there were any.
   */
  forgetEmptied?(): Promise<boolean>;
  /**
   * Called on every target before any is finished. Throws, and gives the overwrite up, if it would replace rows with
   * nothing or with another kind of document. `doubt` says what is wrong with an input if no rows have come.
   */
  checkOverwrite?(doubt: string | undefined): Promise<void>;
  /** Completes the tables. `complete` says that every input was read; if not, what was written must still be sound. */
  finish(complete: boolean): Promise<void>;
  close(): Promise<void>;
}

/**
 * A `staged` load is finished, but its rows are in the hidden shadow tables of an overwrite. The rows of a `replaced`
 * load were overwritten or dropped. docs/guarantees.md lists all the states.
 */
export type LoadState = 'running' | 'stopped' | 'failed' | 'finished' | 'staged' | 'replaced' | 'abandoned';

export function isFinished({ state }: { state?: string | null }): boolean {
  return state === 'finished' || state === 'staged';
}

/** One reading of one input. The targets of a fan-out share its id. */
export interface LoadIdentity {
  id: string;
  source: string;
  location: string;
  /** The SHA-256 of the first `headBytes` of the input. */
  headBytes: number;
  headDigest: string;
  /** For replaying the load's rejects: the input's format, the pipeline's name or path, and the load's options. */
  format?: string;
  pipelineFile?: string;
  options?: string;
  /** The input is read in parts, so its checkpoints and rejects must keep the ids of the open rows. */
  hasOpenRows?: boolean;
  /** In a replay, the stored rejects that the batch's commit deletes. */
  replay?: { loadId: string; offsets: number[] };
}

export interface StoredLoad extends LoadIdentity {
  pipeline: string;
  state: LoadState;
  /** The end of the last committed batch. */
  reached: Checkpoint;
  counts: Counts;
  /** The part of the load that this team committed under an earlier leader. */
  committedByTeam?: WriteResult;
  /** The id of the load whose rejects this load replayed. */
  replayOf: string | null;
  error: string | null;
  startedAt: string;
  updatedAt: string;
}

/** A target's record of this pipeline's loads. A load is added when its first batch commits. */
export interface Ledger {
  /** True while loads go into the shadow tables of an overwrite. */
  readonly isOverwriting: boolean;
  unfinished(): Promise<StoredLoad[]>;
  /** The finished loads that have this head digest or this id. */
  finished(headDigestOrId: string): Promise<StoredLoad[]>;
  /** The load that wrote last, or that the file at `location` last turned out to be, with the time of that. */
  latest(location?: string): Promise<{ load: StoredLoad; time: number } | undefined>;
  /** Notes that the file at `location` was skipped as a copy of what this load had read. */
  noteCopy(location: string, loadId: string): Promise<void>;
  /** Whether a load of any pipeline, in any state, has this id. */
  has(id: string): Promise<boolean>;
  /** The load from this location that the team worked on under an earlier leader. */
  begunByTeam(location: string): Promise<StoredLoad | undefined>;
  /** Adds up what the team has committed of a load, from a byte on. */
  resultOfTeam(id: string, fromByte: number): Promise<WriteResult>;
  /** Throws unless the first `bytes` of a load are all committed. A server that crashed may have lost commits. */
  confirm(id: string, bytes: number): Promise<void>;
  /** Notes that this load holds an input of the current run, even if the run writes nothing to it. */
  addToRun(id: string): void;
  /**
   * Sets the state of an unfinished load. A head in `load` replaces the stored head, since the head of the whole input
   * may be longer than the one known at the first batch.
   */
  mark(load: Partial<LoadIdentity> & { id: string }, state: LoadState, error?: string): Promise<void>;
  /** Takes a lock that is released when the process ends. Returns false if another process holds the lock. */
  tryLock(name: string): Promise<boolean>;
  unlock(name: string): Promise<void>;
}

/** Two digests: `file` identifies a remote file, and `version` is from what its server reports, such as an ETag. */
export interface FileVersion {
  file: string;
  version: string;
}

export interface VersionedLoad {
  load: StoredLoad;
  tables: string[];
  /** The tables have all their constraints. */
  isComplete: boolean;
}

/** Records which version of a remote file each load read. */
export interface VersionStore {
  save(version: FileVersion, loadId: string): Promise<void>;
  /** The finished load of this version, if its tables are still there. */
  findLoad(version: FileVersion): Promise<VersionedLoad | undefined>;
}

export interface ExistingTable {
  /** True if inference created the table. Any other table counts as the user's. */
  inferred: boolean;
  /** The table was made from a pipeline or DDL of etl-stream's in which `_id` is generated. */
  hasGeneratedIds?: boolean;
  /** The primary key, or else the columns of a unique index. */
  key: string[];
  hasPrimaryKey: boolean;
  columns: ExistingColumn[];
  /** The columns, other than text, that still have the kind of type that etl-stream last gave them. */
  madeColumns?: ColumnSchema[];
}

export interface ExistingColumn extends ValueType {
  name: string;
  /** Set for an array or a set, which takes a list of values of this type. Its own `type` is text, for a literal. */
  item?: ValueType;
  /** The column is a set, for which a single item is a literal too. */
  isSet?: boolean;
}

/** The tables that `drop` removes, and the ids of the kinds of document that they, and the tables that stay, have had. */
export interface DroppedTables {
  tables: string[];
  documents: { dropped: string[]; kept: string[] };
}

/** Stores each root table's inferred schema in the target, as a string that only inference understands. */
export interface SchemaStore {
  /** The limits on one table's row, for a database whose limits are low enough to matter. */
  readonly rowLimit: { columns: number; bytes: number; textBytes: number } | undefined;
  /** The names that the database allows no column to have. */
  readonly reservedColumns?: string[];
  /** Waits for exclusive use of the table and its child tables, which then lasts until the sink closes. */
  claim(table: string): Promise<void>;
  describe(table: string): Promise<ExistingTable | undefined>;
  /** The tables and views of the schema in which tables are created. */
  tableNames(): Promise<string[]>;
  /** Throws if a table that is gone has left rows behind which would attach to a new one. */
  checkDropped(table: string): Promise<void>;
  read(table: string): Promise<string | undefined>;
  write(table: string, schema: string): Promise<void>;
  /** Changes an entry that no claim protects, while no other process can. Returns the new value. */
  update(name: string, change: (stored: string | undefined) => string): Promise<string>;
}
