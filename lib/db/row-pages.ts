import { Readable } from 'node:stream';
import { ByteWriter } from '../core/byte-writer.js';
import { expectInternal } from '../core/library-internals.js';

/** Whole rows in the format of `copy-text.ts`. */
export interface RowPage {
  bytes: Buffer;
  /** For each row, the offset just after its line feed. */
  ends: Int32Array;
  /** How many dates such as 2020-00-15 became NULL, by column. */
  badDates: Map<string, number>;
  /** Returns the memory for reuse, which saves garbage collection. `bytes` must not be read afterwards. */
  release(): void;
}

const PAGE_BYTES = 512 * 1024;
/** A page is sent a little early, so that its last row seldom makes the buffer grow. */
const FULL_PAGE_BYTES = PAGE_BYTES * 0.95;
const PAGE_ROWS = 16_384;
/** A buffer that has grown to this size, for a long row, is not reused. */
const LARGEST_SPARE_BYTES = 3 * PAGE_BYTES;
const MOST_SPARES = 16;

const spares: ByteWriter[] = [];

/**
 * Gathers the rows of one statement into pages, and pauses the socket while the reader is behind. A snapshot writes
 * each row to `out`, and then calls `endRow`.
 */
export class PageStream extends Readable {
  out = emptyPage();
  badDates = new Map<string, number>();
  private readonly ends = new Int32Array(PAGE_ROWS);
  private rows = 0;
  private statementEnded = false;

  constructor(private readonly socket: Pick<Readable, 'pause' | 'resume' | 'destroy'>) {
    super({ objectMode: true, highWaterMark: 8 });
    // The statement may fail before anything reads the stream. The reader then gets the error when it starts.
    this.on('error', () => {});
  }

  endRow(): void {
    this.ends[this.rows++] = this.out.length;
    if (this.rows < PAGE_ROWS && this.out.length < FULL_PAGE_BYTES) return;
    if (!this.send()) this.socket.pause();
    this.out = emptyPage();
  }

  endStatement(error?: Error): void {
    if (this.statementEnded) return;
    this.statementEnded = true;
    this.socket.resume();
    if (error) {
      this.destroy(error);
      return;
    }
    if (this.rows > 0) this.send();
    this.push(null);
  }

  /**
   * `expectInternal` for a callback of the driver, which must not throw. If the condition is false, the stream fails
   * with the error and the connection is ended. Returns the condition.
   */
  checkInternal(condition: boolean, packageName: string, what: string): boolean {
    try {
      expectInternal(condition, packageName, what);
    } catch (error) {
      this.destroy(error as Error);
    }
    return condition;
  }

  override _read(): void {
    if (!this.statementEnded) this.socket.resume();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (!this.statementEnded) this.socket.destroy();
    done(error);
  }

  private send(): boolean {
    const { out, badDates } = this;
    const release = (): void => {
      if (spares.length < MOST_SPARES && out.bytes.length < LARGEST_SPARE_BYTES) spares.push(out);
    };
    const page: RowPage = { bytes: out.view(), ends: this.ends.slice(0, this.rows), badDates, release };
    this.rows = 0;
    this.badDates = new Map();
    return this.push(page);
  }
}

function emptyPage(): ByteWriter {
  const out = spares.pop() ?? new ByteWriter(PAGE_BYTES);
  out.length = 0;
  return out;
}
