import { createRequire } from 'node:module';
import type * as Sax from 'sax';
import { BadRecord, type Problem } from '../../core/errors.js';
import { Field, Flag, Node, type RecordTree } from '../../core/record-tree.js';
import { tooDeep } from '../reader.js';
import { applyNil, isNilAttribute, placeText } from './assembler.js';
import { type Entities, malformed } from './entities.js';

const SECTION = /(<!\[CDATA\[[\s\S]*?(?:\]\]>|$)|<!--[\s\S]*?(?:-->|$)|<\?[\s\S]*?(?:\?>|$))/;
const TAG_OR_TEXT = /<[^<>"']*(?:(?:"[^"<]*"|'[^'<]*')[^<>"']*)*>|[^<]+|</g;
const QUOTED = /"[^"]*"|'[^']*'/g;
// eslint-disable-next-line no-control-regex
const CONTROL = /[\x00-\x08\x0b\x0c\x0e-\x1f]/;

/** Most loads never need sax, so it is loaded at its first use. */
let sax: typeof Sax | undefined;

/** The reference tokenizer. Reads the one element in `xml` into the tree under `parent`, or throws a BadRecord. */
export function assembleWithSax(
  xml: string,
  tree: RecordTree,
  parent: number,
  entities: Entities,
  maxDepth: number,
): void {
  sax ??= createRequire(import.meta.url)('sax') as typeof Sax;
  const parser = sax.parser(true, { position: false });
  const { text, names } = tree;
  const root = tree.top;
  let open = parent;
  let justClosed: number = Node.None;
  let textStart = text.length;
  let depth = 0;

  const endText = (): void => {
    if (depth > 0) placeText(tree.nodes, open, justClosed, textStart, text.length);
  };
  const appendText = (piece: string): void => text.text(piece);
  parser.ontext = appendText;
  parser.oncdata = appendText;
  parser.onopentag = (tag: Sax.Tag): void => {
    endText();
    if (depth === 0 && tree.top > root) throw malformed(`<${tag.name}> stands after the end of the record.`);
    depth++;
    if (depth > maxDepth) throw asBadRecord(tooDeep(maxDepth));
    tree.nodes[open + Field.Flags] |= Flag.Branch;
    open = tree.add(names.idOf(tag.name), open, 0, 0, 0);
    for (const [name, value] of Object.entries(tag.attributes)) {
      const start = text.length;
      text.text(value);
      const attribute = tree.add(names.idOf(`@${name.slice(1)}`), open, Flag.Attribute, start, text.length);
      if (isNilAttribute(name)) applyNil(tree, attribute);
    }
    justClosed = Node.None;
    textStart = text.length;
  };
  parser.onclosetag = (): void => {
    endText();
    tree.close(open);
    justClosed = open;
    open = tree.nodes[open + Field.Parent];
    textStart = text.length;
    depth--;
  };
  parser.onerror = (error: Error): never => {
    const detail = error.message.split('\n')[0].toLowerCase();
    throw malformed(`the XML is not well-formed${depth > 0 ? ` in <${tree.nameOf(open)}>` : ''}: ${detail}.`);
  };

  entities.startRecord();
  // sax checks its 64 kB limit on a token only at the end of a `write`, so a single call allows tokens of any length.
  parser.write(normalize(xml, entities)).close();
}

function asBadRecord({ code, reason, hint }: Problem): BadRecord {
  return new BadRecord(code, reason, hint);
}

/** Does what XML asks for and sax leaves out: line ends, attribute white space, declared entities, and some checks. */
function normalize(xml: string, entities: Entities): string {
  const control = CONTROL.exec(xml)?.[0].charCodeAt(0).toString(16).padStart(2, '0').toUpperCase();
  if (control) throw malformed(`the control character 0x${control} is not allowed in XML.`);

  const piece = (text: string): string => {
    if (text.startsWith('<')) return normalizeTag(text, entities);
    const expanded = entities.expand(text, false);
    return expanded.includes('<') ? outsideSections(expanded, (part) => part.replace(TAG_OR_TEXT, piece)) : expanded;
  };
  return outsideSections(xml.replace(/\r\n?/g, '\n'), (part) => part.replace(TAG_OR_TEXT, piece));
}

/** Rewrites the parts of `xml` that lie outside CDATA sections, comments and processing instructions. */
function outsideSections(xml: string, rewrite: (part: string) => string): string {
  return xml
    .split(SECTION)
    .map((part, index) => (index % 2 === 0 ? rewrite(part) : part))
    .join('');
}

function normalizeTag(tag: string, entities: Entities): string {
  if (!/^<\/?[^\s!?/<>]/.test(tag)) {
    throw malformed('a < starts no complete tag.', 'In a text or a value, XML writes it as &lt;.');
  }
  const seen = new Set<string>();
  // Each attribute's name gets a leading _, since sax keeps attributes in a plain object and would lose __proto__.
  const marked = tag.replace(/(\s)([^\s="']+)(\s*=\s*(?:"[^"]*"|'[^']*'))/g, (_, space, name: string, rest) => {
    if (seen.has(name)) throw malformed(`the attribute ${name} stands twice in one tag.`);
    if (/^[\d.-]/.test(name)) throw malformed(`${name} is not a valid name for an attribute.`);
    seen.add(name);
    return `${space}_${name}${rest}`;
  });
  return marked.replace(QUOTED, (value) => {
    const expanded = entities.expand(value.replace(/[\t\n]/g, ' '), true);
    if (expanded.includes('<')) throw malformed('a < stands in an attribute.', 'XML writes it as &lt;.');
    return expanded;
  });
}
