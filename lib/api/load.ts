import type { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { EtlError, messageOf } from '../core/errors.js';
import {
  load as runEngine,
  type LoadRequest,
  replay as replayRejects,
  type ReplayOptions,
  type Summary,
} from '../engine/index.js';
import type { Sink, SinkOptions } from '../sinks/sink.js';
import { guardCallbacks } from './callbacks.js';
import { checkOptions } from './check-options.js';
import { type DataRecord, parseExactly } from './exact-json.js';
import { inputOf, type Source } from './inputs.js';
import { reportUnknownOptions, type Strictness } from './unknown-options.js';

/** Options of the engine that are not part of the public API. */
const INTERNAL_OPTIONS = [
  'sinks',
  'looseStrings',
  'reusedNames',
  'fileName',
  'onInput',
  'onRoutineNotice',
  'onResume',
  'verify',
] as const;
type InternalOption = (typeof INTERNAL_OPTIONS)[number];

/** The options of the command, in camel case. */
export interface LoadOptions
  extends Omit<LoadRequest, InternalOption | 'inputs' | 'to' | 'record' | 'key'>, Strictness {
  /** Paths, globs, folders, URLs, bytes, or streams of bytes. */
  inputs: Source | Source[];
  /** Targets as for `--to`, or streams in object mode, which get `TableRows` and are then ended. */
  to?: Target | Target[];
  record?: string | string[];
  key?: string | string[];
}

type Target = string | URL | Writable;

/** Some rows of one table. Parents come before their children, and each key comes once. */
export interface TableRows {
  table: string;
  rows: DataRecord[];
}

/** Loads the inputs into the targets. On failure, the promise rejects with a LoadError. */
export async function load(options: LoadOptions): Promise<Summary> {
  const { inputs, to, record, key, ...rest } = { ...options };
  const targets = listOf(to)?.map((target) => (target instanceof URL ? target.href : target));
  const streams = targets?.filter(isWritable) ?? [];
  const ended = streams.map((stream) => finished(stream, { readable: false }));
  // A stream may fail before these promises are awaited, which must not count as an unhandled rejection.
  for (const each of ended) each.catch(() => {});
  try {
    if (!inputs) {
      throw new EtlError('ETL_USAGE', 'no input is given.', { hint: "Call it as load({ inputs: 'big.xml' })." });
    }
    const request: LoadRequest = {
      ...rest,
      inputs: [inputs].flat().map(inputOf),
      to: targets?.filter((target) => !isWritable(target)).map(targetName),
      sinks: streams.map((stream, index) => (sinkOptions) => streamSink(stream, `stream ${index + 1}`, sinkOptions)),
      record: listOf(record),
      key: listOf(key),
    };
    checkOptions(options);
    const summary = await guardCallbacks(options, (guarded) => {
      reportUnknownOptions({ ...options, ...guarded }, ['inputs', ...INTERNAL_OPTIONS]);
      return runEngine({ ...request, ...guarded });
    });
    for (const stream of streams) stream.end();
    await Promise.all(ended);
    return summary;
  } catch (error) {
    for (const stream of streams) stream.destroy(error as Error);
    throw error;
  }
}

/** Loads a target's rejects again. On failure, the promise rejects with a LoadError. */
export async function replay(options: ReplayOptions & Strictness): Promise<Summary> {
  checkOptions(options);
  return guardCallbacks(options, (guarded) => {
    reportUnknownOptions({ ...options, ...guarded }, ['filter', 'mended', 'targetSchema']);
    return replayRejects({ ...options, ...guarded });
  });
}

function isWritable(target: unknown): target is Writable {
  return typeof (target as Partial<Writable> | null)?.write === 'function';
}

function targetName(target: unknown): string {
  if (typeof target === 'string') return target;
  throw new EtlError('ETL_USAGE', `a target cannot be ${Object.prototype.toString.call(target)}.`, {
    hint: "Give a string as for --to, such as 'null', a URL, or a Node Writable in object mode.",
  });
}

function listOf<T>(given: T | T[] | undefined): T[] | undefined {
  return given === undefined || Array.isArray(given) ? (given as T[] | undefined) : [given];
}

async function streamSink(stream: Writable, label: string, options: SinkOptions): Promise<Sink> {
  const { JsonSink } = await import('../sinks/json-sink.js');
  const write = (table: string, objects: string[]): Promise<void> =>
    new Promise((resolve, reject) => {
      const rows = objects.map((json) => parseExactly(json) as DataRecord);
      stream.write({ table, rows } satisfies TableRows, (cause) =>
        cause ? reject(new EtlError('ETL_TARGET', `${label}: ${messageOf(cause)}`, { cause })) : resolve(),
      );
    });
  return new JsonSink(label, write, options);
}
