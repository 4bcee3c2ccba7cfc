/** Reads from a sample the values that show whether a field is an entity. */
import { Field, Flag, Node, type RecordTree } from '../../core/record-tree.js';
import { TEXT_MEMBER } from '../../mapping/digest.js';
import { allText, ownText } from '../../mapping/node-text.js';
import { Selector } from '../../mapping/selector.js';
import type { SampleRecords } from '../sample.js';
import { readingPath, type UsePath } from './entity.js';

/** A field that has an id. */
export interface EntityCandidate {
  path: UsePath;
  id: string;
  /** The other members that have one simple value. */
  members: string[];
  /** The user has said that the field is an entity, and may have named its table. */
  given?: { table?: string };
  occurrences: Occurrence[];
}

export interface Occurrence {
  id: string;
  /** The position among the occurrences in the same parent, from 0. */
  index: number;
  /** The members that are not blank. */
  values: Map<string, string>;
}

export interface EvidenceLimits {
  records: number;
  /** The candidates get equal shares of these. */
  occurrences: number;
}

/** Fills in the `occurrences` of each candidate. */
export function gatherEvidence(candidates: EntityCandidate[], sample: SampleRecords, limits: EvidenceLimits): void {
  const { tree } = sample;
  let open = candidates.map((candidate) => ({ candidate, selector: new Selector(tree, readingPath(candidate.path)) }));
  const share = Math.ceil(limits.occurrences / candidates.length);
  let records = 0;
  for (const root of open.length > 0 ? sample.roots() : []) {
    for (const { candidate, selector } of open) addOccurrences(candidate, tree, selector.all(root), share);
    open = open.filter(({ candidate }) => candidate.occurrences.length < share);
    if (open.length === 0 || ++records === limits.records) return;
  }
}

function addOccurrences(
  { id, members, occurrences }: EntityCandidate,
  tree: RecordTree,
  nodes: number[],
  limit: number,
): void {
  const parentOf = (node: number | undefined): number => (node ? tree.nodes[node + Field.Parent] : Node.None);
  let index = 0;
  for (const [position, node] of nodes.slice(0, limit - occurrences.length).entries()) {
    index = parentOf(node) === parentOf(nodes[position - 1]) ? index + 1 : 0;
    const occurrence = { id: valueOf(tree, node, id), index, values: new Map<string, string>() };
    if (occurrence.id === '' || tree.has(node, Flag.Opened | Flag.Continued)) continue;
    for (const member of members) {
      const value = valueOf(tree, node, member);
      if (value !== '') occurrence.values.set(member, value);
    }
    occurrences.push(occurrence);
  }
}

function valueOf(tree: RecordTree, node: number, member: string): string {
  if (member === TEXT_MEMBER) return ownText(tree, node).trim();
  const child = tree.child(node, tree.names.idOf(member));
  return child === Node.None || tree.has(child, Flag.Null) ? '' : allText(tree, child).trim();
}
