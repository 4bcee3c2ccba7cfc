import { spawnSync } from 'node:child_process';
import { Readable } from 'node:stream';
import { Content } from '../../dist/sources/content.js';
import { streamInput } from '../../dist/sources/input.js';

/** All that an input gives: its bytes, what it told the user, and the error that ended it. */
export async function readAll(input, encoding) {
  const [pieces, notices] = [[], []];
  const content = Content.open(input, encoding, (notice) => notices.push(notice));
  let error;
  try {
    for await (const piece of content) pieces.push(Buffer.from(piece));
  } catch (thrown) {
    error = thrown;
  } finally {
    content.close();
  }
  const bytes = Buffer.concat(pieces);
  return { bytes, text: bytes.toString(), notices, error };
}

/** A pipe that gives `size` bytes at a time in one buffer, and so overwrites a piece that is kept too long. */
export function piped(bytes, size = 65_536) {
  async function* pieces() {
    const buffer = Buffer.alloc(size);
    for (let at = 0; at < bytes.length; at += size) yield buffer.subarray(0, bytes.copy(buffer, 0, at, at + size));
  }
  return { ...streamInput(Readable.from([])), open: () => Object.assign(pieces(), { destroy() {} }) };
}

export function run(name, words, options) {
  const { status, stdout, stderr } = spawnSync(name, words, { maxBuffer: Infinity, ...options });
  if (status !== 0) throw new Error(`${name} failed: ${stderr}`);
  return stdout;
}

/** Numbered lines that do not compress too well. */
export function lines(count) {
  return Buffer.from(Array.from({ length: count }, (_, n) => `${n},${Math.imul(n, 2654435761) >>> 0}\n`).join(''));
}
