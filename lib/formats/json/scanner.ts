import { Ascii, isDigit, skipSpace } from '../../core/ascii.js';
import { Field, Flag, Node, type RecordTree } from '../../core/record-tree.js';
import { Key, KeyTable } from './keys.js';
import { plainEnd, StringDecoder } from './strings.js';

/** How a scan ended. The members after `TooManyNodes` say what was expected at `stop`. */
export const enum JsonScan {
  Whole,
  TooDeep,
  /** The value has more nodes than the caller allowed. */
  TooManyNodes,
  Value,
  Key,
  Colon,
  Comma,
  Digit,
  StringEnd,
}

/** Four letters as a little-endian word. */
const enum Word {
  True = 0x65757274,
  Null = 0x6c6c756e,
  Fals = 0x736c6166,
}
const LOWER_E = 0x65;

/**
 * Assembles one JSON value from the tree's text, without allocating. The NUL after the chunk is invalid anywhere in
 * JSON, so the loops need no test for the end of the chunk. The node of an object or array has an empty text at its
 * opening bracket.
 */
export class JsonScanner {
  /** The end of the value, or the offset of the invalid byte. */
  stop = 0;
  /** After a failure, the innermost node that was not closed. */
  open: number = Node.Document;
  readonly strings: StringDecoder;
  private readonly keys: KeyTable;
  private readonly unnamed: number;

  constructor(
    private readonly tree: RecordTree,
    private readonly maxDepth: number,
  ) {
    this.strings = new StringDecoder(tree.text);
    this.keys = new KeyTable(tree.names);
    this.unnamed = tree.names.idOf('');
  }

  scan(at: number, maxNodes: number): JsonScan {
    const { tree, keys, unnamed } = this;
    const { text } = tree;
    const { bytes, words } = text;
    const maxTop = maxNodes * Field.Size;
    let parent: number = Node.Document;
    let inObject = false;
    let depth = 0;
    let key = 0;
    this.strings.loneSurrogate = false;

    for (;;) {
      let name = unnamed;
      if (inObject) {
        if (bytes[at] !== Ascii.Quote) return this.fail(JsonScan.Key, at, parent);
        const expected = keys.predict(key, words, ++at);
        if (expected >= 0) {
          key = expected;
          at += keys.entries[key + Key.Length];
        } else {
          const decoded = text.length;
          at = this.strings.decode(at);
          if (bytes[at] !== Ascii.Quote) return this.fail(JsonScan.StringEnd, at, parent);
          key = keys.find(text.bytes, decoded, text.length, key);
          text.length = decoded;
          at = skipSpace(bytes, at + 1);
          if (bytes[at] !== Ascii.Colon) return this.fail(JsonScan.Colon, at, parent);
          at++;
        }
        name = keys.entries[key + Key.Name];
        if (bytes[at] <= Ascii.Space) at = skipSpace(bytes, at);
      }

      const first = bytes[at];
      const start = at;
      if (first === Ascii.Quote) {
        at = plainEnd(bytes, words, at + 1);
        if (bytes[at] === Ascii.Quote) tree.add(name, parent, Flag.String, start + 1, at);
        else {
          const decoded = text.length;
          at = this.strings.decode(start + 1);
          if (bytes[at] !== Ascii.Quote) return this.fail(JsonScan.StringEnd, at, parent);
          tree.add(name, parent, Flag.String, decoded, text.length);
        }
        at++;
      } else if (isDigit(first) || first === Ascii.Minus) {
        at = numberEnd(bytes, at);
        if (at < 0) return this.fail(JsonScan.Digit, ~at, parent);
        tree.add(name, parent, Flag.Literal, start, at);
      } else if (first === Ascii.OpenBrace || first === Ascii.OpenBracket) {
        if (depth === this.maxDepth) return this.fail(JsonScan.TooDeep, at, parent);
        const kind = first === Ascii.OpenBrace ? Flag.Object : Flag.List;
        const node = tree.add(name, parent, kind | Flag.Branch, at, at);
        if (bytes[++at] <= Ascii.Space) at = skipSpace(bytes, at);
        // In ASCII, each closing bracket is two above its opening bracket.
        if (bytes[at] !== first + 2) {
          parent = node;
          inObject = kind === Flag.Object;
          depth++;
          continue;
        }
        at++;
      } else {
        const word = words.getInt32(at, true);
        if (word === Word.Null) tree.add(name, parent, Flag.Null, (at += 4), at);
        else if (word === Word.True) tree.add(name, parent, Flag.Literal, start, (at += 4));
        else if (word === Word.Fals && bytes[at + 4] === LOWER_E)
          tree.add(name, parent, Flag.Literal, start, (at += 5));
        else return this.fail(JsonScan.Value, at, parent);
      }

      for (; ; at++, depth--) {
        if (depth === 0) {
          this.stop = at;
          return JsonScan.Whole;
        }
        if (bytes[at] <= Ascii.Space) at = skipSpace(bytes, at);
        if (bytes[at] === Ascii.Comma) break;
        if (bytes[at] !== (inObject ? Ascii.CloseBrace : Ascii.CloseBracket))
          return this.fail(JsonScan.Comma, at, parent);
        tree.close(parent);
        parent = tree.nodes[parent + Field.Parent];
        inObject = tree.has(parent, Flag.Object);
      }
      if (tree.top > maxTop) return this.fail(JsonScan.TooManyNodes, at, parent);
      if (bytes[++at] <= Ascii.Space) at = skipSpace(bytes, at);
    }
  }

  private fail(outcome: JsonScan, at: number, open: number): JsonScan {
    this.stop = at;
    this.open = open;
    return outcome;
  }
}

/** The end of the number at `at`. If a digit is missing, the bitwise complement of that offset. */
function numberEnd(bytes: Uint8Array, at: number): number {
  if (bytes[at] === Ascii.Minus) at++;
  if (!isDigit(bytes[at])) return ~at;
  if (bytes[at++] !== Ascii.Zero) while (isDigit(bytes[at])) at++;
  if (bytes[at] === Ascii.Dot) {
    if (!isDigit(bytes[++at])) return ~at;
    while (isDigit(bytes[at])) at++;
  }
  if ((bytes[at] | 0x20) === LOWER_E) {
    if (bytes[++at] === Ascii.Plus || bytes[at] === Ascii.Minus) at++;
    if (!isDigit(bytes[at])) return ~at;
    while (isDigit(bytes[at])) at++;
  }
  return at;
}
