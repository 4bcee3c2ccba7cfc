/** Takes the rows of a COPY straight from the socket. The driver would make two objects and an event for each row. */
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

/**
 * Replaces the driver's private listener on the socket until the COPY ends. Rows go to `pages`, and all other messages
 * are passed on to the driver.
 */
export function divertRows(socket: Duplex, pages: PageStream): void {
  const listeners = socket.listeners('data') as ((bytes: Buffer) => void)[];
  if (!pages.checkInternal(listeners.length === 1, 'pg', 'the `data` listener on the socket')) return;
  const [driver] = listeners;
  // The socket reuses its buffer, so any bytes that outlive a `data` event are copied.
  const passToDriver = (bytes: Buffer): void => driver(Buffer.from(bytes));
  const lend = (lending: boolean): void => {
    if (socket instanceof LendingSocket) socket.lending = lending;
  };
  /** The pieces of an incomplete message, and the number of bytes that its header or its content still lacks. */
  let pieces: Buffer[] = [];
  let lacking = 0;

  const onData = (chunk: Buffer): void => {
    while (pieces.length > 0) {
      const piece = chunk.subarray(0, lacking);
      chunk = chunk.subarray(piece.length);
      pieces.push(Buffer.from(piece));
      lacking -= piece.length;
      if (lacking > 0) return;
      if (!readMessages(Buffer.concat(pieces))) return passToDriver(chunk);
    }
    readMessages(chunk);
  };

  /**
   * Handles the messages in `bytes`, and keeps an incomplete last message in `pieces`. Returns false once the COPY has
   * ended.
   */
  const readMessages = (bytes: Buffer): boolean => {
    const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    pieces = [];
    for (let at = 0, end: number; at < bytes.length; at = end) {
      const type: Message = bytes[at];
      if (type === Message.CopyDone || type === Message.Error) {
        socket.on('data', driver).off('data', onData);
        lend(false);
        passToDriver(bytes.subarray(at));
        return false;
      }
      end = at + HEADER_BYTES;
      if (end <= bytes.length) end += words.getInt32(at + 1) - 4;
      if (end > bytes.length) {
        pieces = [Buffer.from(bytes.subarray(at))];
        lacking = end - bytes.length;
      } else if (type !== Message.CopyData) {
        passToDriver(bytes.subarray(at, end));
      } else {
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

/** Copies four bytes at a time up to a word with a backslash (0x5c), and replaces RARE_ESCAPES with their bytes. */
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
