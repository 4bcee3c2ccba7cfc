import { Ascii } from '../../core/ascii.js';
import { Markup, type MarkupLexer } from './markup.js';

/**
 * A record may hold elements of its own name. If it is still open this far after its start, it is taken to have
 * lost its end tag, and those elements are the records that follow it.
 */
const NESTING_WINDOW = 8 * 1024 * 1024;

export interface Extent {
  end: number;
  closed: boolean;
}

/** Finds where the records of one chunk end, without relying on their content to be well-formed. */
export class ExtentFinder {
  /** Start tags that a scan left open, and how far it went. A run of unclosed records then costs one scan. */
  private leftOpen = new Set<number>();
  private scanned = 0;

  constructor(
    private readonly lexer: MarkupLexer,
    private readonly last: boolean,
  ) {}

  /** The extent of the record at `start` inside the element `parent`, or nothing if the chunk ends too soon to say. */
  find(start: number, parent: string | undefined): Extent | undefined {
    const lexer = this.lexer;
    const first = this.readTag(start);
    if (first === Markup.Partial) return undefined;
    if (first === Markup.Empty) return { end: lexer.end, closed: true };
    const name = lexer.bytes.subarray(lexer.nameStart, lexer.nameEnd);

    const matched = this.leftOpen.has(start) ? undefined : this.matchEndTag(start, name);
    const cut = this.findCut(start, name, parent, matched ?? this.scanned);
    if (matched !== undefined && (cut === undefined || matched - start <= NESTING_WINDOW)) {
      return { end: matched, closed: true };
    }
    if (cut === undefined) return undefined;
    const settled = matched !== undefined || this.scanned - start > NESTING_WINDOW || this.endsWhole(start, parent);
    return settled ? { end: cut, closed: false } : undefined;
  }

  private matchEndTag(start: number, name: Uint8Array): number | undefined {
    const lexer = this.lexer;
    const open: number[] = [];
    let at = start;
    for (; at >= 0; at = lexer.find(lexer.end)) {
      const kind = this.readTag(at);
      if (kind === Markup.Partial) break;
      if (!lexer.hasName(name)) continue;
      if (kind === Markup.Open) open.push(at);
      else if (kind === Markup.Close && open.pop() === start) return lexer.end;
    }
    this.leftOpen = new Set(open);
    this.scanned = at < 0 ? lexer.bytes.length : at;
    return undefined;
  }

  /** Where an unclosed record would end: at the next record, or at the end tag of its parent. */
  private findCut(start: number, name: Uint8Array, parent: string | undefined, limit: number): number | undefined {
    const lexer = this.lexer;
    const parentName = Buffer.from(parent ?? '<');
    let depth = 0;
    lexer.read(start);
    for (let at = lexer.find(lexer.end); at >= 0 && at < limit; at = lexer.find(lexer.end)) {
      const kind = this.readTag(at);
      if ((kind === Markup.Open || kind === Markup.Empty) && lexer.hasName(name)) return at;
      if (!lexer.hasName(parentName)) continue;
      if (kind === Markup.Open) depth++;
      else if (kind === Markup.Close && depth-- === 0) return at;
    }
    return undefined;
  }

  /** Tells a lost end tag from a truncated file, in which the parent is not closed either. */
  private endsWhole(start: number, parent: string | undefined): boolean {
    return this.last && (parent === undefined || this.lexer.bytes.lastIndexOf(`</${parent}`) > start);
  }

  /** Reads a broken tag as what it was meant to be, so that a bad attribute does not unbalance the count. */
  private readTag(at: number): Markup {
    const { lexer } = this;
    const kind = lexer.read(at);
    if (kind !== Markup.Broken || lexer.nameEnd === lexer.nameStart) return kind;
    if (lexer.bytes[at + 1] === Ascii.Slash) return Markup.Close;

    const close = lexer.bytes.indexOf(Ascii.Greater, lexer.nameEnd);
    if (close < 0) return this.last ? Markup.Open : Markup.Partial;
    const rest = lexer.bytes.toString('latin1', lexer.nameEnd, close + 1);
    if (!rest.endsWith('/>') || rest.includes(`<${lexer.name()}`)) return Markup.Open;
    lexer.end = close + 1;
    return Markup.Empty;
  }
}
