/** The first and last stream of a user's own `stream.pipeline`. Each runs a load, and they pass arrays of records. */
import { Duplex, PassThrough, Writable } from 'node:stream';
import { EtlError } from '../core/errors.js';
import type { Summary } from '../engine/index.js';
import type { ReadingHints } from '../sources/input-format.js';
import { parseExactly, stringifyExactly, type Value } from './exact-json.js';
import { load, type LoadOptions, type TableRows } from './load.js';

type ReadingOption = Exclude<keyof ReadingHints, 'fileName'> | 'encoding';

export type ReadOptions = Pick<
  LoadOptions,
  ReadingOption | 'limits' | 'workers' | 'onReject' | 'onNotice' | 'onProgress' | 'strictOptions'
>;
export type WriteOptions = Omit<LoadOptions, ReadingOption | 'inputs' | 'signal'>;

export interface RecordSink extends Writable {
  /** The summary of the load, set once the stream has finished. */
  summary?: Summary;
}

type Done = (error?: Error | null) => void;

/** A small batch, because objects take many times the memory of the bytes that they come from. */
const RECORDS_PER_BATCH = 2000;
/** A pipeline that maps each record to one JSON cell. */
const WHOLE_RECORD = { tables: { records: { columns: { json: { path: '.', content: 'json' } } } } } as const;

/** A load whose input is the bytes passed to `write`. */
class WritableLoad {
  private readonly bytes = new PassThrough();
  private readonly stop = new AbortController();
  readonly result: Promise<Summary>;

  constructor(options: Omit<LoadOptions, 'inputs'>) {
    this.result = load({ ...options, inputs: this.bytes, signal: this.stop.signal });
  }

  /** A write fails only after the load has failed. `done` is then not called, since `result` has the better error. */
  write(bytes: Buffer | string, done: Done): void {
    this.bytes.write(bytes, (error) => {
      if (!error) done();
    });
  }

  end(): Promise<Summary> {
    this.bytes.end();
    return this.result;
  }

  destroy(error: Error | null, done: Done): void {
    this.stop.abort();
    void Promise.allSettled([this.result]).then(() => done(error));
  }
}

/**
 * Turns bytes in any format, compression and encoding into arrays of records. Without `onReject`, a bad record is an
 * error.
 */
export function readRecords(options: ReadOptions = {}): Duplex {
  // The callback of the last batch. Holding it back until the consumer reads again gives backpressure.
  let pendingWrite: Done | undefined;
  const rows = new Writable({
    objectMode: true,
    write({ rows }: TableRows, _, done): void {
      const records = rows.map(({ json }): Value => parseExactly((json as string | null) ?? 'null'));
      pendingWrite = done;
      stream.push(records);
    },
  });
  const onError = options.onReject ? 'quarantine' : 'fail';
  const loading = new WritableLoad({
    ...options,
    pipeline: WHOLE_RECORD,
    to: rows,
    onError,
    batchSize: RECORDS_PER_BATCH,
  });
  const resumeLoad = (): void => {
    const done = pendingWrite;
    pendingWrite = undefined;
    done?.();
  };
  const stream: Duplex = new Duplex({
    readableObjectMode: true,
    readableHighWaterMark: 1,
    write: (bytes: Buffer, _, done): void => loading.write(bytes, done),
    final(done): void {
      loading.end().then(() => {
        stream.push(null);
        done();
      }, done);
    },
    read: resumeLoad,
    destroy(error, done): void {
      rows.destroy();
      resumeLoad();
      loading.destroy(error, done);
    },
  });
  loading.result.catch((error: Error) => stream.destroy(error));
  return stream;
}

/**
 * Loads arrays of records into the targets, in the way that a pipe is loaded. The types of strings are inferred, as
 * they are for XML and CSV.
 */
export function writeRecords(options: WriteOptions = {}): RecordSink {
  const reading = { format: 'json', jsonLayout: 'lines', record: '.', encoding: 'utf-8', looseStrings: true } as const;
  const loading = new WritableLoad({ ...options, ...reading });
  const stream: RecordSink = new Writable({
    objectMode: true,
    highWaterMark: 1,
    write(records: unknown, _, done): void {
      try {
        loading.write(
          asBatch(records).reduce((lines: string, record) => `${lines}${stringifyExactly(record)}\n`, ''),
          done,
        );
      } catch (error) {
        done(error as Error);
      }
    },
    final(done): void {
      loading.end().then((summary) => {
        stream.summary = summary;
        done();
      }, done);
    },
    destroy: (error, done): void => loading.destroy(error, done),
  });
  loading.result.catch((error: Error) => stream.destroy(error));
  return stream;
}

export function asBatch(records: unknown): Value[] {
  if (Array.isArray(records)) return records as Value[];
  throw new EtlError('ETL_USAGE', 'a stage passed on something that is not an array.', {
    hint: 'Records travel in arrays. Bytes must go through readRecords first.',
  });
}
