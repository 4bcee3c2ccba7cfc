import { Ascii, skipSpace } from '../../core/ascii.js';
import { LARGEST_PART_BYTES } from '../parts.js';
import { Markup, type MarkupLexer } from './markup.js';

export const enum GapItem {
  /** Text, with any CDATA sections and comments in it. */
  Text,
  /** A whole element. */
  Element,
  /** The start tag of an element that holds records, or that is large. */
  StartTag,
  /** An end tag, a comment, an instruction or a DOCTYPE. The lexer has just read it. */
  OtherMarkup,
  /** The gap has no further item. */
  End,
}

/** Cuts the gap between two records into items. The EnvelopeWalker must have found the gap's markup balanced. */
export class Gap {
  /** The extent of the last item. */
  start = 0;
  end = 0;
  markup = Markup.Open;

  /** `isPartial` says that the gap goes on beyond `limit`, which is only where the walker has paused. */
  constructor(
    private readonly lexer: MarkupLexer,
    private readonly limit: number,
    private readonly isPartial: boolean,
  ) {}

  /** What an item is must not depend on where the walker has paused, so near a pause this returns `End`. */
  next(from: number): GapItem {
    const { lexer, limit } = this;
    this.start = skipSpace(lexer.bytes, from);
    if (this.start >= limit) return GapItem.End;
    this.markup = lexer.bytes[this.start] === Ascii.Less ? lexer.read(this.start) : Markup.Cdata;
    if (this.markup === Markup.Cdata) return this.readText(from);
    this.end = lexer.end;
    if (this.markup === Markup.Empty) return GapItem.Element;
    return this.markup === Markup.Open ? this.readElement() : GapItem.OtherMarkup;
  }

  private readText(from: number): GapItem {
    const { lexer, limit } = this;
    const isInText = (markup: Markup): boolean => markup === Markup.Cdata || markup === Markup.Comment;
    let end = lexer.find(this.start);
    while (end >= 0 && end < limit && isInText(lexer.read(end))) end = lexer.find(lexer.end);
    this.start = from;
    this.end = end < 0 ? limit : Math.min(end, limit);
    return GapItem.Text;
  }

  private readElement(): GapItem {
    const { lexer, limit, start } = this;
    const farthest = start + LARGEST_PART_BYTES;
    let depth = 1;
    for (let at = lexer.find(this.end); at >= 0 && at < Math.min(limit, farthest); at = lexer.find(lexer.end)) {
      const markup = lexer.read(at);
      if (markup === Markup.Open) depth++;
      if (markup === Markup.Close) depth--;
      if (depth > 0) continue;
      this.end = lexer.end;
      return GapItem.Element;
    }
    return this.isPartial && limit < farthest ? GapItem.End : GapItem.StartTag;
  }
}
