import type { Readable, Writable } from 'node:stream';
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
import { checkOptions } from './check-options.js';
import { type DataRecord, parseExactly } from './exact-json.js';

/** Options of the engine that are not part of the public API. */
type InternalOption =
  'sinks' | 'looseStrings' | 'reusedNames' | 'fileName' | 'onInput' | 'onRoutineNotice' | 'onResume' | 'verify';

/** The options of the command, in camel case. */
export interface LoadOptions extends Omit<LoadRequest, InternalOption | 'inputs' | 'to' | 'record' | 'key'> {
  /** Paths, globs, folders, URLs, or streams of bytes. */
  inputs: Source | Source[];
  /** Targets as for `--to`, or streams in object mode, which get `TableRows` and are then ended. */
  to?: Target | Target[];
  record?: string | string[];
  key?: string | string[];
}

type Source = string | Readable;
type Target = string | Writable;

/** Some rows of one table. Parents come before their children, and each key comes once. */
export interface TableRows {
  table: string;
  rows: DataRecord[];
}

/** Loads the inputs into the targets. On failure, the promise rejects with a LoadError. */
export async function load(options: LoadOptions): Promise<Summary> {
  const { inputs, to, record, key, ...rest } = options;
  if (!inputs)
    throw new EtlError('ETL_USAGE', 'no input is given.', { hint: "Call it as load({ inputs: 'big.xml' })." });
  const targets = listOf(to);
  const streams = targets?.filter((target) => typeof target !== 'string') ?? [];
  const ended = streams.map((stream) => finished(stream, { readable: false }));
  // A stream may fail before these promises are awaited, which must not count as an unhandled rejection.
  for (const each of ended) each.catch(() => {});
  try {
    checkOptions(options);
    const summary = await runEngine({
      ...rest,
      inputs: [inputs].flat(),
      to: targets?.filter((target) => typeof target === 'string'),
      sinks: streams.map((stream, index) => (sinkOptions) => streamSink(stream, `stream ${index + 1}`, sinkOptions)),
      record: listOf(record),
      key: listOf(key),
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
export async function replay(options: ReplayOptions): Promise<Summary> {
  checkOptions(options);
  return replayRejects(options);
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
