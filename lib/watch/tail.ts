import type { FileHandle } from 'node:fs/promises';
import { Ascii } from '../core/ascii.js';
import type { ReadPosition } from '../core/batch.js';
import { stopped } from '../core/retry.js';
import { type InputExecutor, START_OF_INPUT } from '../engine/input-run.js';
import { InputDigest } from '../engine/resume/input-digest.js';
import { StreamPipeline } from '../engine/stream-pipeline.js';
import { Content } from '../sources/content.js';
import type { Input, OpenInput } from '../sources/input.js';
import type { Route } from './options.js';

const READ_BYTES = 256 * 1024;
/** So much before the bookmark is compared, to notice a file that was emptied and has grown back. */
const WITNESS_BYTES = 4096;

/** Where the last load ended. */
interface Bookmark {
  end: ReadPosition;
  /** The hash there, so that the next load need not read all before it. It is absent if that is no place in the file. */
  digest: InputDigest | undefined;
  /** How far the file was read, and its last bytes up to there. */
  read: number;
  witness: Buffer;
}

/**
 * An open file that grows. Each load of it resumes one that is never finished, so the ledger holds its position, and
 * knows it by its content under any name. A file whose start has changed is a new one, and is read from the top.
 */
export class Tail {
  /** The writer has moved on, so a last line without a line break is whole. */
  closed = false;
  /** How the first load read it. More rows must not change that guess. */
  hints: Pick<Route, 'header' | 'separator' | 'skipLines'> = {};
  private bookmark: Bookmark | undefined;

  /** `location` is the path under which it is or was written. */
  constructor(
    readonly file: FileHandle,
    readonly location: string,
  ) {}

  /** How far the last load has read it. */
  get loadedBytes(): number {
    return this.bookmark?.read ?? 0;
  }

  /** Whether there are this many whole lines. */
  async hasLines(count: number): Promise<boolean> {
    let found = 0;
    for await (const piece of this.read(0)) {
      for (let at = -1; found < count && (at = piece.indexOf(Ascii.LineFeed, at + 1)) >= 0;) found++;
      if (found === count) break;
    }
    return found === count;
  }

  /** Forgets what it knows of a file that has been truncated since. */
  async checkBookmark(): Promise<void> {
    const { bookmark } = this;
    if (bookmark && !bookmark.witness.equals(await this.bytesBefore(bookmark.read))) {
      [this.bookmark, this.hints] = [undefined, {}];
    }
  }

  async input(): Promise<Input> {
    await this.checkBookmark();
    const { location } = this;
    const growth = { knownStart: this.bookmark?.digest?.value, mayLag: this.closed };
    return { name: location, location, size: (await this.file.stat()).size, growth, open: (at = 0) => this.read(at) };
  }

  readonly executor: InputExecutor = async ({ input, plan, planner, resumePoints, expected }, resources) => {
    await this.checkBookmark();
    const { encoding } = resources.settings;
    const { bookmark } = this;
    // For a target without a ledger, the bookmark is the only memory.
    const starts = resumePoints.map(
      ({ writer, stored }) => (writer.sink.ledger ? stored?.reached : bookmark?.end) ?? START_OF_INPUT,
    );
    const [from] = starts.toSorted((a, b) => a.offset - b.offset);
    resumePoints.forEach(({ writer }, index) => writer.follow(starts[index].offset, from.offset, Promise.resolve()));
    const marked = bookmark?.digest;
    if (bookmark) bookmark.digest = undefined;
    const skips = marked?.offset === from.offset && expected.every(({ digest }) => digest === marked.value);
    const digest = skips ? marked : new InputDigest(input.name, expected);
    const start = digest.offset;
    // The file itself is no witness afterwards, since it may be truncated while the rows are being written.
    let witness = skips ? bookmark!.witness : Buffer.alloc(0);
    const note = (piece: Buffer): void => {
      witness = Buffer.concat([witness, piece.subarray(-WITNESS_BYTES)]).subarray(-WITNESS_BYTES);
    };
    const content = Content.open({ ...input, open: () => this.read(start, note) }, encoding);
    const streamPipeline = new StreamPipeline(input, plan, resumePoints, resources);
    const byteRange = { bytes: content, digest, from, last: this.closed };
    const { end, outside } = await streamPipeline
      .stream(byteRange, planner.revise?.bind(planner))
      .finally(() => content.close());

    const { format } = plan;
    if (format.name === 'csv')
      this.hints = { header: format.header, separator: format.separator, skipLines: format.skipLines };
    // Places in the ledger count decoded bytes, which are places in the file only if decoding changed nothing.
    const read = start + content.bytesRead;
    const isInFile = encoding === 'utf-8' && end.offset === read;
    this.bookmark = { end, digest: isInFile ? digest : undefined, read, witness };
    return { records: streamPipeline.records, outside, measure: digest.measure };
  };

  private async bytesBefore(end: number): Promise<Buffer> {
    const length = Math.min(end, WITNESS_BYTES);
    const { buffer, bytesRead } = await this.file.read(Buffer.alloc(length), 0, length, end - length);
    return buffer.subarray(0, bytesRead);
  }

  /** Up to the last line break that is there at the start, so that a busy writer cannot keep one load going for ever. */
  private read(position: number, onPiece?: (piece: Buffer) => void): OpenInput {
    const { file, closed } = this;
    let destroyed = false;
    async function* pieces(): AsyncGenerator<Buffer> {
      const unended: Buffer[] = [];
      for (const { size } = await file.stat(); position < size;) {
        const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(READ_BYTES), 0, READ_BYTES, position);
        if (destroyed) throw stopped();
        if (bytesRead === 0) return;
        position += bytesRead;
        const piece = buffer.subarray(0, bytesRead);
        let end = closed ? bytesRead : piece.lastIndexOf(Ascii.LineFeed) + 1;
        // In UTF-16, a zero byte completes the line feed.
        if (end > 0 && piece[end] === 0) end++;
        for (const ended of end > 0 ? [...unended.splice(0), piece.subarray(0, end)] : []) {
          onPiece?.(ended);
          yield ended;
        }
        unended.push(piece.subarray(end));
      }
    }
    return { [Symbol.asyncIterator]: pieces, destroy: () => void (destroyed = true) };
  }
}
