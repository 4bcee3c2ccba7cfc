import { ByteWriter, doubled } from './byte-writer.js';
import type { Names } from './names.js';
import { type Origin, Piece } from './origin.js';

/** A node is an offset into `RecordTree.nodes`; these are its fields. */
export const enum Field {
  Name,
  Parent,
  /** The node after the last descendant. That is the next sibling, if there is one. */
  End,
  Flags,
  /** The text before the first child element. */
  TextStart,
  TextEnd,
  /** The text between this element and what follows it in its parent. */
  TailStart,
  TailEnd,
  Size,
}

export const enum Flag {
  Attribute = 1,
  /** The node has child elements, so its text is not contiguous. */
  Branch = 2,
  /** The input says that there is no value: `xsi:nil`, or JSON's `null`. */
  Null = 4,
  /** A JSON number or boolean, as opposed to a string that looks like one. */
  Literal = 8,
  /** A JSON array. Its items are its children. */
  List = 16,
  /** A JSON object, which may be empty. */
  Object = 32,
  /** A JSON string. */
  String = 64,
  /**
   * Inference has checked that the text is a valid number, date or timestamp for its column, so the mapper can copy it
   * unchecked.
   */
  Verified = 128,
  /** The element began in an earlier part of the document, and only what this part adds to it is in the tree. */
  Continued = 256,
  /** Only the start of the element is in the tree. Its content follows in later parts of the document. */
  Opened = 512,
  /** An earlier part of the document had a sibling of the same name. */
  Repeated = 1024,
  /** The node or an ancestor has been rescued as a whole, so its values have not been held against the shape. */
  Rescued = 2048,
}

export const enum Node {
  None = -1,
  /** The parent of the outermost element. */
  Document = 0,
}

/**
 * The current record, in the form that every reader assembles and the mapper reads. Nodes are stored in document order
 * in a typed array, and their texts are byte ranges of `text.bytes`, so a record needs no allocation.
 */
export class RecordTree {
  nodes: Int32Array = new Int32Array(256 * Field.Size);
  /** The offset of the next node to be added. */
  top: number = Field.Size;
  /** The chunk of input, then NUL bytes that stop any scan, then the values that had to be decoded. */
  readonly text = new ByteWriter(1 << 16);
  readonly origin: Origin = { piece: Piece.Record, section: undefined, node: Node.None, index: 0, positions: [] };

  constructor(readonly names: Names) {
    this.nodes[Field.Name] = names.idOf('');
    this.nodes[Field.Parent] = Node.None;
    this.nodes[Field.Flags] = Flag.Branch;
  }

  load(chunk: Uint8Array): void {
    this.text.length = 0;
    this.text.reserve(chunk.length + (chunk.length >> 2) + 64);
    this.text.copy(chunk, 0, chunk.length);
    this.text.length += 16;
    this.text.bytes.fill(0, chunk.length, this.text.length);
    this.top = Field.Size;
  }

  /** Adds a node without children. To give the node children, add them next and then call `close`. */
  add(name: number, parent: number, flags: number, textStart: number, textEnd: number): number {
    const node = this.top;
    if (node === this.nodes.length) this.nodes = doubled(this.nodes);
    const nodes = this.nodes;
    nodes[node + Field.Name] = name;
    nodes[node + Field.Parent] = parent;
    nodes[node + Field.End] = this.top = node + Field.Size;
    nodes[node + Field.Flags] = flags;
    nodes[node + Field.TextStart] = textStart;
    nodes[node + Field.TextEnd] = textEnd;
    nodes[node + Field.TailStart] = nodes[node + Field.TailEnd] = 0;
    return node;
  }

  close(node: number): void {
    this.nodes[node + Field.End] = this.top;
  }

  has(node: number, flag: Flag): boolean {
    return (this.nodes[node + Field.Flags] & flag) !== 0;
  }

  nameOf(node: number): string {
    return this.names.texts[this.nodes[node + Field.Name]];
  }

  /** The first child whose name, without its prefix, has this id. */
  child(node: number, localName: number): number {
    const { nodes } = this;
    const { locals } = this.names;
    const end = nodes[node + Field.End];
    for (let child = node + Field.Size; child < end; child = nodes[child + Field.End]) {
      if (locals[nodes[child + Field.Name]] === localName) return child;
    }
    return Node.None;
  }

  children(node: number): number[] {
    const found = [];
    const end = this.nodes[node + Field.End];
    for (let child = node + Field.Size; child < end; child = this.nodes[child + Field.End]) found.push(child);
    return found;
  }

  /** The text before the first child element. */
  lead(node: number): string {
    return this.text.bytes.toString('utf8', this.nodes[node + Field.TextStart], this.nodes[node + Field.TextEnd]);
  }

  /** The text between the element and its next sibling, or the end of its parent. */
  tail(node: number): string {
    return this.text.bytes.toString('utf8', this.nodes[node + Field.TailStart], this.nodes[node + Field.TailEnd]);
  }
}
