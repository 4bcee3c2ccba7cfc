/** Reads a zip archive from front to back, which needs neither its directory nor a file to seek in. */
import zlib from 'node:zlib';
import { EtlError, type Problem, quoteValue } from '../core/errors.js';
import { type Bytes, Peekable } from '../core/peekable.js';
import { isDataFile } from '../storage/data-files.js';
import type { Cursor } from './cursor.js';
import { inflateRaw } from './inflate.js';

const enum Signature {
  Member = 0x04034b50,
  Descriptor = 0x08074b50,
  Directory = 0x02014b50,
  End = 0x06054b50,
}

const enum Method {
  Stored = 0,
  Deflated = 8,
}

const ENCRYPTED = 1;
/** The checksum and the sizes follow the data. */
const HAS_DESCRIPTOR = 8;
const ZIP64_FIELD = 1;
/** How much of a member is searched for the character that opens an XML or JSON document. */
const OPENING_BYTES = 256;

export const OFFICE_DOCUMENT: Problem = {
  code: 'ETL_CORRUPT',
  reason: 'it is an office document, such as a spreadsheet.',
  hint: 'Export it as CSV.',
};

/** What the archive's central directory says about a member. */
export interface DirectoryEntry {
  crc32: number;
  compressedSize: number;
}

interface Header extends DirectoryEntry {
  name: string;
  flags: number;
  method: number;
  isZip64: boolean;
}

/** The content of the member whose header is at the cursor. */
export async function* unzipMember(cursor: Cursor, entry: DirectoryEntry): Bytes {
  const header = await readHeader(cursor);
  yield* readContent(cursor, { ...header, ...entry, flags: header.flags & ~HAS_DESCRIPTOR });
}

/** The data files of an archive as one input. Only XML and JSON documents can be concatenated in this way. */
export async function* unzipAll(cursor: Cursor): Bytes {
  let firstOpening: string | undefined;
  while (await findMember(cursor)) {
    const header = await readHeader(cursor);
    if (marksOfficeDocument(header.name)) throw EtlError.of(OFFICE_DOCUMENT);
    const content = new Peekable(readContent(cursor, header));
    const wanted = isDataFile(header.name) && (await content.peek(1)).length > 0;
    if (wanted) {
      const head = (await content.peek(OPENING_BYTES)).toString('utf8', 0, OPENING_BYTES);
      const opening = /^\s*([<{[]?)/.exec(head)![1];
      if (firstOpening !== undefined && (opening === '' || opening !== firstOpening)) throw cannotFollow(header);
      firstOpening = opening;
    }
    for await (const piece of content) if (wanted) yield piece;
  }
}

/**
 * Moves to the next member, and returns whether there is one. A central directory is read to its end: another archive
 * may follow, and the writer of a pipe fails if its output is left unread.
 */
async function findMember(cursor: Cursor): Promise<boolean> {
  if (![Signature.Directory, Signature.End].includes(await signature(cursor))) return true;
  return (await cursor.skipTo(bytesOf(Signature.End))) && cursor.skipTo(bytesOf(Signature.Member));
}

function bytesOf(mark: Signature): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(mark);
  return bytes;
}

export function marksOfficeDocument(memberName: string): boolean {
  return memberName === '[Content_Types].xml' || memberName === 'mimetype';
}

async function signature(cursor: Cursor): Promise<number> {
  const bytes = await cursor.ahead(4);
  if (bytes.length < 4) throw new Error('unexpected end of file');
  return bytes.readUInt32LE(0);
}

async function readHeader(cursor: Cursor): Promise<Header> {
  if ((await signature(cursor)) !== Signature.Member) throw new Error('a member has no header');
  const fixed = await cursor.take(30);
  const name = (await cursor.take(fixed.readUInt16LE(26))).toString();
  const zip64 = extraField(await cursor.take(fixed.readUInt16LE(28)), ZIP64_FIELD);
  return {
    name,
    flags: fixed.readUInt16LE(6),
    method: fixed.readUInt16LE(8),
    crc32: fixed.readUInt32LE(14),
    compressedSize: zip64 && zip64.length >= 16 ? Number(zip64.readBigUInt64LE(8)) : fixed.readUInt32LE(18),
    isZip64: zip64 !== undefined,
  };
}

function extraField(fields: Buffer, id: number): Buffer | undefined {
  for (let at = 0; at + 4 <= fields.length; at += 4 + fields.readUInt16LE(at + 2)) {
    if (fields.readUInt16LE(at) === id) return fields.subarray(at + 4, at + 4 + fields.readUInt16LE(at + 2));
  }
  return undefined;
}

async function* readContent(cursor: Cursor, header: Header): Bytes {
  const { flags, method, compressedSize } = header;
  if (flags & ENCRYPTED) throw unreadable(header, 'is encrypted');
  if (method !== Method.Stored && method !== Method.Deflated) throw unreadable(header, `is packed by method ${method}`);
  const hasNoLength = method === Method.Stored && flags & HAS_DESCRIPTOR && compressedSize === 0;
  if (hasNoLength && (await signature(cursor)) !== Signature.Descriptor) throw unreadable(header, 'has no length');

  let crc = 0;
  let size = 0;
  for await (const piece of method === Method.Stored ? cursor.stream(compressedSize) : inflateRaw(cursor)) {
    crc = zlib.crc32(piece, crc);
    size += piece.length;
    yield piece;
  }
  const expected =
    flags & HAS_DESCRIPTOR ? await readDescriptor(cursor, header.isZip64 || size >= 2 ** 32) : header.crc32;
  if (crc !== expected) throw new Error('the checksum is wrong');
}

/** Returns the checksum. */
async function readDescriptor(cursor: Cursor, isZip64: boolean): Promise<number> {
  if ((await signature(cursor)) === Signature.Descriptor) cursor.skip(4);
  return (await cursor.take(isZip64 ? 20 : 12)).readUInt32LE(0);
}

function unreadable({ name }: Header, why: string): EtlError {
  return new EtlError('ETL_CORRUPT', `the zip member ${quoteValue(name)} ${why}, and cannot be read.`, {
    hint: 'Unpack it first, or pipe it through unzip -p.',
  });
}

function cannotFollow({ name }: Header): EtlError {
  return new EtlError(
    'ETL_CORRUPT',
    `the zip member ${quoteValue(name)} cannot be read as more of the one before it.`,
    {
      hint: 'Give the whole archive as a file, so that each member is an input of its own.',
    },
  );
}
