import { Field, Flag, type RecordTree } from '../../core/record-tree.js';
import { headerNames } from '../csv/header-names.js';

/** Turns records that are arrays into objects, whose members are named like the fields of a CSV row. */
export class NamedRows {
  /** The ids of the names, which grow by `column_N` if a row is longer. */
  private ids: number[] = [];

  constructor(
    private readonly tree: RecordTree,
    private readonly labels: string[],
  ) {}

  /** Whether the record is an array of just the labels, wherever in the input it stands. */
  isHeader(root: number): boolean {
    const { tree, labels } = this;
    const first = root + Field.Size;
    if (!tree.has(root, Flag.List) || tree.top !== first + labels.length * Field.Size) return false;
    if (!tree.has(first, Flag.String) || !labels[0].startsWith(tree.lead(first).trim())) return false;
    const names = headerNames(tree.children(root).map((cell) => tree.lead(cell)));
    return names.every((name, index) => name === labels[index]);
  }

  name(root: number): void {
    const { nodes } = this.tree;
    if (nodes[root + Field.Flags] !== (Flag.List | Flag.Branch)) return;
    nodes[root + Field.Flags] = Flag.Object | Flag.Branch;
    const end = nodes[root + Field.End];
    for (let cell = root + Field.Size, index = 0; cell < end; cell = nodes[cell + Field.End], index++) {
      if (index === this.ids.length) this.extend(2 * index);
      nodes[cell + Field.Name] = this.ids[index];
    }
  }

  private extend(width: number): void {
    const labels = Array.from({ length: Math.max(width, this.labels.length) }, (_, index) => this.labels[index] ?? '');
    this.ids = headerNames(labels).map((name) => this.tree.names.idOf(name));
  }
}
