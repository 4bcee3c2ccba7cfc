/** Writes the cells for text with simple markup, such as `H<sub>2</sub>O`, without creating a string. */
import { Ascii, isDigit } from '../core/ascii.js';
import type { ByteWriter } from '../core/byte-writer.js';
import { writeEscaped } from '../core/copy-text.js';
import { Field, Flag, type RecordTree } from '../core/record-tree.js';
import { type ProseRole, proseRoleOf } from './prose.js';

interface Tag {
  role: ProseRole;
  opening: Buffer;
  closing: Buffer;
}

/** 1 for the bytes that XML text writes as references. */
const NEEDS_REFERENCE = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(/[&<>\r]/.test(String.fromCharCode(byte))),
);
const IS_LETTER_OR_DIGIT = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(/[a-z\d]/i.test(String.fromCharCode(byte))),
);

/**
 * The fast path of `proseOf` and `innerXml`, for an element whose child elements have text and nothing else.
 */
export class MarkupWriter {
  /** By the id of the name. */
  private readonly tags = new Map<number, Tag>();

  constructor(
    private readonly tree: RecordTree,
    private readonly form: 'prose' | 'markup',
  ) {}

  /** Returns false, having written nothing, for any other element. */
  write(out: ByteWriter, node: number): boolean {
    const cellStart = out.length;
    const isWritten = this.tree.names.prefixed && this.writeContent(out, node, cellStart);
    if (!isWritten) out.length = cellStart;
    return isWritten;
  }

  private writeContent(out: ByteWriter, node: number, cellStart: number): boolean {
    const { nodes } = this.tree;
    if (nodes[node + Field.Flags] !== Flag.Branch || !this.writeText(out, node + Field.TextStart)) return false;
    for (let child = node + Field.Size; child < nodes[node + Field.End]; child = nodes[child + Field.End]) {
      const flags = nodes[child + Field.Flags] & ~Flag.Verified;
      if (flags === Flag.Attribute) continue;
      const hasOnlyText = flags === 0 && nodes[child + Field.End] === child + Field.Size;
      if (!hasOnlyText || nodes[child + Field.TextStart] === nodes[child + Field.TextEnd]) return false;
      const isWritten = this.form === 'prose' ? this.writeProse(out, child, cellStart) : this.writeTagged(out, child);
      if (!isWritten || !this.writeText(out, child + Field.TailStart)) return false;
    }
    return true;
  }

  private writeTagged(out: ByteWriter, child: number): boolean {
    const { opening, closing } = this.tagOf(child);
    out.copy(opening, 0, opening.length);
    if (!this.writeText(out, child + Field.TextStart)) return false;
    out.copy(closing, 0, closing.length);
    return true;
  }

  private writeProse(out: ByteWriter, child: number, cellStart: number): boolean {
    const { nodes, text } = this.tree;
    const { role } = this.tagOf(child);
    if (role === 'separator') return false;
    if (role !== 'inline') {
      const tail = nodes[child + Field.TailStart];
      if (tail < nodes[child + Field.TailEnd] && isDigit(text.bytes[tail])) return false;
      for (let at = nodes[child + Field.TextStart]; at < nodes[child + Field.TextEnd]; at++) {
        if (IS_LETTER_OR_DIGIT[text.bytes[at]] === 0) return false;
      }
      if (role === 'superscript') out.byte(Ascii.Caret);
      else if (out.length > cellStart && isDigit(out.bytes[out.length - 1])) out.byte(Ascii.Underscore);
    }
    return this.writeText(out, child + Field.TextStart);
  }

  /** `range` is where the tree's nodes have the start of the text, followed by its end. */
  private writeText(out: ByteWriter, range: number): boolean {
    const { nodes, text } = this.tree;
    const start = nodes[range];
    const end = nodes[range + 1];
    if (this.form === 'markup') {
      for (let at = start; at < end; at++) if (NEEDS_REFERENCE[text.bytes[at]] === 1) return false;
    }
    writeEscaped(out, text, start, end);
    return true;
  }

  private tagOf(node: number): Tag {
    const id = this.tree.nodes[node + Field.Name];
    if (!this.tags.has(id)) {
      const name = this.tree.nameOf(node);
      this.tags.set(id, {
        role: proseRoleOf(name),
        opening: Buffer.from(`<${name}>`),
        closing: Buffer.from(`</${name}>`),
      });
    }
    return this.tags.get(id)!;
  }
}
