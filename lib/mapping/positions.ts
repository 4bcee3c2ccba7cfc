import { Field, Flag, Node, type RecordTree } from '../core/record-tree.js';

/** Reads `position()`: the place of a node, from 0, in its array or among the siblings of its name. */
export class PositionCounter {
  /** Counting goes on from the node that was asked for last, so that a long list is walked only once. */
  private last: number = Node.None;
  private lastPosition = 0;

  /** The position is that of the ancestor `levelsUp` above the given node. */
  constructor(
    private readonly tree: RecordTree,
    private readonly levelsUp: number,
  ) {}

  /** Call this when the tree holds another record. */
  reset(): void {
    this.last = Node.None;
  }

  positionOf(start: number): number | undefined {
    const { tree } = this;
    let node = start;
    for (let level = 0; level < this.levelsUp && node !== Node.None; level++) node = this.enclosing(node);
    if (node === Node.None || this.parentOf(node) === Node.None) return undefined;
    if (node === tree.origin.node) return tree.origin.index;
    if (tree.has(node, Flag.Continued)) return tree.origin.positions[this.depthOf(node)];
    this.lastPosition = this.count(node);
    this.last = node;
    return this.lastPosition;
  }

  private count(node: number): number {
    const { tree, last } = this;
    const { nodes, names } = tree;
    const parent = this.parentOf(node);
    const nameOf = (sibling: number): number => names.locals[nodes[sibling + Field.Name]];
    const counts = (sibling: number): boolean => tree.has(parent, Flag.List) || nameOf(sibling) === nameOf(node);
    const goesOn = last !== Node.None && last <= node && this.parentOf(last) === parent && counts(last);
    let position = goesOn ? this.lastPosition : 0;
    for (let sibling = goesOn ? last : parent + Field.Size; sibling < node; sibling = nodes[sibling + Field.End]) {
      if (counts(sibling)) position++;
    }
    return position;
  }

  /** An array that is a member of an object is no level, since a path goes straight to its items. */
  private enclosing(node: number): number {
    const parent = this.parentOf(node);
    if (parent === Node.None || !this.tree.has(parent, Flag.List)) return parent;
    const holder = this.parentOf(parent);
    return holder === Node.None || this.tree.has(holder, Flag.List) ? parent : holder;
  }

  private depthOf(node: number): number {
    const parent = this.parentOf(node);
    return parent === Node.Document ? 0 : this.depthOf(parent) + 1;
  }

  private parentOf(node: number): number {
    return this.tree.nodes[node + Field.Parent];
  }
}
