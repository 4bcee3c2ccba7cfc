import { Field, Flag, Node, type RecordTree } from '../core/record-tree.js';
import { compileFinder, type Finder } from './finders.js';
import { allText } from './node-text.js';
import {
  finderOf,
  isParentStep,
  parsePath,
  type Path,
  type PathCall,
  type PathStep,
  type ReaderName,
  readerOf,
} from './path.js';

const enum Match {
  /** The name without its prefix. */
  Local,
  Exact,
  AnyElement,
  Parent,
  Call,
}

interface Step {
  match: Match;
  name: number;
  deep: boolean;
  nth: number;
  having: Selector | undefined;
  equals: string | undefined;
  finder: Finder | undefined;
}

/** A path, compiled against one tree. */
export class Selector {
  /** The nodes that the last `select` found, in document order. */
  readonly found: number[] = [];
  count = 0;
  /** The call that ends the path, such as `text()`. */
  readonly reader: PathCall<ReaderName> | undefined;
  /** The path ends in `entries()`, so a node that is null still has a key. */
  readonly findsEntries: boolean;
  /** If the path is only the name of a child, the id of that local name. Otherwise -1. */
  readonly childName: number;
  /** If the path consists only of plain names, the ids of those local names. */
  private readonly plainNames: Int32Array | undefined;
  private readonly from: Path['from'];
  private readonly steps: Step[];
  /** With `//` or `..`, several routes may lead to the same node. */
  private readonly mayFindTwice: boolean;
  private limit = 0;

  /**
   * A step that matches a JSON array matches each of its items. With `wholeLists`, the last step matches the array
   * itself.
   */
  constructor(
    private readonly tree: RecordTree,
    path: string,
    private readonly wholeLists = false,
  ) {
    const { from, steps } = parsePath(path);
    this.reader = readerOf({ from, steps });
    this.findsEntries = steps.at(-1)?.call?.name === 'entries';
    this.from = from;
    this.steps = (this.reader ? steps.slice(0, -1) : steps).map((step) => this.compile(step));
    const plain =
      from === 'here' &&
      this.steps.every((step) => step.match === Match.Local && !step.deep && !step.nth && !step.having);
    this.mayFindTwice = steps.length > 1 && steps.some((step) => step.deep || isParentStep(step));
    this.plainNames = plain ? Int32Array.from(this.steps, ({ name }) => name) : undefined;
    this.childName = plain && this.steps.length === 1 ? this.steps[0].name : -1;
  }

  /** Fills `found` with at most `limit` nodes, and returns how many. */
  select(here: number, record: number, limit = 0x3fffffff): number {
    this.count = 0;
    this.limit = limit;
    this.visit(this.from === 'here' ? here : this.from === 'record' ? record : Node.Document, 0);
    if (this.mayFindTwice && this.count > 1) {
      const nodes = [...new Set(this.found.slice(0, this.count))].sort((a, b) => a - b);
      nodes.forEach((node, index) => (this.found[index] = node));
      this.count = nodes.length;
    }
    return this.count;
  }

  /** The nodes at a path that does not start at the record. */
  all(here: number): number[] {
    return this.found.slice(0, this.select(here, here));
  }

  /** The first node that matches, or `Node.None`. */
  first(here: number, record: number): number {
    const { tree, plainNames } = this;
    if (plainNames !== undefined) {
      // Following the first child of each name is nearly always enough. Only a dead end needs the full search.
      let node = here;
      let step = 0;
      while (step < plainNames.length && node !== Node.None && (step === 0 || !tree.has(node, Flag.List))) {
        node = tree.child(node, plainNames[step++]);
      }
      if (node === Node.None ? step === 1 : step === 0 || !tree.has(node, Flag.List)) return node;
    }
    return this.select(here, record, 1) > 0 ? this.found[0] : Node.None;
  }

  private visit(node: number, stepIndex: number): void {
    if (stepIndex === this.steps.length) {
      this.found[this.count++] = node;
      return;
    }
    const step = this.steps[stepIndex];
    const { nodes } = this.tree;
    if (step.match === Match.Parent) {
      let parent = nodes[node + Field.Parent];
      if (parent !== Node.None && this.tree.has(parent, Flag.List)) parent = nodes[parent + Field.Parent];
      if (parent !== Node.None) this.visit(parent, stepIndex + 1);
      return;
    }
    if (step.match === Match.Call) return this.visitCall(node, stepIndex);

    const { locals } = this.tree.names;
    const end = nodes[node + Field.End];
    const isLast = stepIndex + 1 === this.steps.length;
    const expandsLists = !this.wholeLists || !isLast;
    let matches = 0;
    for (let child = node + Field.Size; child < end && this.count < this.limit;) {
      const name = nodes[child + Field.Name];
      const flags = nodes[child + Field.Flags];
      const childEnd = nodes[child + Field.End];
      const named =
        step.match === Match.AnyElement
          ? (flags & Flag.Attribute) === 0
          : step.name === (step.match === Match.Local ? locals[name] : name);
      if (named) {
        const isList = expandsLists && (flags & Flag.List) !== 0 && (nodes[node + Field.Flags] & Flag.List) === 0;
        for (let item = isList ? child + Field.Size : child; item < childEnd; item = nodes[item + Field.End]) {
          if (step.having !== undefined && !this.has(item, step.having, step.equals)) continue;
          if (this.count === this.limit || (++matches !== step.nth && step.nth !== 0)) continue;
          if (isLast) this.found[this.count++] = item;
          else this.visit(item, stepIndex + 1);
          if (step.nth !== 0) return;
        }
      }
      child = step.deep ? child + Field.Size : childEnd;
    }
  }

  private visitCall(node: number, stepIndex: number): void {
    const { finder, having, equals, nth } = this.steps[stepIndex];
    let matches = 0;
    for (const found of finder!(node, this.wholeLists && stepIndex + 1 === this.steps.length)) {
      if (this.count === this.limit) return;
      if (having !== undefined && !this.has(found, having, equals)) continue;
      if (++matches === nth || nth === 0) this.visit(found, stepIndex + 1);
    }
  }

  private has(node: number, having: Selector, equals: string | undefined): boolean {
    const count = having.select(node, node);
    if (equals === undefined) return count > 0;
    return having.found.slice(0, count).some((child) => allText(this.tree, child) === equals);
  }

  private compile(step: PathStep): Step {
    const { names } = this.tree;
    const name = names.idOf(step.name);
    let match = names.locals[name] === name && !(step.exact && names.prefixed) ? Match.Local : Match.Exact;
    if (step.name === '*' && !step.exact) match = Match.AnyElement;
    if (isParentStep(step)) match = Match.Parent;
    const call = finderOf(step);
    if (call) match = Match.Call;
    const finder = call && compileFinder(call, this.tree, (path) => new Selector(this.tree, path));
    const having = step.having && new Selector(this.tree, step.having.name);
    return { match, name, deep: step.deep, nth: step.nth ?? 0, having, equals: step.having?.equals, finder };
  }
}
