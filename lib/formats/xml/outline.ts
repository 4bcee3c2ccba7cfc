import { Ascii, skipSpace } from '../../core/ascii.js';
import { Interner } from '../../core/interner.js';
import { withoutPrefix } from '../../core/names.js';
import { Markup, MarkupLexer } from './markup.js';

/** Statistics on all the elements that a sample has at one path. Names have no prefix. */
export class ElementOutline {
  count = 0;
  bytes = 0;
  /** Whether any parent contains several of these elements. */
  repeats = false;
  hasText = false;
  /** Whether the sample ends inside one of these elements. */
  cutShort = false;
  readonly attributes = new Set<string>();
  readonly children = new Map<string, ElementOutline>();
  /** The offset of the latest element's parent. */
  private parentStart: number | undefined;

  constructor(
    readonly name: string,
    readonly parent?: ElementOutline,
  ) {}

  get path(): string {
    return this.parent ? `${this.parent.path}/${this.name}` : '';
  }

  /** Counts a child of the element that starts at `start`. */
  addChild(name: string, start: number): ElementOutline {
    let child = this.children.get(name);
    if (!child) {
      child = new ElementOutline(name, this);
      this.children.set(name, child);
    }
    child.count++;
    child.repeats ||= child.parentStart === start;
    child.parentStart = start;
    return child;
  }
}

interface OpenElement {
  element: ElementOutline;
  start: number;
  /**
   * How many elements of the same name the element contains. They are its siblings if it turns out to have no end tag.
   */
  namesakes: number;
  isNamesake: boolean;
}

const MAX_DEPTH = 64;
/** Attributes are collected from this many elements at each path. */
const ATTRIBUTE_SAMPLE = 20;

/** Several decisions rest on the outline of one sample. */
const outlines = new WeakMap<Buffer, ElementOutline>();

/**
 * Outlines a sample, which may be broken or truncated. The children of the result are the roots of the sample's
 * documents.
 */
export function outline(sample: Buffer, complete: boolean): ElementOutline {
  if (!outlines.has(sample)) outlines.set(sample, readOutline(sample, complete));
  return outlines.get(sample)!;
}

/** The name of the first element, without outlining the rest. */
export function rootNameOf(sample: Buffer): string | undefined {
  const lexer = new MarkupLexer(sample, true);
  for (let start = lexer.find(0); start >= 0; start = lexer.find(lexer.end)) {
    const kind = lexer.read(start);
    if (kind === Markup.Open || kind === Markup.Empty) return withoutPrefix(lexer.name());
    if (kind === Markup.Partial) break;
  }
  return undefined;
}

function readOutline(sample: Buffer, complete: boolean): ElementOutline {
  const lexer = new MarkupLexer(sample, complete);
  const builder = new OutlineBuilder();
  const tags = new Interner();
  const names: string[] = [];
  let textStart = 0;
  for (let start = lexer.find(0); start >= 0; start = lexer.find(lexer.end)) {
    const kind = lexer.read(start);
    if (kind === Markup.Cdata || skipSpace(sample, textStart) < start) builder.text();
    textStart = lexer.end;
    if (kind === Markup.Partial) break;
    const id = tags.intern(sample, lexer.nameStart, lexer.nameEnd);
    const name = (names[id] ??= elementName(tags.texts[id]));
    if (name === '') continue;
    if (sample[start + 1] === Ascii.Slash) {
      builder.close(name, lexer.end);
      continue;
    }
    const element = builder.open(name, start);
    if (element && element.count <= ATTRIBUTE_SAMPLE)
      for (const each of lexer.attributeNames()) element.attributes.add(each);
    if (kind === Markup.Empty || !element) builder.close(name, lexer.end);
  }
  return builder.finish(sample.length);
}

/** Empty if the tag is no name. */
function elementName(tag: string): string {
  const name = withoutPrefix(tag);
  return /^[\p{L}_]/u.test(name) ? name : '';
}

class OutlineBuilder {
  private readonly top = new ElementOutline('');
  private readonly stack: OpenElement[] = [{ element: this.top, start: -1, namesakes: 0, isNamesake: false }];

  text(): void {
    this.stack[this.stack.length - 1].element.hasText = true;
  }

  /** Returns undefined if the element is nested too deeply to be tracked. */
  open(name: string, start: number): ElementOutline | undefined {
    const { stack } = this;
    let outer: OpenElement | undefined;
    for (let depth = stack.length - 1; depth > 1; depth--) if (stack[depth].element.name === name) outer = stack[depth];
    if (outer) outer.namesakes++;
    if (stack.length > MAX_DEPTH) return undefined;
    const parent = stack[stack.length - 1];
    const element = outer?.element ?? parent.element.addChild(name, parent.start);
    stack.push({ element, start, namesakes: 0, isNamesake: outer !== undefined });
    return element;
  }

  close(name: string, end: number): void {
    const { stack } = this;
    let depth = stack.length - 1;
    while (depth > 0 && stack[depth].element.name !== name) depth--;
    while (depth > 0 && stack.length > depth) this.end(stack.pop()!, end, stack.length === depth);
  }

  finish(length: number): ElementOutline {
    for (const open of this.stack) {
      open.element.cutShort = true;
      this.end(open, length, false);
    }
    return this.top;
  }

  private end({ element, start, namesakes, isNamesake }: OpenElement, end: number, closed: boolean): void {
    if (!isNamesake) element.bytes += end - start;
    if (closed || namesakes === 0) return;
    element.count += namesakes;
    element.repeats = true;
  }
}
