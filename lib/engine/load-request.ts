/** What a caller gives a load, and what it gets back. */
import type { Readable } from 'node:stream';
import type { PipelineDefinition } from '../config/pipeline/pipeline-schema.js';
import type { ShortPipelineDefinition } from '../config/pipeline/short-pipeline-schema.js';
import type { GivenSettings } from '../config/settings.js';
import { type Counts, noCounts, type Reject } from '../core/batch.js';
import type { Sink, SinkOptions } from '../sinks/sink.js';
import type { Input } from '../sources/input.js';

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
  /** If set, this gets the notices that only say what the load is doing, such as which input it reads. */
  onRoutineNotice?(message: string): void;
  /** Called after the commit, for each target that rejected the record. */
  onReject?(reject: Reject): void;
  /** An input resumes after this many records. */
  onResume?(records: number): void;
  /** `skipped` says that every target had the input already. */
  onInput?(name: string, outcome: 'loaded' | 'skipped' | 'failed'): void;
  /** Called before each batch is written, and before an input is marked finished. An error ends the load. */
  verify?(): Promise<void>;
}

export interface LoadRequest extends GivenSettings, Observer {
  /** Paths, `-` for standard input, or streams. */
  inputs: (string | Readable | Input)[];
  /** The name of a bundled pipeline, a YAML file or an object. Unless it has `tables`, they are inferred. */
  pipeline?: string | PipelineDefinition | ShortPipelineDefinition;
  /** Further targets that `to` cannot name, such as streams. */
  sinks?: ((options: SinkOptions) => Promise<Sink>)[];
  /** Stops the load after the batch in flight. */
  signal?: AbortSignal;
}

export interface TargetCounts extends Counts {
  /** Records that earlier runs had committed. They are not in the other counts. */
  resumed: number;
  /** Rows written, by table. */
  tables: Record<string, number>;
}

export function noTargetCounts(): TargetCounts {
  return { ...noCounts(), resumed: 0, tables: {} };
}

/** With several targets, the counts are those of the target that took the most records in this run. */
export interface Summary extends TargetCounts {
  seconds: number;
  /** `rejectsIn` is the table or folder that has the rejected records, if there are any and they were kept. */
  targets: (TargetCounts & { target: string; rejectsIn?: string })[];
  /** Files that `skipCorruptFiles` skipped, from the position of the error on. */
  corruptFiles: string[];
  /** Records were rejected or files were skipped, in this run or in the run that it resumed. */
  setAside: boolean;
}

/**
 * Sends a notice to the load's Observer. A `routine` notice is neither a warning nor advice.
 * A `warning` of inference is about the user's settings, and not about a guess.
 */
export type Notify = (message: string, kind?: 'routine' | 'warning') => void;
