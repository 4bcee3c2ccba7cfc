/**
 * The mapper's hot loop, which writes the cells of one row. The commonest cases are handled inline, and the rest by
 * each column's CellWriter.
 */
import { Ascii } from '../core/ascii.js';
import type { ByteWriter } from '../core/byte-writer.js';
import { mayNeedEscape } from '../core/copy-text.js';
import { Field, Flag, Node } from '../core/record-tree.js';
import { type CellWriter, Shortcut } from './cell-writer.js';
import type { Scope } from './values.js';

/** The fields of a cell's entry in `plan`. */
const enum Cell {
  Shortcut,
  /** The index of the cell's node in `childNodes`, or -1. */
  Slot,
  /** A string of up to this many bytes always fits the column. */
  MaxLength,
  Size,
}

/** Takes the place of a Shortcut for a cell that is copied from another row. */
const COPIED = -1;

export class RowWriter {
  private readonly plan: Int32Array;
  /**
   * For the columns that read a direct child. One pass over the children fills `childNodes`, which has a slot for each
   * name.
   */
  private readonly slotOfName: Int32Array;
  private readonly childNodes: Int32Array;

  /** A cell without a writer is written by `copier`. */
  constructor(
    private readonly writers: (CellWriter | undefined)[],
    private readonly copier: { copyCell(cell: number): void },
    private readonly keyCells: number,
    private readonly scope: Scope,
  ) {
    const childNames = writers.map((writer) => writer?.selector?.childName ?? -1);
    const distinct = [...new Set(childNames)].filter((name) => name >= 0);
    this.slotOfName = new Int32Array(Math.max(-1, ...distinct) + 1).fill(-1);
    distinct.forEach((name, slot) => (this.slotOfName[name] = slot));
    this.childNodes = new Int32Array(distinct.length);
    this.plan = Int32Array.from(
      writers.flatMap((writer, cell) => [
        writer?.shortcut ?? COPIED,
        distinct.indexOf(childNames[cell]),
        writer?.maxLength ?? 0,
      ]),
    );
  }

  /** Writes the row for `scope.here`, and returns the offset at which the row's key ends. */
  write(out: ByteWriter): number {
    const { plan, childNodes, scope, keyCells } = this;
    const { nodes, text } = scope.tree;
    const from = text.words;
    let to = out.words;
    let room = out.bytes.length - 16;
    let at = out.length;
    let keyEnd = 0;
    if (childNodes.length > 0) this.findChildren();

    for (let cell = 0, entry = 0; entry < plan.length; cell++, entry += Cell.Size) {
      const shortcut = plan[entry + Cell.Shortcut];
      const slot = plan[entry + Cell.Slot];
      let node = slot < 0 ? Node.None : childNodes[slot];
      if (shortcut > Shortcut.None && shortcut < Shortcut.Row) {
        if (slot < 0 || (node !== Node.None && (nodes[node + Field.Flags] & Flag.List) !== 0)) {
          node = this.writers[cell]!.selector!.first(scope.here, scope.record);
        }
      }

      // The bytes written inline. If this stays 0, the cell goes to its CellWriter or to the copier.
      let length = 0;
      if (node !== Node.None) {
        const flags = nodes[node + Field.Flags];
        const start = nodes[node + Field.TextStart];
        const size = nodes[node + Field.TextEnd] - start;
        if (at + size < room && (flags & (Flag.Branch | Flag.Null)) === 0) {
          if (shortcut === Shortcut.Text) {
            if (size <= plan[entry + Cell.MaxLength]) length = copyPlainText(from, start, size, to, at);
          } else if ((flags & Flag.Verified) !== 0 && shortcut >= Shortcut.Number && shortcut <= Shortcut.Timestamp) {
            for (let done = 0; done < size; done += 4) to.setInt32(at + done, from.getInt32(start + done, true), true);
            if (shortcut === Shortcut.Timestamp) to.setUint8(at + 10, Ascii.Space);
            length = size;
          }
        }
      } else if (shortcut >= Shortcut.Row && at < room) {
        const number = shortcut === Shortcut.Row ? scope.row : scope.index;
        to.setUint8(at, Ascii.Zero + number);
        length = number < 10 ? 1 : 0;
      }

      if (length > 0) at += length;
      else {
        out.length = at;
        if (shortcut === COPIED) this.copier.copyCell(cell);
        else this.writers[cell]!.write(out, node);
        if (out.length >= room) out.reserve(16);
        at = out.length;
        to = out.words;
        room = out.bytes.length - 16;
      }
      if (cell < keyCells) keyEnd = at;
      to.setUint8(at++, Ascii.Tab);
    }
    to.setUint8(at - 1, Ascii.LineFeed);
    out.length = at;
    return keyEnd;
  }

  private findChildren(): void {
    const { childNodes, slotOfName } = this;
    const { tree, here } = this.scope;
    const { nodes } = tree;
    const { locals } = tree.names;
    for (let slot = 0; slot < childNodes.length; slot++) childNodes[slot] = Node.None;
    const end = nodes[here + Field.End];
    for (let child = here + Field.Size; child < end; child = nodes[child + Field.End]) {
      const name = locals[nodes[child + Field.Name]];
      const slot = name < slotOfName.length ? slotOfName[name] : -1;
      if (slot >= 0 && childNodes[slot] === Node.None) childNodes[slot] = child;
    }
  }
}

/** Copies a string that needs no escaping or trimming, and returns its size. Returns 0 for any other string. */
function copyPlainText(from: DataView, start: number, size: number, to: DataView, at: number): number {
  if (size === 0 || from.getInt8(start) <= Ascii.Space || from.getInt8(start + size - 1) <= Ascii.Space) return 0;
  for (let done = 0; ; done += 4) {
    const word = from.getInt32(start + done, true);
    const special = mayNeedEscape(word);
    to.setInt32(at + done, word, true);
    // The shift drops the bytes past the end.
    if (size - done <= 4) return special << (32 - 8 * (size - done)) === 0 ? size : 0;
    if (special !== 0) return 0;
  }
}
