import { Readable } from 'node:stream';
import { ByteWriter } from '../core/byte-writer.js';
import { expectInternal } from '../core/library-internals.js';

/** Whole rows in the format of `copy-text.ts`. */
export interface RowPage {
  bytes: Buffer;
  /** Where each row ends, past its line feed. */
  ends: Int32Array;
  /** How many dates such as 2020-00-15 became NULL, by column. */
  badDates: Map<string, number>;
  /** Hands the memory back for reuse, which spares the garbage collector. `bytes` may not be read afterwards. */
  release(): void;
}

const PAGE_BYTES = 512 * 1024;
const PAGE_ROWS = 16_384;
const MOST_SPARES = 16;

const spares: ByteWriter[] = [];

/** Gathers the rows of one statement. A driver writes each to `out`, and then calls `endRow`. */
export class PageStream extends Readable {
  out = emptyPage();
  badDates = new Map<string, number>();
  private readonly ends = new Int32Array(PAGE_ROWS);
  private rows = 0;
  private over = false;

  constructor(private readonly socket: Pick<Readable, 'pause' | 'resume' | 'destroy'>) {
    super({ objectMode: true, highWaterMark: 8 });
    // The statement may fail before the caller reads, who then gets the error from the stream.
    this.on('error', () => {});
  }

  endRow(): void {
    this.ends[this.rows++] = this.out.length;
    if (this.rows < PAGE_ROWS && this.out.length < PAGE_BYTES * 0.95) return;
    if (!this.send()) this.socket.pause();
    this.out = emptyPage();
  }

  endStatement(error?: Error): void {
    if (this.over) return;
    this.over = true;
    this.socket.resume();
    if (error) return void this.destroy(error);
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
    if (!this.over) this.socket.resume();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (!this.over) this.socket.destroy();
    done(error);
  }

  private send(): boolean {
    const { out, badDates } = this;
    const release = (): void => {
      if (spares.length < MOST_SPARES && out.bytes.length < 3 * PAGE_BYTES) spares.push(out);
    };
    const page: RowPage = { bytes: out.view(), ends: this.ends.slice(0, this.rows), badDates, release };
    [this.rows, this.badDates] = [0, new Map()];
    return this.push(page);
  }
}

function emptyPage(): ByteWriter {
  const out = spares.pop() ?? new ByteWriter(PAGE_BYTES);
  out.length = 0;
  return out;
}
