import { posix } from 'node:path';
import type { Entry } from 'yauzl';
import { EtlError } from '../core/errors.js';
import { skipping } from '../storage/transfer.js';
import { unpacked } from './compression/decompress.js';
import { marksOfficeDocument, OFFICE_DOCUMENT, unzipMember } from './compression/zip-member.js';
import { chooseDataFiles } from './data-files.js';
import type { Input } from './input.js';

interface Member {
  path: string;
  entry: Pick<Entry, 'crc32' | 'compressedSize' | 'uncompressedSize' | 'relativeOffsetOfLocalHeader'>;
}

/**
 * An input for each data file in the archive. Nothing is unpacked to disk, so a member's name is only a name.
 * An archive without a usable directory stays one input, which is read from the front as far as it goes.
 */
export async function zipInputs(archive: Input, notify: (message: string) => void): Promise<Input[]> {
  const members = await listMembers(archive.location).catch(() => undefined);
  if (!members) return [archive];
  const position = { source: archive.name };
  if (members.some(({ path }) => marksOfficeDocument(path)))
    throw EtlError.of({ ...OFFICE_DOCUMENT, code: 'ETL_NO_INPUT' }, position);

  const inputOf = ({ path, entry }: Member): Input => ({
    name: `${archive.name}/${path}`,
    location: `${archive.location}/${path}`,
    size: entry.uncompressedSize,
    open(offset = 0) {
      const file = archive.open(entry.relativeOffsetOfLocalHeader);
      const { crc32, compressedSize } = entry;
      const bytes = unpacked('zip', (cursor) => unzipMember(cursor, { crc32, compressedSize }), file);
      return { [Symbol.asyncIterator]: () => skipping(bytes, offset), destroy: file.destroy };
    },
    async beside(wanted) {
      const inside = members.filter((member) => wanted(posix.basename(member.path)));
      const near = inside.filter((member) => posix.dirname(member.path) === posix.dirname(path));
      return inside.length > 0 ? (near.length > 0 ? near : inside).map(inputOf) : archive.beside!(wanted);
    },
  });

  const paths = members.map(({ path }) => path);
  const chosen = new Set(chooseDataFiles(archive.name, paths, notify));
  if (chosen.size === 0) throw new EtlError('ETL_NO_INPUT', 'the archive holds no data file.', { position });
  return members.filter(({ path }) => chosen.has(path)).map(inputOf);
}

async function listMembers(path: string): Promise<Member[]> {
  const { default: yauzl } = await import('yauzl');
  const zip = await yauzl.openPromise(path, { decodeStrings: false, validateEntrySizes: false });
  const members = [];
  for await (const entry of zip.eachEntry()) {
    const name = yauzl.getFileNameLowLevel(entry.generalPurposeBitFlag, entry.fileNameRaw, entry.extraFields, false);
    members.push({ path: name, entry });
  }
  return members.sort((a, b) => (a.path < b.path ? -1 : Number(a.path > b.path)));
}
