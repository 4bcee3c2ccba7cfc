import { Readable } from 'node:stream';
import { ByteWriter } from '../core/byte-writer.js';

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

/** What a stream of pages needs of the connection that it comes from. */
export interface Flow {
  pause(): void;
  resume(): void;
  cut(): void;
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

  constructor(private readonly flow: Flow) {
    super({ objectMode: true, highWaterMark: 8 });
    // The statement may fail before the caller reads, who then gets the error from the stream.
    this.on('error', () => {});
  }

  endRow(): void {
    this.ends[this.rows++] = this.out.length;
    if (this.rows < PAGE_ROWS && this.out.length < PAGE_BYTES * 0.95) return;
    if (!this.send()) this.flow.pause();
    this.out = emptyPage();
  }

  endStatement(error?: Error): void {
    if (this.over) return;
    this.over = true;
    this.flow.resume();
    if (error) return void this.destroy(error);
    if (this.rows > 0) this.send();
    this.push(null);
  }

  override _read(): void {
    if (!this.over) this.flow.resume();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (!this.over) this.flow.cut();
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
