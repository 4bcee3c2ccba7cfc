import type { FileHandle } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { decompress } from '../compression/decompress.js';
import { Ascii } from '../core/ascii.js';
import type { ReadPosition } from '../core/batch.js';
import { hasKind } from '../core/errors.js';
import { stopped } from '../core/retry.js';
import { InputDigest, type InputExecutor, runRange, START_OF_INPUT } from '../engine/index.js';
import { Content } from '../sources/content.js';
import type { Input, OpenInput } from '../sources/input.js';
import type { Route } from './options.js';

const READ_BYTES = 256 * 1024;
/** This many bytes before the bookmark are compared, to notice a file that was emptied and has grown back. */
const COMPARED_BYTES = 4096;

/** Where the last load ended. */
interface Bookmark {
  end: ReadPosition;
  /** The digest up to `end`, which saves hashing the file again. Absent if `end` is not an offset in the file. */
  digest: InputDigest | undefined;
  /** How far the file was read, and the last bytes that were read. */
  read: number;
  lastBytes: Buffer;
}

/**
 * An open file that grows. Its load is never marked finished, and each new piece resumes that load. So the ledger
 * holds the position, and recognises the file by its content under any name. A file whose start has changed counts as
 * a new file, and is read from the top.
 */
export class Tail {
  /** The program that wrote the file has moved on, so a last line without a line break is complete. */
  closed = false;
  /** The CSV options that the first load detected. More rows must not change that guess. */
  hints: Pick<Route, 'header' | 'separator' | 'skipLines'> = {};
  private bookmark: Bookmark | undefined;

  /** `location` is the path under which the file is or was written. */
  constructor(
    readonly file: FileHandle,
    readonly location: string,
  ) {}

  /** How far the last load has read the file. */
  get loadedBytes(): number {
    return this.bookmark?.read ?? 0;
  }

  /** Whether the file has at least `count` complete lines. */
  async hasLines(count: number): Promise<boolean> {
    let found = 0;
    for await (const piece of this.read(0)) {
      let at = piece.indexOf(Ascii.LineFeed);
      while (at >= 0 && found < count) {
        found++;
        at = piece.indexOf(Ascii.LineFeed, at + 1);
      }
      if (found === count) break;
    }
    return found === count;
  }

  /** Whether a closed file's compressed data is complete. */
  async decompresses(): Promise<boolean> {
    try {
      await finished(Readable.from(decompress(this.read(0))).resume());
      return true;
    } catch (error) {
      if (hasKind(error, 'input')) return false;
      throw error;
    }
  }

  /** Drops the bookmark and the hints if the file has been truncated since the last load. */
  async checkBookmark(): Promise<void> {
    const { bookmark } = this;
    if (bookmark && !bookmark.lastBytes.equals(await this.bytesBefore(bookmark.read))) {
      this.bookmark = undefined;
      this.hints = {};
    }
  }

  async input(): Promise<Input> {
    await this.checkBookmark();
    const { location } = this;
    const growth = { loadedDigest: this.bookmark?.digest?.value, mayBeOlderCopy: this.closed };
    return { name: location, location, size: (await this.file.stat()).size, growth, open: (at = 0) => this.read(at) };
  }

  /** Loads the new lines. If the bookmark is where the targets resume, the bytes before it are not read again. */
  readonly executor: InputExecutor = async (pending) => {
    await this.checkBookmark();
    const { input, plan, targets, expected } = pending;
    const { encoding } = pending.resources.settings;
    const { bookmark } = this;
    // For a target without a ledger, the bookmark is the only record of how far it has got.
    const starts = targets.map(
      ({ writer, stored }) => (writer.sink.ledger ? stored?.reached : bookmark?.end) ?? START_OF_INPUT,
    );
    const [from] = starts.toSorted((a, b) => a.offset - b.offset);
    targets.forEach(({ writer }, index) => writer.continueFrom(starts[index].offset, from.offset));

    // This load advances the saved digest, so the bookmark must not keep it in case the load fails.
    const saved = bookmark?.digest;
    if (bookmark) bookmark.digest = undefined;
    const isAtBookmark = saved?.offset === from.offset && expected.every(({ digest }) => digest === saved.value);
    const digest = isAtBookmark ? saved : new InputDigest(input.name, expected);
    const start = digest.offset;
    // The last bytes are copied as they are read, since the file may be truncated while the rows are being written.
    let lastBytes = isAtBookmark ? bookmark!.lastBytes : Buffer.alloc(0);
    const keepLastBytes = (piece: Buffer): void => {
      lastBytes = Buffer.concat([lastBytes, piece.subarray(-COMPARED_BYTES)]).subarray(-COMPARED_BYTES);
    };
    const content = Content.open({ ...input, open: () => this.read(start, keepLastBytes) }, encoding);
    const range = { bytes: content, digest, from, last: this.closed };
    const result = await runRange(range, pending).finally(() => content.close());

    const { format } = plan;
    if (format.name === 'csv') {
      this.hints = { header: format.header, separator: format.separator, skipLines: format.skipLines };
    }
    // The ledger's offsets count decoded bytes. They are offsets in the file only if decoding changed nothing.
    const read = start + content.bytesRead;
    const isFileOffset = encoding === 'utf-8' && result.end.offset === read;
    this.bookmark = { end: result.end, digest: isFileOffset ? digest : undefined, read, lastBytes };
    return result;
  };

  private async bytesBefore(end: number): Promise<Buffer> {
    const length = Math.min(end, COMPARED_BYTES);
    const { buffer, bytesRead } = await this.file.read(Buffer.alloc(length), 0, length, end - length);
    return buffer.subarray(0, bytesRead);
  }

  /** Reads the lines that the file has now, so that a file that keeps growing cannot keep one load going for ever. */
  private read(position: number, onPiece?: (piece: Buffer) => void): OpenInput {
    const { file, closed, loadedBytes } = this;
    let destroyed = false;
    async function* pieces(): AsyncGenerator<Buffer> {
      const partialLine: Buffer[] = [];
      const { size } = await file.stat();
      while (position < size) {
        const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(READ_BYTES), 0, READ_BYTES, position);
        if (destroyed) throw stopped();
        if (bytesRead === 0) return;
        const piece = buffer.subarray(0, bytesRead);
        let end = closed ? bytesRead : piece.lastIndexOf(Ascii.LineFeed) + 1;
        // In UTF-16, a zero byte completes the line feed.
        if (end > 0 && piece[end] === 0) end++;
        // A last line that was loaded without its line break stays, or the ledger would not recognise the file.
        end = Math.max(end, Math.min(bytesRead, loadedBytes - position));
        position += bytesRead;
        const complete = end > 0 ? [...partialLine.splice(0), piece.subarray(0, end)] : [];
        for (const bytes of complete) {
          onPiece?.(bytes);
          yield bytes;
        }
        partialLine.push(piece.subarray(end));
      }
    }
    const destroy = (): void => {
      destroyed = true;
    };
    return { [Symbol.asyncIterator]: pieces, destroy };
  }
}
