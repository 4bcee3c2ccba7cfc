/**
 * The byte scanner: the default tokenizer, for the plain XML that dumps consist of. It accepts only XML that is
 * certainly well-formed, and never reports an error. Every record that it is unsure of goes to sax.
 */
import { Ascii, isSpace, skipSpace, standsAt } from '../../core/ascii.js';
import { Field, Flag, Node, type RecordTree } from '../../core/record-tree.js';
import { applyNil, placeText } from './assembler.js';
import { character, type Entities } from './entities.js';
import { Tag, TagNames } from './tag-names.js';

export const enum XmlScan {
  Unsure = -1,
  /** The record contains an element of the same name, so the record's end tag may be missing. */
  Nested = -2,
}

/** 1 for each control character that XML forbids. That includes the NUL after the chunk. */
const FORBIDDEN = new Uint8Array(256).map((_, byte) => Number(byte < Ascii.Space && !isSpace(byte)));

/** The `quotes` argument outside attribute values: four times `<`, which is a stop anyway. */
const NO_QUOTE = 0x3c3c3c3c;

/**
 * The commonest references as little-endian words: all of `&lt;` and `&gt;`, and for the others the four bytes after
 * the `&`.
 */
const enum Word {
  Lt = 0x3b746c26,
  Gt = 0x3b746726,
  Amp = 0x3b706d61,
  Quot = 0x746f7571,
  LineFeed = 0x3b417823,
}

/**
 * Sets the high bit of each byte of the word that is `<`, `&`, a control character, or the byte that `quotes` repeats
 * four times. The lowest bit that is set is exact; higher ones may be false positives.
 */
function stopsIn(word: number, quotes: number): number {
  const ampersands = (word ^ 0x26262626) - 0x01010101;
  const others = ((word ^ 0x3c3c3c3c) - 0x01010101) | ((word ^ quotes) - 0x01010101);
  return ((word - 0x20202020) | ampersands | others) & ~word & 0x80808080;
}

function bytesBefore(stops: number): number {
  return (31 - Math.clz32(stops & -stops)) >> 3;
}

/** The offset of the next byte that `stopsIn` marks. */
function endOfRun(view: DataView, at: number, quotes: number): number {
  for (; ; at += 4) {
    const stops = stopsIn(view.getInt32(at, true), quotes);
    if (stops !== 0) return at + bytesBefore(stops);
  }
}

function endOfPlainText(bytes: Uint8Array, view: DataView, at: number): number {
  if (bytes[at] === Ascii.LineFeed) at++;
  for (; ; at++) {
    at = endOfRun(view, at, NO_QUOTE);
    if (bytes[at] !== Ascii.LineFeed && bytes[at] !== Ascii.Tab) return at;
  }
}

/** A deeper record is left to the reference tokenizer, so that a high limit costs no memory. */
const MAX_SCANNED_DEPTH = 4096;

export class XmlScanner {
  readonly elements: TagNames;
  private readonly attributes: TagNames;
  /** The entries of the open elements' names, by depth. */
  private readonly open: Int32Array;
  private bytes: Buffer;
  private view: DataView;
  private entities!: Entities;

  constructor(
    private readonly tree: RecordTree,
    maxDepth: number,
  ) {
    this.elements = new TagNames(tree.names, '');
    this.attributes = new TagNames(tree.names, '@');
    this.open = new Int32Array(Math.min(maxDepth, MAX_SCANNED_DEPTH));
    this.bytes = tree.text.bytes;
    this.view = tree.text.words;
  }

  /** Reads the element at `at` into the tree under `parent`, and returns its end offset or a negative XmlScan. */
  scan(at: number, parent: number, entities: Entities, mayNest: boolean): number {
    const { tree, elements, open } = this;
    // If decoded text outgrows the tree's buffer, the old buffer still holds the chunk, and is read until the next
    // record.
    const bytes = (this.bytes = tree.text.bytes);
    const view = (this.view = tree.text.words);
    (this.entities = entities).startRecord();
    let node = parent;
    let justClosed: number;
    let previous = 0;
    let depth = 0;

    for (;;) {
      if (bytes[at + 1] === Ascii.Slash) {
        const tag = open[--depth];
        if (!elements.standsAt(tag, view, at + 2)) return XmlScan.Unsure;
        at += 2 + elements.entries[tag + Tag.Length];
        if (bytes[at] !== Ascii.Greater && bytes[(at = skipSpace(bytes, at))] !== Ascii.Greater) return XmlScan.Unsure;
        at++;
        tree.close(node);
        justClosed = node;
        node = tree.nodes[node + Field.Parent];
        previous = tag + 1;
      } else {
        if (depth === open.length) return XmlScan.Unsure;
        const contextHash = depth === 0 ? 0 : open[depth - 1] * 37 + previous * 5 + 1;
        const tag = elements.read(bytes, view, at + 1, contextHash);
        if (tag < 0) return XmlScan.Unsure;
        if (depth > 0 && tag === open[0] && !mayNest) return XmlScan.Nested;
        tree.nodes[node + Field.Flags] |= Flag.Branch;
        const element = tree.add(elements.entries[tag + Tag.Name], node, 0, 0, 0);
        at += 1 + elements.entries[tag + Tag.Length];
        if (bytes[at] !== Ascii.Greater && (at = this.scanAttributes(at, element, tag)) < 0) return XmlScan.Unsure;
        if (bytes[at] === Ascii.Greater) {
          at++;
          open[depth++] = tag;
          node = element;
          justClosed = Node.None;
          previous = 0;
        } else {
          at += 2;
          tree.close(element);
          justClosed = element;
          previous = tag + 1;
        }
      }
      if (depth === 0) return at;

      const start = at;
      at = endOfPlainText(bytes, view, at);
      if (bytes[at] === Ascii.Less && bytes[at + 1] !== Ascii.Bang && bytes[at + 1] !== Ascii.Question) {
        placeText(tree.nodes, node, justClosed, start, at);
      } else {
        const decoded = tree.text.length;
        if ((at = this.decodeText(start)) < 0) return XmlScan.Unsure;
        placeText(tree.nodes, node, justClosed, decoded, tree.text.length);
      }
    }
  }

  /** Returns the offset of the `>` or `/>` that ends the tag. */
  private scanAttributes(at: number, element: number, tag: number): number {
    const { tree, bytes, view, attributes } = this;
    // A bit for each name, chosen by the low bits of its id. Names are compared for duplicates only if a bit is set
    // twice.
    let seen = 0;
    for (let previous = -1; ;) {
      const spaced = isSpace(bytes[at]);
      at = skipSpace(bytes, at);
      if (bytes[at] === Ascii.Greater || (bytes[at] === Ascii.Slash && bytes[at + 1] === Ascii.Greater)) return at;
      const entry = spaced ? attributes.read(bytes, view, at, tag * 37 + previous * 5) : -1;
      if (entry < 0) return XmlScan.Unsure;
      const name = attributes.entries[entry + Tag.Name];
      if ((seen & (1 << name)) !== 0 && this.hasAttribute(element, name)) return XmlScan.Unsure;
      seen |= 1 << name;
      previous = entry;

      at = skipSpace(bytes, at + attributes.entries[entry + Tag.Length]);
      if (bytes[at] !== Ascii.Equals) return XmlScan.Unsure;
      at = skipSpace(bytes, at + 1);
      const quote = bytes[at++];
      if (quote !== Ascii.Quote && quote !== Ascii.Apostrophe) return XmlScan.Unsure;

      let start = at;
      at = endOfRun(view, at, quote * 0x01010101);
      let end = at;
      if (bytes[at] !== quote) {
        const decoded = tree.text.length;
        if ((at = this.decodeValue(start, quote)) < 0) return XmlScan.Unsure;
        start = decoded;
        end = tree.text.length;
      }
      at++;
      const attribute = tree.add(name, element, Flag.Attribute, start, end);
      if (attributes.entries[entry + Tag.IsNil] === 1) applyNil(tree, attribute);
    }
  }

  private hasAttribute(element: number, name: number): boolean {
    const { nodes, top } = this.tree;
    for (let node = element + Field.Size; node < top; node += Field.Size) if (nodes[node] === name) return true;
    return false;
  }

  /**
   * Decodes text that has references, line ends, CDATA or comments, and appends it to the tree's text. Returns the
   * offset of the next tag.
   */
  private decodeText(at: number): number {
    const bytes = this.bytes;
    while (at >= 0) {
      at = this.copyRun(at, NO_QUOTE);
      if (bytes[at] === Ascii.Ampersand) at = this.decodeReference(at);
      else if (bytes[at] === Ascii.LineFeed || bytes[at] === Ascii.Tab) at = this.put(bytes[at], at + 1);
      else if (bytes[at] === Ascii.Return) at = this.decodeLineEnd(at, Ascii.LineFeed);
      else if (bytes[at] !== Ascii.Less || bytes[at + 1] === Ascii.Question) return XmlScan.Unsure;
      else if (bytes[at + 1] !== Ascii.Bang) return at;
      else if (standsAt(bytes, at, '<![CDATA[')) at = this.decodeCdata(at + 9);
      else at = standsAt(bytes, at, '<!--') ? this.skipComment(at + 4) : XmlScan.Unsure;
    }
    return XmlScan.Unsure;
  }

  /** Appends an attribute's value to the tree. Returns the offset of its closing quote. */
  private decodeValue(at: number, quote: number): number {
    const bytes = this.bytes;
    while (at >= 0) {
      at = this.copyRun(at, quote * 0x01010101);
      const byte = bytes[at];
      if (byte === quote) return at;
      if (byte === Ascii.Ampersand) at = this.decodeReference(at);
      else if (byte === Ascii.Return) at = this.decodeLineEnd(at, Ascii.Space);
      else at = isSpace(byte) ? this.put(Ascii.Space, at + 1) : XmlScan.Unsure;
    }
    return XmlScan.Unsure;
  }

  /** Appends the bytes up to the next byte that `stopsIn` marks, decoding `&lt;` and `&gt;` on the way. */
  private copyRun(at: number, quotes: number): number {
    const { view } = this;
    const { text } = this.tree;
    for (;;) {
      const out = text.words;
      const room = text.bytes.length - 8;
      let length = text.length;
      while (length < room) {
        const word = view.getInt32(at, true);
        const stops = stopsIn(word, quotes);
        out.setInt32(length, word, true);
        if (stops === 0) {
          at += 4;
          length += 4;
          continue;
        }
        at += bytesBefore(stops);
        length += bytesBefore(stops);
        const next = view.getInt32(at, true);
        if (next !== Word.Lt && next !== Word.Gt) {
          text.length = length;
          return at;
        }
        out.setUint8(length++, next === Word.Lt ? Ascii.Less : Ascii.Greater);
        at += 4;
      }
      text.length = length;
      text.reserve(16);
    }
  }

  private decodeCdata(at: number): number {
    const bytes = this.bytes;
    while (bytes[at] !== Ascii.CloseBracket || !standsAt(bytes, at, ']]>')) {
      if (FORBIDDEN[bytes[at]] === 1) return XmlScan.Unsure;
      at = bytes[at] === Ascii.Return ? this.decodeLineEnd(at, Ascii.LineFeed) : this.put(bytes[at], at + 1);
    }
    return at + 3;
  }

  private skipComment(at: number): number {
    const bytes = this.bytes;
    for (; bytes[at] !== Ascii.Minus || bytes[at + 1] !== Ascii.Minus; at++) {
      if (FORBIDDEN[bytes[at]] === 1) return XmlScan.Unsure;
    }
    return bytes[at + 2] === Ascii.Greater ? at + 3 : XmlScan.Unsure;
  }

  private decodeLineEnd(at: number, replacement: number): number {
    return this.put(replacement, at + (this.bytes[at + 1] === Ascii.LineFeed ? 2 : 1));
  }

  private decodeReference(at: number): number {
    const bytes = this.bytes;
    const word = this.view.getInt32(at + 1, true);
    if (word === Word.Amp) return this.put(Ascii.Ampersand, at + 5);
    if (word === Word.Quot && bytes[at + 5] === Ascii.Semicolon) return this.put(Ascii.Quote, at + 6);
    if (word === Word.LineFeed) return this.put(Ascii.LineFeed, at + 5);

    let name = '';
    for (at++; bytes[at] !== Ascii.Semicolon; at++) {
      if (bytes[at] <= Ascii.Space || bytes[at] > 0x7f || name.length > 40) return XmlScan.Unsure;
      name += String.fromCharCode(bytes[at]);
    }
    const text = character(name) ?? this.entities.plainText(name);
    if (text === undefined) return XmlScan.Unsure;
    this.tree.text.text(text);
    return at + 1;
  }

  private put(byte: number, next: number): number {
    this.tree.text.byte(byte);
    return next;
  }
}
