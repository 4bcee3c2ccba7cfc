/** Text with markup as plain text, in which no tag leaves two words or two numbers joined. */
import { withoutPrefix } from '../core/names.js';
import type { RecordTree } from '../core/record-tree.js';
import { attributes, elements } from './node-text.js';

/** The tags that HTML, JATS, DocBook, TEI and ODF have for each purpose. */
const SUPERSCRIPT = /^(sup|super|superscript)$/i;
const SUBSCRIPT = /^(sub|inf|subscript)$/i;
const LINE_BREAK = /^(br|lb|sbr|break|(line|new)-?(break|line))$/i;
const BLOCK =
  /^(p|(sim)?para(graph)?|div|h[1-6r]|[uod]l|li|d[dt]|list(-?item)?|blockquote|disp-quote|pre|table|tr|caption|sec(tion)?)$/i;
const CELL = /^t[dh]$/i;
const EMPHASIS = /^(b|i|u|em|strong|bold|italic|underline|emph(asis)?|sc|hi|span)$/i;
/** These are as often the names of fields, so they count only inside text that is known to be prose. */
const TYPEFACE = /^(tt|code|monospace|literal|small|big|s|strike|overline|roman|sans-serif|font|mark|var|kbd)$/i;
/** The attributes in which a general element, such as `<hi rend="sup">`, says what it is. */
const STYLE_ATTRIBUTE = /^@(rend|role|class|style|type)$/;
const ONE_TERM = /^[-−+]?[\p{L}\p{N}.,]*[-−+*]?$|^.$/u;

/** Whether an element of this name belongs inside running text. */
export function isTypography(name: string): boolean {
  return [SUPERSCRIPT, SUBSCRIPT, LINE_BREAK, EMPHASIS].some((tags) => tags.test(name));
}

/** Whether the element only styles its text. One with attributes of its own, such as a link, says more. */
export function isPlainTypography(tree: RecordTree, node: number): boolean {
  const isStyle = (attribute: number): boolean => STYLE_ATTRIBUTE.test(tree.nameOf(attribute));
  const name = withoutPrefix(tree.nameOf(node));
  return (isTypography(name) || TYPEFACE.test(name)) && attributes(tree, node).every(isStyle);
}

/** What an element without attributes does to the text around it. */
export type ProseRole = 'inline' | 'superscript' | 'subscript' | 'separator';

export function proseRoleOf(name: string): ProseRole {
  const tag = withoutPrefix(name);
  if (SUPERSCRIPT.test(tag)) return 'superscript';
  if (SUBSCRIPT.test(tag)) return 'subscript';
  return [LINE_BREAK, BLOCK, CELL].some((tags) => tags.test(tag)) ? 'separator' : 'inline';
}

export function proseOf(tree: RecordTree, node: number): string {
  const pieces = new Pieces();
  addContent(pieces, tree, node);
  return pieces.toString();
}

function addContent(pieces: Pieces, tree: RecordTree, node: number): void {
  pieces.add(tree.lead(node));
  for (const child of elements(tree, node)) {
    addElement(pieces, tree, child);
    pieces.add(tree.tail(child));
  }
}

function addElement(pieces: Pieces, tree: RecordTree, node: number): void {
  const tag = withoutPrefix(tree.nameOf(node));
  if (hasStyle(tree, node, tag, SUPERSCRIPT)) return addScript(pieces, '^', tree, node);
  // H2O reads well without a mark, but a subscript must not run into the digits beside it.
  const touchesDigit = pieces.endsWithDigit || /^\d/.test(tree.tail(node));
  if (touchesDigit && hasStyle(tree, node, tag, SUBSCRIPT)) return addScript(pieces, '_', tree, node);
  if (LINE_BREAK.test(tag)) pieces.breakLine();
  const gap = BLOCK.test(tag) ? '\n' : CELL.test(tag) ? '\t' : undefined;
  if (gap) pieces.separate(gap);
  addContent(pieces, tree, node);
  if (gap) pieces.separate(gap);
}

function hasStyle(tree: RecordTree, node: number, tag: string, style: RegExp): boolean {
  const isNamed = (attribute: number): boolean =>
    STYLE_ATTRIBUTE.test(tree.nameOf(attribute)) && style.test(tree.lead(attribute));
  return style.test(tag) || attributes(tree, node).some(isNamed);
}

/** Brackets show where a script ends if it has several terms, as in `x^(n+1)`, or if a digit follows. */
function addScript(pieces: Pieces, mark: string, tree: RecordTree, node: number): void {
  const script = proseOf(tree, node);
  const term = script.trim();
  const isClear = ONE_TERM.test(term) && !/^\d/.test(tree.tail(node));
  pieces.add(term === '' ? script : script.replace(term, () => mark + (isClear ? term : `(${term})`)));
}

/** Collects text. White space beside a line break or a block is only the layout of the XML, and is dropped. */
class Pieces {
  private readonly pieces: string[] = [];
  /** What must come before the next visible text. */
  private gap = '';

  get endsWithDigit(): boolean {
    return this.gap === '' && /\d$/.test(this.pieces.at(-1) ?? '');
  }

  add(text: string): void {
    const piece = this.gap === '' ? text : text.trimStart();
    if (piece === '') return;
    this.pieces.push((this.pieces.length > 0 ? this.gap : '') + piece);
    this.gap = '';
  }

  breakLine(): void {
    this.trimEnd();
    this.gap += '\n';
  }

  separate(gap: '\n' | '\t'): void {
    this.trimEnd();
    if (!this.gap.includes('\n')) this.gap = gap;
  }

  toString(): string {
    return this.pieces.join('');
  }

  private trimEnd(): void {
    let last = '';
    while (last === '' && this.pieces.length > 0) last = this.pieces.pop()!.trimEnd();
    if (last !== '') this.pieces.push(last);
  }
}
