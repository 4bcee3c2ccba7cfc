import type { Readable } from 'node:stream';
import type { PipelineDefinition } from '../config/pipeline-schema.js';
import { type Counts, noCounts, type Reject } from '../core/batch.js';
import { DEFAULT_LIMITS, type Limits } from '../core/limits.js';
import type { ErrorMode, Evolve, WriteMode } from '../core/schema.js';
import type { Sink, SinkOptions } from '../sinks/sink.js';
import type { Input } from '../sources/input.js';
import type { ReadingHints } from './input-format.js';

/** The settings that have a default, and that a pipeline file or an option may change. */
export interface Settings extends ReadingHints {
  to: string[];
  /** Default: upsert where there is a key, else append. */
  write?: WriteMode;
  onError: ErrorMode;
  /** The column in which `permissive` keeps the text of a bad record. */
  corruptColumn: string;
  /** A number of records, or a share such as `5%`. */
  maxErrors?: number | `${number}%`;
  badRecordsPath?: string;
  skipCorruptFiles: boolean;
  reload: boolean;
  /** Unrelated files come under one name or with one start, as in an inbox. An unfinished load bars none of them. */
  reusedNames?: boolean;
  encoding?: string;
  /** These apply to a load without a pipeline. */
  table?: string;
  key?: string[];
  schema?: string;
  infer: boolean;
  /** A JSON string may be a number or a boolean, as a text of XML may. */
  looseStrings?: boolean;
  evolve?: Evolve;
  sourceColumn?: string;
  maxColumns: number;
  maxTables: number;
  batchSize: number;
  /** Without it, the pool of threads chooses. */
  workers?: number;
  writeConcurrency: number;
  bloomMb: number;
  cacheMb: number;
  retrySeconds: number;
  limits: Limits;
}

export interface Progress {
  source: string;
  /** Bytes as they are stored, over all the inputs. A pipe has no total. */
  bytes: number;
  totalBytes: number | undefined;
  records: number;
}

/** How a load tells its caller what it is doing. The engine itself prints nothing. */
export interface Observer {
  onProgress?(progress: Progress): void;
  onNotice?(message: string): void;
  /** Called after the commit, for each target that set the record aside. */
  onReject?(reject: Reject): void;
  /** An input goes on after this many records. */
  onResume?(records: number): void;
  /** `skipped` says that every target had the input already. */
  onInput?(name: string, outcome: 'loaded' | 'skipped' | 'failed'): void;
  /** Called before each batch is written, and before an input is marked finished. An error ends the load. */
  verify?(): Promise<void>;
}

export interface LoadOptions extends Partial<Omit<Settings, 'to' | 'limits'>>, Observer {
  /** Paths, `-` for standard input, or streams. */
  inputs: (string | Readable | Input)[];
  /** The name of a bundled pipeline, a YAML file or an object. Without one, the tables are inferred. */
  pipeline?: string | PipelineDefinition;
  to?: string | string[];
  /** Further targets, which have no name. */
  sinks?: ((options: SinkOptions) => Promise<Sink>)[];
  limits?: Partial<Limits>;
  /** Stops the load after the batch in flight. */
  signal?: AbortSignal;
}

export interface Tally extends Counts {
  /** Records that earlier runs had committed. They are not in the other counts. */
  resumed: number;
  /** Rows written, by table. */
  tables: Record<string, number>;
}

export function noTally(): Tally {
  return { ...noCounts(), resumed: 0, tables: {} };
}

/** With several targets, the counts are those of the one that took the most records in this run. */
export interface Summary extends Tally {
  seconds: number;
  /** `rejectsIn` is the table or folder that has the rejected records, if there are any and they were kept. */
  targets: (Tally & { target: string; rejectsIn?: string })[];
  /** Files that `skipCorruptFiles` passed over, from the place where they broke. */
  corruptFiles: string[];
  /** Records or files were set aside, in this run or in the one that it resumed. */
  setAside: boolean;
}

export function isErrorShare(value: unknown): value is `${number}%` {
  return typeof value === 'string' && /^\d+(\.\d+)?%$/.test(value);
}

export function defaultSettings(): Settings {
  return {
    to: ['etl.duckdb'],
    onError: 'quarantine',
    corruptColumn: '_corrupt_record',
    skipCorruptFiles: false,
    reload: false,
    infer: true,
    maxColumns: 2000,
    maxTables: 200,
    batchSize: 100_000,
    writeConcurrency: 2,
    bloomMb: 16,
    cacheMb: 40,
    retrySeconds: 120,
    limits: DEFAULT_LIMITS,
  };
}

/** Later layers take precedence, except where they leave a value undefined. */
export function mergeSettings(fromPipeline: Partial<Settings>, options: Partial<LoadOptions>): Settings {
  const given = <T extends object>(layer: T): T =>
    Object.fromEntries(Object.entries(layer).filter(([, value]) => value !== undefined)) as T;
  const { inputs, signal, sinks, ...chosen } = options;
  const merged = { ...defaultSettings(), ...given(fromPipeline), ...given(chosen) };
  return { ...merged, to: [merged.to].flat(), limits: { ...DEFAULT_LIMITS, ...given(options.limits ?? {}) } };
}

/** How the faults of an input's server are retried. */
export function patienceOf(options: LoadOptions): { seconds: number; signal: AbortSignal | undefined } {
  return { seconds: mergeSettings({}, options).retrySeconds, signal: options.signal };
}
