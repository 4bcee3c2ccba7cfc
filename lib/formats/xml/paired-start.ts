/** Reads the start of a document whose outermost content may be alternating key and value elements. */
import { DEFAULT_LIMITS } from '../../core/limits.js';
import { Names } from '../../core/names.js';
import { Field, Flag, Node, RecordTree } from '../../core/record-tree.js';
import { ElementParser } from './element-parser.js';
import { Markup, MarkupLexer } from './markup.js';
import { outline } from './outline.js';
import type { XmlOptions } from './xml-reader.js';

export interface PairedStart {
  /** As much of the document as the sample has, with the open elements closed. */
  tree: RecordTree;
  /** The first element with several children. */
  top: number;
  keyElement: string;
}

const SAMPLE_BYTES = 512 * 1024;

/** Undefined for nearly all other documents, which the outline rules out before anything is parsed. */
export function readPairedStart(head: Buffer, complete: boolean, format: XmlOptions): PairedStart | undefined {
  const wrappers = countWrappers(head, complete);
  if (wrappers === undefined) return undefined;
  const tree = new RecordTree(new Names(true));
  const parser = new ElementParser(tree, format.entities ?? {}, DEFAULT_LIMITS);
  const elementsOf = (node: number): number[] => tree.children(node).filter((each) => !tree.has(each, Flag.Attribute));
  const xml = closedStart(head.subarray(0, SAMPLE_BYTES), wrappers);
  if (xml === '' || parser.parse(xml, Node.Document)) return undefined;
  let top: number | undefined = Field.Size;
  for (let depth = 0; depth < wrappers && top !== undefined; depth++) top = elementsOf(top).at(0);
  const key = top === undefined ? undefined : elementsOf(top).at(0);
  return key === undefined ? undefined : { tree, top: top!, keyElement: format.keyElement ?? tree.nameOf(key) };
}

/** How many elements lie around the first with several kinds of children, if its first kind could be the keys. */
function countWrappers(head: Buffer, complete: boolean): number | undefined {
  let [element] = outline(head, complete).children.values();
  for (let depth = 0; element; depth++) {
    const [first, ...others] = element.children.values();
    const mayBeKey = first?.hasText && first.children.size + first.attributes.size === 0;
    if (mayBeKey) return first.repeats ? depth : undefined;
    if (others.length > 0) return undefined;
    element = first;
  }
  return undefined;
}

/**
 * The first root element up to its last value that is whole, with end tags for what is then still open. Empty if one of
 * the wrappers has a second child.
 */
function closedStart(bytes: Buffer, wrappers: number): string {
  const lexer = new MarkupLexer(bytes, false);
  const open: { name: string; children: number }[] = [];
  let start = -1;
  let cut = { end: 0, endTags: '' };
  for (let at = lexer.find(0); at >= 0; at = lexer.find(lexer.end)) {
    const kind = lexer.read(at);
    if (kind === Markup.Partial) break;
    if (kind === Markup.Open || kind === Markup.Empty) {
      if (start < 0) start = at;
      const siblings = open.length > 0 ? open[open.length - 1].children++ : 0;
      if (siblings > 0 && open.length <= wrappers) return '';
    }
    if (kind === Markup.Open) open.push({ name: lexer.name(), children: 0 });
    if (kind !== Markup.Close) continue;
    open.pop();
    if (open.length === 0) return bytes.toString('utf8', start, lexer.end);
    const endsPair = open[open.length - 1].children % 2 === 0;
    if (endsPair) cut = { end: lexer.end, endTags: open.reduce((tags, { name }) => `</${name}>${tags}`, '') };
  }
  return bytes.toString('utf8', start, cut.end) + cut.endTags;
}
