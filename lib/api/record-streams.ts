/** The two ends of a user's own pipeline. Each runs a load, and what passes between them is arrays of records. */
import { Duplex, PassThrough, Writable } from 'node:stream';
import { EtlError } from '../core/errors.js';
import type { Summary } from '../engine/index.js';
import type { FormatHints } from '../formats/hints.js';
import { parseExactly, stringifyExactly, type Value } from './exact-json.js';
import { load, type LoadOptions, type TableRows } from './load.js';

type Reading = Exclude<keyof FormatHints, 'fileName'> | 'encoding' | 'dtd';

export type ReadOptions = Pick<LoadOptions, Reading | 'limits' | 'workers' | 'onReject' | 'onNotice' | 'onProgress'>;
export type WriteOptions = Omit<LoadOptions, Reading | 'inputs' | 'signal'>;

export interface RecordSink extends Writable {
  /** It is set once the stream has finished. */
  summary?: Summary;
}

type Done = (error?: Error | null) => void;

/** Objects cost many times the memory of their bytes. */
const RECORDS_AT_ONCE = 2000;
const WHOLE_RECORD = { tables: { records: { columns: { json: { path: '.', content: 'json' } } } } } as const;

/** A load of the bytes that are written to it. */
class FedLoad {
  private readonly bytes = new PassThrough();
  private readonly stop = new AbortController();
  readonly result: Promise<Summary>;

  constructor(options: Omit<LoadOptions, 'inputs'>) {
    this.result = load({ ...options, inputs: this.bytes, signal: this.stop.signal });
  }

  /** A write fails only when the load has, and `result` has the better reason. */
  write(bytes: Buffer | string, done: Done): void {
    this.bytes.write(bytes, (error) => error ?? done());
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

/** Bytes in any format, compression and encoding, to arrays of records. Without `onReject`, a bad one is an error. */
export function readRecords(options: ReadOptions = {}): Duplex {
  let wanted: Done | undefined;
  const rows = new Writable({
    objectMode: true,
    write({ rows }: TableRows, _, done): void {
      const records = rows.map(({ json }): Value => parseExactly((json as string | null) ?? 'null'));
      wanted = done;
      stream.push(records);
    },
  });
  const onError = options.onReject ? 'quarantine' : 'fail';
  const feed = new FedLoad({ ...options, pipeline: WHOLE_RECORD, to: rows, onError, batchSize: RECORDS_AT_ONCE });
  const release = (): void => {
    const done = wanted;
    wanted = undefined;
    done?.();
  };
  const stream: Duplex = new Duplex({
    readableObjectMode: true,
    readableHighWaterMark: 1,
    write: (bytes: Buffer, _, done): void => feed.write(bytes, done),
    final: (done): void => void feed.end().then(() => done(void stream.push(null)), done),
    read: release,
    destroy(error, done): void {
      rows.destroy();
      release();
      feed.destroy(error, done);
    },
  });
  feed.result.catch((error: Error) => stream.destroy(error));
  return stream;
}

/** Arrays of records into the targets, as a load of a pipe. Texts get their types as those of XML and CSV do. */
export function writeRecords(options: WriteOptions = {}): RecordSink {
  const reading = { format: 'json', jsonLayout: 'lines', record: '.', encoding: 'utf-8', looseStrings: true } as const;
  const feed = new FedLoad({ ...options, ...reading });
  const stream: RecordSink = new Writable({
    objectMode: true,
    highWaterMark: 1,
    write(records: unknown, _, done): void {
      try {
        feed.write(
          asBatch(records).reduce((lines: string, record) => `${lines}${stringifyExactly(record)}\n`, ''),
          done,
        );
      } catch (error) {
        done(error as Error);
      }
    },
    final: (done): void => void feed.end().then((summary) => done(void (stream.summary = summary)), done),
    destroy: (error, done): void => feed.destroy(error, done),
  });
  feed.result.catch((error: Error) => stream.destroy(error));
  return stream;
}

export function asBatch(records: unknown): Value[] {
  if (Array.isArray(records)) return records as Value[];
  throw new EtlError('ETL_USAGE', 'a stage passed on something that is not an array.', {
    hint: 'Records travel in arrays. Bytes must go through readRecords first.',
  });
}
