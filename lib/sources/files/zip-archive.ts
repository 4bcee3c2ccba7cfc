import { posix } from 'node:path';
import { unpacked } from '../../compression/decompress.js';
import { marksOfficeDocument, OFFICE_DOCUMENT, unzipMember } from '../../compression/zip-member.js';
import { EtlError } from '../../core/errors.js';
import type { Bytes } from '../../core/peekable.js';
import { chooseDataFiles } from '../../storage/data-files.js';
import type { Input } from '../input.js';
import type { ZipMember } from './zip-directory.js';

/**
 * An input for each data file in the archive. Nothing is unpacked to disk, so a member's name is never used as a path.
 * An archive without a usable directory stays one input, which is read from the front as far as it goes.
 */
export async function zipInputs(archive: Input, notify: (message: string) => void): Promise<Input[]> {
  const { listMembers } = await import('./zip-directory.js');
  const members = await listMembers(archive).catch((error: unknown) => {
    // An error from the server does not mean that the directory is unusable.
    if (error instanceof EtlError) throw error;
  });
  if (!members) return [archive];
  const position = { source: archive.name };
  if (members.some(({ path }) => marksOfficeDocument(path))) {
    throw EtlError.of({ ...OFFICE_DOCUMENT, code: 'ETL_NO_INPUT' }, position);
  }

  const inputOf = ({ path, entry }: ZipMember): Input => ({
    name: `${archive.name}/${path}`,
    location: `${archive.location}/${path}`,
    size: entry.uncompressedSize,
    remote: archive.remote && { version: archive.remote.version && `${archive.remote.version} ${entry.crc32}` },
    open(offset = 0) {
      const file = archive.open(entry.relativeOffsetOfLocalHeader);
      const { crc32, compressedSize } = entry;
      const bytes = unpacked('zip', (cursor) => unzipMember(cursor, { crc32, compressedSize }), file);
      return { [Symbol.asyncIterator]: () => skipping(bytes, offset), destroy: file.destroy };
    },
    async beside(wanted, name) {
      const inside = members.filter((member) => wanted(posix.basename(member.path)));
      if (inside.length === 0) return archive.beside!(wanted, name);
      const inSameFolder = inside.filter((member) => posix.dirname(member.path) === posix.dirname(path));
      return (inSameFolder.length > 0 ? inSameFolder : inside).map(inputOf);
    },
  });

  const paths = members.map(({ path }) => path);
  const chosen = new Set(chooseDataFiles(archive.name, paths, notify));
  if (chosen.size === 0) throw new EtlError('ETL_NO_INPUT', 'the archive holds no data file.', { position });
  return members.filter(({ path }) => chosen.has(path)).map(inputOf);
}

async function* skipping(bytes: Bytes, count: number): AsyncGenerator<Buffer> {
  for await (const piece of bytes) {
    if (count < piece.length) yield count > 0 ? piece.subarray(count) : piece;
    count -= piece.length;
  }
}
