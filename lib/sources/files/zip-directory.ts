import { buffer } from 'node:stream/consumers';
import yauzl, { type Entry, type ZipFile } from 'yauzl';
import { MEGABYTE } from '../../core/limits.js';
import type { Input } from '../input.js';

export interface ZipMember {
  path: string;
  entry: Pick<Entry, 'crc32' | 'compressedSize' | 'uncompressedSize' | 'relativeOffsetOfLocalHeader'>;
}

const MAX_DIRECTORY_BYTES = 64 * MEGABYTE;
const OPTIONS = { decodeStrings: false, validateEntrySizes: false };

/** The members of an archive, in order of their paths. */
export async function listMembers(archive: Input): Promise<ZipMember[]> {
  const zip: ZipFile = await (archive.remote
    ? yauzl.fromRandomAccessReaderPromise(new TailReader(archive), archive.size!, OPTIONS)
    : yauzl.openPromise(archive.location, OPTIONS));
  const members = [];
  for await (const entry of zip.eachEntry()) {
    const name = yauzl.getFileNameLowLevel(entry.generalPurposeBitFlag, entry.fileNameRaw, entry.extraFields, false);
    members.push({ path: name, entry });
  }
  return members.sort((a, b) => (a.path < b.path ? -1 : Number(a.path > b.path)));
}

/**
 * Reads the central directory, which lies at the end of a remote archive. Everything from the earliest requested byte
 * to the end is cached, which saves a request for each entry.
 */
class TailReader extends yauzl.RandomAccessReader {
  private tail: Buffer = Buffer.alloc(0);

  constructor(private readonly archive: Input) {
    super();
  }

  override read(into: Buffer, at: number, length: number, position: number, done: (error: Error | null) => void): void {
    this.from(position).then((bytes) => {
      done(bytes.copy(into, at, 0, length) < length ? new Error('the directory is cut short') : null);
    }, done);
  }

  private async from(position: number): Promise<Buffer> {
    const length = Math.max(0, this.archive.size! - position);
    if (length > MAX_DIRECTORY_BYTES) throw new Error('the directory is too large');
    if (length > this.tail.length) this.tail = await buffer(this.archive.open(position));
    return this.tail.subarray(this.tail.length - length);
  }
}
