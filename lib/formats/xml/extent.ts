import { Ascii } from '../../core/ascii.js';
import { Markup, MarkupLexer } from './markup.js';
import type { Neighbours } from './skip.js';

/**
 * A record may contain elements that are named like records. If the record is still open this many bytes after its
 * start, its end tag is taken to be missing, and those elements are taken for the following records.
 */
export const NESTING_WINDOW = 8 * 1024 * 1024;

export const enum Ending {
  Closed,
  Unclosed,
  /** The record does not end within the size limit. */
  TooLarge,
}

export interface XmlExtent {
  end: number;
  ending: Ending;
}

/** Finds where the records of one chunk end, without relying on their content to be well-formed. */
export class ExtentFinder {
  private readonly lexer: MarkupLexer;
  /**
   * The start tags that the last scan left open, and the offset that it reached. With these, a run of unclosed records
   * costs only one scan.
   */
  private leftOpen = new Set<number>();
  private scanned = 0;

  constructor(
    private readonly chunk: Buffer,
    private readonly last: boolean,
    private readonly maxBytes: number,
  ) {
    this.lexer = new MarkupLexer(chunk, last);
  }

  /** The extent of the record at `start`, or undefined if the chunk ends too soon to tell. */
  find(start: number, neighbours: Neighbours): XmlExtent | undefined {
    const limit = start + this.maxBytes;
    if (this.chunk.length <= limit) return this.findWithin(start, neighbours, false);
    // Bytes past the limit must not affect the result, because with other chunk boundaries they would not be visible.
    const limited = new ExtentFinder(this.chunk.subarray(0, limit), false, this.maxBytes);
    return limited.findWithin(start, neighbours, true) ?? { end: limit, ending: Ending.TooLarge };
  }

  private findWithin(start: number, neighbours: Neighbours, atLimit: boolean): XmlExtent | undefined {
    const lexer = this.lexer;
    const first = this.readTag(start);
    if (first === Markup.Partial) return undefined;
    if (first === Markup.Empty) return { end: lexer.end, ending: Ending.Closed };
    const name = lexer.bytes.subarray(lexer.nameStart, lexer.nameEnd);

    const matched = this.leftOpen.has(start) ? undefined : this.matchEndTag(start, name);
    const reached = matched ?? this.scanned;
    const mayBeUnclosed =
      reached - start > NESTING_WINDOW ||
      (matched === undefined && (atLimit || this.isParentClosed(start, neighbours)));
    const cut = mayBeUnclosed ? this.findCut(start, name, neighbours, reached) : undefined;
    if (cut !== undefined) return { end: cut, ending: Ending.Unclosed };
    return matched === undefined ? undefined : { end: matched, ending: Ending.Closed };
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
  private findCut(start: number, name: Uint8Array, neighbours: Neighbours, limit: number): number | undefined {
    const lexer = this.lexer;
    const parentName = Buffer.from(neighbours.parent ?? '<');
    let depth = 0;
    lexer.read(start);
    for (let at = lexer.find(lexer.end); at >= 0 && at < limit; at = lexer.find(lexer.end)) {
      const kind = this.readTag(at);
      const opens = kind === Markup.Open || kind === Markup.Empty;
      if (opens && (lexer.hasName(name) || neighbours.isRecord(lexer.name()))) return at;
      if (!lexer.hasName(parentName)) continue;
      if (kind === Markup.Open) depth++;
      else if (kind === Markup.Close && depth-- === 0) return at;
    }
    return undefined;
  }

  /** Tells a missing end tag from a truncated file, in which the parent is not closed either. */
  private isParentClosed(start: number, { parent }: Neighbours): boolean {
    return this.last && (parent === undefined || this.lexer.bytes.lastIndexOf(`</${parent}`) > start);
  }

  /**
   * Reads a broken tag as the kind of tag that it was meant to be, so that a bad attribute does not unbalance the
   * nesting.
   */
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
