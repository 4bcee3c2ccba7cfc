/** Takes the rows of a COPY straight from the socket. The driver would make two objects and an event for each. */
import type { Duplex } from 'node:stream';
import { Ascii } from '../../core/ascii.js';
import type { ByteWriter } from '../../core/byte-writer.js';
import type { PageStream } from '../row-pages.js';
import { LendingSocket } from './socket.js';

/** A message is its type, its length in four bytes, and its content. */
const HEADER_BYTES = 5;
const enum Message {
  CopyDone = 0x63,
  CopyData = 0x64,
  Error = 0x45,
}

/** The escapes that COPY writes but the row format lacks, by their letter. */
const RARE_ESCAPES = new Uint8Array(256);
for (const [letter, byte] of Object.entries({ b: 8, v: 11, f: 12 })) RARE_ESCAPES[letter.charCodeAt(0)] = byte;

/** Stands in for the driver's listener until the COPY ends, and passes it all the messages that are not rows. */
export function divertRows(socket: Duplex, pages: PageStream): void {
  const listeners = socket.listeners('data') as ((bytes: Buffer) => void)[];
  if (!pages.checkInternal(listeners.length === 1, 'pg', 'the `data` listener on the socket')) return;
  const [driver] = listeners;
  // Whatever is kept past a `data` event is copied first.
  const pass = (bytes: Buffer): void => driver(Buffer.from(bytes));
  const lend = (lending: boolean): void => {
    if (socket instanceof LendingSocket) socket.lending = lending;
  };
  /** The start of a message, and how many bytes more it needs before anything can be done with it. */
  let pieces: Buffer[] = [];
  let lacking = 0;

  const onData = (chunk: Buffer): void => {
    while (pieces.length > 0) {
      const piece = chunk.subarray(0, lacking);
      chunk = chunk.subarray(piece.length);
      pieces.push(Buffer.from(piece));
      if ((lacking -= piece.length) > 0) return;
      if (!take(Buffer.concat(pieces))) return pass(chunk);
    }
    take(chunk);
  };

  /** Says whether the COPY goes on. */
  const take = (bytes: Buffer): boolean => {
    const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    pieces = [];
    for (let at = 0, end: number; at < bytes.length; at = end) {
      const type: Message = bytes[at];
      if (type === Message.CopyDone || type === Message.Error) {
        socket.on('data', driver).off('data', onData);
        lend(false);
        pass(bytes.subarray(at));
        return false;
      }
      end = at + HEADER_BYTES;
      if (end <= bytes.length) end += words.getInt32(at + 1) - 4;
      if (end > bytes.length) [pieces, lacking] = [[Buffer.from(bytes.subarray(at))], end - bytes.length];
      else if (type !== Message.CopyData) pass(bytes.subarray(at, end));
      else {
        // The server sends each row as a message of its own.
        copyRow(words, at + HEADER_BYTES, end, pages.out);
        pages.endRow();
      }
    }
    return true;
  };

  socket.on('data', onData).off('data', driver);
  lend(true);
}

function copyRow(from: DataView, at: number, end: number, out: ByteWriter): void {
  out.reserve(end - at);
  const { bytes, words } = out;
  let to = out.length;
  while (at < end) {
    for (; at + 4 <= end; at += 4, to += 4) {
      const word = from.getInt32(at, true);
      const others = word ^ 0x5c5c5c5c;
      if (((others - 0x01010101) & ~others & 0x80808080) !== 0) break;
      words.setInt32(to, word, true);
    }
    if (at === end || (bytes[to++] = from.getUint8(at++)) !== Ascii.Backslash) continue;
    const letter = from.getUint8(at++);
    if (RARE_ESCAPES[letter] === 0) bytes[to++] = letter;
    else bytes[to - 1] = RARE_ESCAPES[letter];
  }
  out.length = to;
}
