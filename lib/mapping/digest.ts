/** The path function `digest`. Its numbers are stored as keys, so the same texts must give the same number for good. */
import { isDeepStrictEqual } from 'node:util';
import { Ascii } from '../core/ascii.js';
import { ByteWriter, doubled } from '../core/byte-writer.js';
import { BadRecord } from '../core/errors.js';
import { Field, Flag, Node, type RecordTree } from '../core/record-tree.js';
import { asJson, ownText } from './node-text.js';
import type { PathCall } from './path.js';

/** Among the names of a digest, this stands for the node's own text. */
export const TEXT_MEMBER = '.';

const BILLION = 1_000_000_000;
const DIGITS_OF_BILLION = 9;
/** Keeps the count of records a small integer to V8. */
const MAX_RECORD = 0x3fffffff;

/** The fields of a node's entry in `known`: the record that it is for, and where its digits are. */
const enum Known {
  Record,
  Start,
  End,
}

/** The digests of one mapper. An entity's filter, its key and its links all ask for the same, so they share one. */
export class Digests {
  private readonly all: Digest[] = [];

  constructor(private readonly tree: RecordTree) {}

  /** The digest that a path ends in, if it does. */
  of(reader: PathCall | undefined): Digest | undefined {
    if (reader?.name !== 'digest') return undefined;
    const names = reader.args.toSorted();
    const known = this.all.find((digest) => isDeepStrictEqual(digest.names, names));
    if (known) return known;
    this.all.push(new Digest(this.tree, names));
    return this.all.at(-1);
  }

  nextRecord(): void {
    for (let index = 0; index < this.all.length; index++) this.all[index].nextRecord();
  }
}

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
  /** The digests of the current record in decimal, and an entry at the offset of each node. */
  private readonly digits = new ByteWriter();
  private known: Int32Array = new Int32Array(256 * Field.Size);
  private record = 1;

  constructor(
    private readonly tree: RecordTree,
    readonly names: string[],
  ) {
    this.nameIds = Int32Array.from(names, (name) => (name === TEXT_MEMBER ? -1 : tree.names.idOf(name)));
    this.nameHashes = Int32Array.from(names, (name) => {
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
    if (!this.exists(node)) return false;
    out.copyWords(this.digits.words, this.known[node + Known.Start], this.known[node + Known.End]);
    return true;
  }

  exists(node: number): boolean {
    if (node === Node.None) return false;
    while (node >= this.known.length) this.known = doubled(this.known);
    const { known, digits } = this;
    if (known[node + Known.Record] !== this.record) {
      known[node + Known.Start] = digits.length;
      if (this.compute(node)) writeDecimal(digits, this.state[0], this.state[1]);
      known[node + Known.End] = digits.length;
      known[node + Known.Record] = this.record;
    }
    return known[node + Known.End] > known[node + Known.Start];
  }

  /** Forgets the digests of the previous record. */
  nextRecord(): void {
    this.digits.length = 0;
    if (++this.record < MAX_RECORD) return;
    this.record = 1;
    this.known.fill(0);
  }

  /** Returns whether any of the names counts. */
  private compute(node: number): boolean {
    const { tree, nameIds, nameHashes, state } = this;
    if (!this.isReadable(node)) return false;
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
      else this.add(nameHashes[index], tree.text.words, start, end);
      isFound = true;
    }
    return isFound;
  }

  /** An element that is nil still has its attributes. The stand-in for an earlier part is null too, and has nothing. */
  private isReadable(node: number): boolean {
    const { tree } = this;
    if (tree.has(node, Flag.Rescued)) return false;
    if (tree.has(node, Flag.Null) || !tree.has(node, Flag.Opened | Flag.Continued)) return true;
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

/** Takes 33 bits for the billions and nine digits for the rest, which needs no arithmetic beyond 53 bits. */
function writeDecimal(out: ByteWriter, first: number, second: number): void {
  const billions = (first >>> 0) * 2 + (second & 1);
  const low = (second >>> 1) % BILLION;
  const top = (billions / BILLION) | 0;
  const middle = (billions - top * BILLION) | 0;
  out.digits(top || middle || low);
  if (top > 0) writeNineDigits(out, middle);
  if (billions > 0) writeNineDigits(out, low);
}

function writeNineDigits(out: ByteWriter, value: number): void {
  out.reserve(DIGITS_OF_BILLION);
  const { words, length } = out;
  const upper = (value / 10_000) | 0;
  const first = (upper / 10_000) | 0;
  words.setUint8(length, Ascii.Zero + first);
  words.setInt32(length + 1, fourDigits(upper - first * 10_000), true);
  words.setInt32(length + 5, fourDigits(value - upper * 10_000), true);
  out.length += DIGITS_OF_BILLION;
}

/** The digits of a number below 10,000, with the first in the lowest byte. Both pairs are divided by ten at once. */
function fourDigits(value: number): number {
  const hundreds = (value / 100) | 0;
  const pairs = hundreds | ((value - hundreds * 100) << 16);
  const tens = (Math.imul(pairs, 103) >> 10) & 0x000f000f;
  return tens | ((pairs - tens * 10) << 8) | 0x30303030;
}
