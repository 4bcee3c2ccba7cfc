/** Finds a map that makes up most of a document, so that its entries can be streamed as the records. */
import { Ascii } from '../../core/ascii.js';
import { BadRecord } from '../../core/errors.js';
import { Field, Flag, type RecordTree } from '../../core/record-tree.js';
import { contentStart, describeMap, scanFirst } from '../../formats/json/detect-json.js';
import { childPath, type JsonOptions } from '../../formats/json/options.js';
import { lineEnd } from '../../formats/lines.js';
import { readPairedStart } from '../../formats/xml/paired-start.js';
import type { XmlOptions } from '../../formats/xml/xml-reader.js';
import { entriesOf, entryKey } from '../../mapping/maps.js';
import { elements } from '../../mapping/node-text.js';
import type { InputFormat } from '../../sources/input-format.js';
import { declarationAt } from '../declared.js';
import { type FieldShape, newField, type ShapeRules } from '../shape.js';
import { ShapeObserver } from '../shape-observer.js';
import { allowedKinds } from './hints.js';
import { isMap } from './map-keys.js';
import { hasPairs, showsPairs } from './pairs.js';

const ROOT: number = Field.Size;
/**
 * The share of a document's nodes that the records must have. A whole JSON document is also fine as one record, so it
 * takes more.
 */
const MIN_SHARE = 1 / 3;
const MIN_SHARE_OF_WHOLE_JSON = 0.8;
/** If the sample ends before it shows this many entries, they are too large to be records. */
const MIN_ENTRIES_IF_CUT = 8;
const MAX_SAMPLED_ENTRIES = 200;

/** Undefined if the input is not one object, or has no such map. */
export function withMapOfRecords(input: InputFormat, format: JsonOptions, rules: ShapeRules): InputFormat | undefined {
  const { head, complete } = input;
  if (format.layout === 'array' || head[contentStart(head)] !== Ascii.OpenBrace) return undefined;
  // The first of several lines is a record, and scanning it would copy the whole sample.
  if (format.layout === 'lines' && hasSecondRecord(head)) return undefined;
  const { tree, whole, cut, stop } = scanFirst(head);
  if (whole ? !complete || contentStart(head, stop) < head.length : !cut) return undefined;
  if (whole && tree.children(ROOT).some((member) => /^_?id$/i.test(tree.nameOf(member)))) return undefined;

  const chain = dominantChain(tree, whole ? MIN_SHARE_OF_WHOLE_JSON : MIN_SHARE);
  const holdsRecords = (node: number, depth: number): boolean => {
    const entries = tree.has(node, Flag.Object) ? tree.children(node) : [];
    // A small table of plain values, such as exchange rates, belongs to the record around it.
    const areFields = whole && depth > 0 && !entries.some((entry) => tree.has(entry, Flag.Branch));
    if (areFields || (cut && entries.length < MIN_ENTRIES_IF_CUT)) return false;
    return isMapNode(tree, chain.slice(0, depth + 1), rules);
  };
  const depth = chain.findIndex(holdsRecords);
  if (depth < 0 || chain.slice(0, depth).some((node) => tree.has(node, Flag.List))) return undefined;
  const keys = chain.slice(1, depth + 1).map((node) => tree.nameOf(node));
  const records = depth === 0 ? [] : [keys.reduce(childPath, '')];
  const description = `${describeMap(records)} (--record . reads it as one record)`;
  return { ...input, format: { ...format, layout: 'map', records, indent: undefined }, description };
}

/** Undefined unless the document's root has alternating keys and values, directly or inside wrappers. */
export function withPairs(input: InputFormat, format: XmlOptions, rules: ShapeRules): InputFormat | undefined {
  const start = readPairedStart(input.head, input.complete, format);
  if (!start || !allowedKinds(rules, [newField('')]).allows('pairs')) return undefined;
  const { tree, keyElement, top } = start;
  const isConvincing = hasPairs(tree, top, keyElement) && showsPairs(tree, elements(tree, top), keyElement);
  if (!isConvincing && format.keyElement === undefined) return undefined;

  const pairRules = { ...rules, keyElement };
  const chain = [...new Set([...ancestorsOf(tree, top), ...dominantChain(tree, MIN_SHARE, top)])];
  const labels = chain.map((node) => entryKey(tree, node, keyElement)!);
  const holdsRecords = (node: number, depth: number): boolean => {
    if (node < top || labels.slice(0, depth + 1).some((label) => !/^[^/&<>:*]+$/.test(label))) return false;
    const values = entriesOf(tree, node, keyElement);
    if (values.length < 2 || values.some((value) => tree.nameOf(value) !== tree.nameOf(values[0]))) return false;
    if (hasPairs(tree, node, keyElement)) return isMapNode(tree, chain.slice(0, depth + 1), pairRules);
    return values.every((value) => tree.has(value, Flag.Branch));
  };
  const depth = chain.findIndex(holdsRecords);
  const steps =
    depth < 0
      ? labels.slice(0, chain.indexOf(top) + 1)
      : [...labels.slice(0, depth + 1), tree.nameOf(entriesOf(tree, chain[depth], keyElement)[0])];
  const record = `/${steps.join('/')}`;
  const description = `XML with keys in <${keyElement}> and the records in ${record} (--shape plain ignores the keys)`;
  return { ...input, format: { ...format, records: [record], keyElement }, description };
}

function hasSecondRecord(head: Buffer): boolean {
  const next = contentStart(head, lineEnd(head, contentStart(head)));
  return head[next] === Ascii.OpenBrace;
}

function ancestorsOf(tree: RecordTree, node: number): number[] {
  return node === ROOT ? [node] : [...ancestorsOf(tree, tree.nodes[node + Field.Parent]), node];
}

/** `from`, its largest child, that one's largest child and so on, as long as each has this share of the tree. */
function dominantChain(tree: RecordTree, minShare: number, from = ROOT): number[] {
  const sizeOf = (node: number): number => tree.nodes[node + Field.End] - node;
  const chain = [from];
  for (const node of chain) {
    const [largest] = tree.children(node).sort((a, b) => sizeOf(b) - sizeOf(a));
    if (largest !== undefined && sizeOf(largest) >= minShare * sizeOf(ROOT)) chain.push(largest);
  }
  return chain;
}

/** Whether the last node of `chain` is a map, by the shapes of its first entries. */
function isMapNode(tree: RecordTree, chain: number[], rules: ShapeRules): boolean {
  const keyOf = (node: number): string => entryKey(tree, node, rules.keyElement)!;
  const path = chain.map((node) => newField(keyOf(node)));
  const { hinted, allows } = allowedKinds(rules, path);
  if (!allows('map') || declarationAt(rules.declarations, path)) return false;
  if (hinted.includes('map')) return true;

  const observer = new ShapeObserver(tree, rules);
  const entries = entriesOf(tree, chain[chain.length - 1], rules.keyElement).slice(0, MAX_SAMPLED_ENTRIES);
  const shapeOfEntry = (entry: number): FieldShape => {
    try {
      return observer.grow(newField(keyOf(entry)), entry);
    } catch (error) {
      if (error instanceof BadRecord) return newField(keyOf(entry));
      throw error;
    }
  };
  const counts = new Map(entries.map((entry) => [keyOf(entry), 1]));
  return entries.length > 1 && isMap(entries.map(shapeOfEntry), { objects: 1, counts }, false);
}
