/** Items that say their own name, as `<field name="id">1</field>` and `{"name": "id", "value": 1}` do. */
import { Field, Flag, Node, type RecordTree } from '../core/record-tree.js';

/** A stored format, as part of InferredSchema: do not rename the properties. */
export interface ItemForm {
  /** The name of the repeated element or of the array. */
  item: string;
  /** The child of an item that has its name, and the one that has its value. Without `value`, the item is the value. */
  label: string;
  value?: string;
}

export class NamedItems {
  private readonly item: number;
  private readonly label: number;
  private readonly value: number | undefined;

  constructor(
    private readonly tree: RecordTree,
    { item, label, value }: ItemForm,
  ) {
    this.item = tree.names.idOf(item);
    this.label = tree.names.idOf(label);
    this.value = value ? tree.names.idOf(value) : undefined;
  }

  /** The items that a child gives: none, itself, or those of its array. */
  itemsIn(child: number): number[] {
    const { tree } = this;
    if (tree.names.locals[tree.nodes[child + Field.Name]] !== this.item) return [];
    return tree.has(child, Flag.List) ? tree.children(child) : [child];
  }

  itemsOf(parent: number): number[] {
    return this.tree.children(parent).flatMap((child) => this.itemsIn(child));
  }

  /** The node with the item's name. `Node.None` if the item has another form, so that a column would not hold all of it. */
  labelOf(item: number): number {
    const { tree } = this;
    const label = tree.child(item, this.label);
    if (label === Node.None || tree.has(label, Flag.Branch | Flag.Null)) return Node.None;
    if (this.value === undefined) return label;
    const isPair = tree.children(item).length === 2 && tree.child(item, this.value) !== Node.None;
    return isPair && this.isBlank(item) ? label : Node.None;
  }

  nameOf(item: number): string | undefined {
    const label = this.labelOf(item);
    return label === Node.None ? undefined : this.tree.lead(label);
  }

  valueOf(item: number): number {
    return this.value === undefined ? item : this.tree.child(item, this.value);
  }

  /** Whether the item has this name. Most items of a row do not, and those cost no string. */
  isNamed(item: number, name: Buffer): boolean {
    const { nodes, text } = this.tree;
    const label = this.tree.child(item, this.label);
    if (label === Node.None) return false;
    const start = nodes[label + Field.TextStart];
    const end = nodes[label + Field.TextEnd];
    return end - start === name.length && name.compare(text.bytes, start, end) === 0 && this.labelOf(item) === label;
  }

  private isBlank(item: number): boolean {
    const { tree } = this;
    return [tree.lead(item), ...tree.children(item).map((child) => tree.tail(child))].every((text) => !text.trim());
  }
}
