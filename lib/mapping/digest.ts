/** The path function `digest`. Its numbers are stored as keys, so the same texts must give the same number for good. */
import { Ascii } from '../core/ascii.js';
import { ByteWriter } from '../core/byte-writer.js';
import { BadRecord } from '../core/errors.js';
import { Field, Flag, Node, type RecordTree } from '../core/record-tree.js';
import { asJson, ownText } from './node-text.js';

/** Among the names of a digest, this stands for the node's own text. */
export const TEXT_MEMBER = '.';

const BILLION = 1_000_000_000;
const DIGITS_OF_BILLION = 9;

/**
 * Hashes some children of a node to a whole number below 2^63. Each counts with its name and its text as the input has
 * it. One that is absent, null or empty does not count, and a node without any has no digest.
 */
export class Digest {
  /** For each name its id, or -1 for the own text. */
  private readonly nameIds: Int32Array;
  private readonly nameHashes: Int32Array;
  /** The two halves of the hash. */
  private readonly state = new Int32Array(2);
  private readonly scratch = new ByteWriter(256);

  constructor(
    private readonly tree: RecordTree,
    names: string[],
  ) {
    const sorted = names.toSorted();
    this.nameIds = Int32Array.from(sorted, (name) => (name === TEXT_MEMBER ? -1 : tree.names.idOf(name)));
    this.nameHashes = Int32Array.from(sorted, (name) => {
      this.state.fill(0);
      this.addText(0, name);
      return this.state[1];
    });
  }

  text(node: number): string | null {
    const out = new ByteWriter(32);
    return this.write(out, node) ? out.view().toString() : null;
  }

  /** Writes the digest in decimal. Returns false, having written nothing, if the node has none. */
  write(out: ByteWriter, node: number): boolean {
    if (!this.compute(node, false)) return false;
    const { state } = this;
    const high = (state[0] >>> 0) * 2 + (state[1] & 1);
    const low = (state[1] >>> 1) % BILLION;
    const top = Math.floor(high / BILLION);
    const middle = high - top * BILLION;
    out.digits(top || middle || low);
    if (top > 0) writeNineDigits(out, middle | 0);
    if (high > 0) writeNineDigits(out, low);
    return true;
  }

  exists(node: number): boolean {
    return this.compute(node, true);
  }

  /** Returns whether any of the names counts. */
  private compute(node: number, stopsAtFirst: boolean): boolean {
    const { tree, nameIds, nameHashes, state } = this;
    if (node === Node.None || !this.isReadable(node)) return false;
    const { nodes } = tree;
    let isFound = false;
    state[0] = state[1] = 0;
    for (let index = 0; index < nameIds.length; index++) {
      const member = nameIds[index] < 0 ? node : tree.child(node, nameIds[index]);
      if (member === Node.None) continue;
      const flags = nodes[member + Field.Flags];
      const start = nodes[member + Field.TextStart];
      const end = nodes[member + Field.TextEnd];
      if ((flags & Flag.Null) !== 0) continue;
      if ((flags & Flag.Branch) !== 0) {
        const text = member === node ? ownText(tree, node) : asJson(tree, member);
        if (text.trim() === '') continue;
        this.addText(nameHashes[index], text);
      } else if (start === end) continue;
      else if (!stopsAtFirst) this.add(nameHashes[index], tree.text.words, start, end);
      if (stopsAtFirst) return true;
      isFound = true;
    }
    return isFound;
  }

  /** An element that is nil still has its attributes, whereas an object that is null has been rescued as a whole. */
  private isReadable(node: number): boolean {
    const { tree } = this;
    if (tree.has(node, Flag.Null)) return tree.names.prefixed;
    if (!tree.has(node, Flag.Opened | Flag.Continued)) return true;
    throw new BadRecord('ETL_LIMIT', `${tree.nameOf(node)} is an entity, and is too large to be read in one piece.`);
  }

  private addText(name: number, text: string): void {
    const { scratch } = this;
    scratch.length = 0;
    scratch.text(text);
    this.add(name, scratch.words, 0, scratch.length);
  }

  /** Each word changes both halves, so a later word can cancel a difference in only one of them. */
  private add(name: number, words: DataView, start: number, end: number): void {
    const { state } = this;
    let first = mix(state[0] ^ name);
    let second = mix((state[1] + first + end - start) | 0);
    for (let at = start; at < end; at += 4) {
      // The shift drops the bytes past the end.
      const word = words.getInt32(at, true) << (end - at < 4 ? 32 - 8 * (end - at) : 0);
      first = mix(first ^ word);
      second = mix((second + first) | 0);
    }
    state[0] = mix(first ^ second);
    state[1] = second;
  }
}

/** A permutation of the 32-bit numbers, in which each bit of the result depends on all bits of the argument. */
function mix(word: number): number {
  word = Math.imul(word ^ (word >>> 16), 0x21f0aaad);
  word = Math.imul(word ^ (word >>> 15), 0x735a2d97);
  return word ^ (word >>> 15);
}

function writeNineDigits(out: ByteWriter, value: number): void {
  out.reserve(DIGITS_OF_BILLION);
  const { bytes, length } = out;
  for (let at = length + DIGITS_OF_BILLION - 1; at >= length; at--) {
    const tenth = (value / 10) | 0;
    bytes[at] = Ascii.Zero + value - tenth * 10;
    value = tenth;
  }
  out.length += DIGITS_OF_BILLION;
}
