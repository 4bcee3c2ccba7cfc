import type { Checkpoint, Counts } from '../core/batch.js';
import type { TableSchema, ValueType, WriteMode } from '../core/schema.js';
import type { ConnectionCache } from '../db/connection-cache.js';
import type { WriteBatch } from './write-batch.js';

export interface SinkOptions {
  /** What the ledger files this pipeline's loads under. */
  pipeline: string;
  mode: WriteMode;
  /** Identifies the inputs of the run, so that an overwrite knows whether it is resuming itself. */
  inputs: string;
  reload: boolean;
  /** The most connections that may write at once. */
  concurrency: number;
  team?: Team;
  /** Where connections come from and go back to, if they are to outlast the sink. */
  connections?: ConnectionCache;
  signal?: AbortSignal;
  /** Tells the user something that does not stop the load. */
  notify(message: string): void;
}

/** The processes that share one command: a leader, which sets up and finishes the tables, and members that write. */
export interface Team {
  /** A UUID. It outlasts any of the processes. */
  id: string;
  /** Names under which another process can end the sessions of this one. */
  tags: string[];
  /** Throws if this process has lost its place in the team. */
  check(): Promise<void>;
  /** Set for a member. `staging` says that the leader has begun an overwrite. */
  member?: { staging: boolean };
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
  /** Without it, a remote file is downloaded to be recognised. */
  readonly versions?: VersionStore;
  /** The highest generated id of each table. The members of a team hand them on. */
  readonly highestIds?: Map<string, number>;
  /** All that was written is visible and has its constraints, so that `finish` would have nothing to do. */
  readonly settled?: boolean;
  open(): Promise<void>;
  /** Makes the tables ready. It is called while no write is under way. */
  prepare(schema: TableSchema[]): Promise<void>;
  /**
   * Stores the batch, whole or not at all, and tells the delivery of records that it refuses. The next batch may
   * arrive before this one is done; nothing of it may become visible before `awaitPreviousBatch`.
   */
  write(batch: WriteBatch): Promise<WriteResult>;
  /** Completes the tables. `complete` says that every input was read; if not, what was written must still be sound. */
  finish(complete: boolean): Promise<void>;
  close(): Promise<void>;
}

/** `staged` is finished, but into the hidden tables of an overwrite. `replaced` has had its rows taken away. */
export type LoadState = 'running' | 'stopped' | 'failed' | 'finished' | 'staged' | 'replaced' | 'abandoned';

/** One reading of one input. The targets of a fan-out share its id. */
export interface LoadIdentity {
  id: string;
  source: string;
  location: string;
  /** The SHA-256 of the first `headBytes` of the input. */
  headBytes: number;
  headDigest: string;
  /** What a replay of its rejects needs: how it is read, its pipeline's name or path, and its options. */
  format?: string;
  pipelineFile?: string;
  options?: string;
  /** In a replay, the rejects that the batch takes the place of. */
  replay?: { loadId: string; offsets: number[] };
}

export interface StoredLoad extends LoadIdentity {
  pipeline: string;
  state: LoadState;
  /** The end of what is committed. */
  reached: Checkpoint;
  counts: Counts;
  /** What this command has committed of it, under an earlier leader. */
  ours?: WriteResult;
  /** Such as `xml`. Only a load that can be resumed has it. */
  formatName?: string;
  /** The load whose rejects this one replayed. */
  replayOf: string | null;
  error: string | null;
  startedAt: string;
  updatedAt: string;
}

/** A target's memory of this pipeline's loads. A load enters it with its first batch. */
export interface Ledger {
  /** The loads go into the hidden tables of an overwrite. */
  readonly staging: boolean;
  unfinished(): Promise<StoredLoad[]>;
  /** The finished loads whose input started with these bytes, or that have this id. */
  finished(headDigestOrId: string): Promise<StoredLoad[]>;
  /** Whether a load of any pipeline, in any state, has this id. */
  has(id: string): Promise<boolean>;
  /** The load from this location that the team worked on under an earlier leader. */
  begunByTeam(location: string): Promise<StoredLoad | undefined>;
  /** Adds up what the team has committed of a load, from a byte on. */
  resultOfTeam(id: string, fromByte: number): Promise<WriteResult>;
  /** Throws unless the first `bytes` of a load are all committed. A server that crashed may have lost some since. */
  confirm(id: string, bytes: number): Promise<void>;
  /** Notes that an earlier load stands for an input of this run. */
  adopt(id: string): void;
  /** A finished load gets the head of its whole input, which may be longer than that of its first batch. */
  mark(load: Partial<LoadIdentity> & { id: string }, state: LoadState, error?: string): Promise<void>;
  /** Takes a lock that ends with the process, unless another process has it. */
  tryLock(name: string): Promise<boolean>;
  unlock(name: string): Promise<void>;
}

/** Two digests: which remote file it is, and what the server says of its content. */
export interface FileVersion {
  file: string;
  version: string;
}

export interface RecalledLoad {
  load: StoredLoad;
  tables: string[];
  /** The tables have all their constraints. */
  settled: boolean;
}

/** A target's memory of the remote files that its loads came from. */
export interface VersionStore {
  remember(version: FileVersion, loadId: string): Promise<void>;
  /** The finished load of this version, if its tables are still there. */
  recall(version: FileVersion): Promise<RecalledLoad | undefined>;
}

export interface ExistingTable {
  /** Inference created it. Any other table is the user's. */
  inferred: boolean;
  key: string[];
  columns: (ValueType & { name: string })[];
}

/** What a target keeps for inference: each root table's schema, as a text that only inference understands. */
export interface SchemaStore {
  /** What one table can hold, where that is little enough to matter. */
  readonly rowLimit: { columns: number; bytes: number; textBytes: number } | undefined;
  /** Waits until no other process has the table and its children, and keeps them until the sink closes. */
  claim(table: string): Promise<void>;
  describe(table: string): Promise<ExistingTable | undefined>;
  read(table: string): Promise<string | undefined>;
  write(table: string, schema: string): Promise<void>;
}
