/** A lenient lexer that finds where markup starts and ends. It validates nothing, so it also works on broken XML. */
import { Ascii, isSpace, skipSpace, standsAt } from '../../core/ascii.js';

export const enum Markup {
  Open,
  Empty,
  Close,
  Comment,
  Cdata,
  Instruction,
  Doctype,
  /** A `<` that starts no markup, or a tag that is interrupted by another `<`. */
  Broken,
  /** The chunk ends before the markup does. */
  Partial,
}

/** A comment, CDATA section or processing instruction of this length is taken to be unterminated. */
const LONGEST_SECTION = 32 * 1024 * 1024;

export class MarkupLexer {
  /** Where the last markup ends, and where its name is if the markup is a tag. */
  end = 0;
  nameStart = 0;
  nameEnd = 0;
  /** Where the last markup starts, after any key element, and the text of that key element as it is written. */
  tagStart = 0;
  key: string | undefined;

  /** An element with the tag `keyElement` and only text is read as part of the start tag that follows it. */
  constructor(
    readonly bytes: Buffer,
    private readonly last: boolean,
    private readonly keyElement?: string,
  ) {}

  /** The offset of the next `<`, or -1. */
  find(from: number): number {
    const bytes = this.bytes;
    // Tags are usually close together, and over a short distance a loop is faster than `indexOf`.
    for (const near = Math.min(from + 32, bytes.length); from < near; from++) {
      if (bytes[from] === Ascii.Less) return from;
    }
    return bytes.indexOf(Ascii.Less, from);
  }

  /** Reads the markup whose `<` is at `at`. */
  read(at: number): Markup {
    this.tagStart = at;
    this.key = undefined;
    const kind = this.markup(at);
    return kind === Markup.Open && this.keyElement !== undefined && this.isKeyTag() ? this.keyedTag(at) : kind;
  }

  private markup(at: number): Markup {
    const bytes = this.bytes;
    this.nameStart = this.nameEnd = at;
    if (bytes[at + 1] === Ascii.Question) return this.section(at, 2, '?>', Markup.Instruction);
    if (bytes[at + 1] !== Ascii.Bang) return this.tag(at);
    if (standsAt(bytes, at, '<!--')) return this.section(at, 4, '-->', Markup.Comment);
    if (standsAt(bytes, at, '<![CDATA[')) return this.section(at, 9, ']]>', Markup.Cdata);
    if (at + 9 > bytes.length && !this.last) return Markup.Partial;
    if (bytes.toString('latin1', at, at + 9).toUpperCase() === '<!DOCTYPE') return this.doctype(at);
    this.end = at + 1;
    return Markup.Broken;
  }

  name(): string {
    return this.bytes.toString('utf8', this.nameStart, this.nameEnd);
  }

  attributeNames(): string[] {
    const rest = this.bytes.toString('utf8', this.nameEnd, this.end);
    return Array.from(rest.matchAll(/\s([^\s=]+)\s*=\s*(?:"[^"]*"|'[^']*')/g), ([, name]) => name);
  }

  hasName(name: Uint8Array): boolean {
    if (this.nameEnd - this.nameStart !== name.length) return false;
    for (let index = 0; index < name.length; index++) {
      if (this.bytes[this.nameStart + index] !== name[index]) return false;
    }
    return true;
  }

  private isKeyTag(): boolean {
    return this.end === this.nameEnd + 1 && this.name() === this.keyElement;
  }

  /** Reads on from the start tag of a key element at `at`. Without a value after it, that is an ordinary tag. */
  private keyedTag(at: number): Markup {
    const { bytes, end: textStart } = this;
    const textEnd = this.find(textStart);
    let kind = textEnd < 0 ? Markup.Partial : this.markup(textEnd);
    if (kind === Markup.Close && this.isKeyTag()) {
      const next = skipSpace(bytes, this.end);
      if (next === bytes.length) kind = Markup.Partial;
      else if (bytes[next] === Ascii.Less) kind = this.markup(next);
      if ((kind === Markup.Open || kind === Markup.Empty) && this.name() !== this.keyElement) {
        this.tagStart = next;
        this.key = bytes.toString('utf8', textStart, textEnd);
        return kind;
      }
    }
    if (kind !== Markup.Partial || this.last) return this.markup(at);
    this.nameStart = this.nameEnd = at;
    return kind;
  }

  private section(at: number, opening: number, closing: string, kind: Markup): Markup {
    const found = this.bytes.indexOf(closing, at + opening, 'latin1');
    if (found >= 0 && found - at < LONGEST_SECTION) {
      this.end = found + closing.length;
      return kind;
    }
    this.end = at + opening;
    return this.last || this.bytes.length - at > LONGEST_SECTION + closing.length ? Markup.Broken : Markup.Partial;
  }

  private tag(at: number): Markup {
    const bytes = this.bytes;
    const closing = bytes[at + 1] === Ascii.Slash;
    let end = (this.nameStart = at + (closing ? 2 : 1));
    while (end < bytes.length && !endsName(bytes[end])) end++;
    this.nameEnd = end;

    for (let quote = 0; end < bytes.length; end++) {
      const byte = bytes[end];
      if (byte === Ascii.Less) {
        this.end = end;
        return Markup.Broken;
      }
      if (quote !== 0) quote = byte === quote ? 0 : quote;
      else if (byte === Ascii.Quote || byte === Ascii.Apostrophe) quote = byte;
      else if (byte === Ascii.Greater) {
        this.end = end + 1;
        if (this.nameEnd === this.nameStart) return Markup.Broken;
        if (closing) return Markup.Close;
        return bytes[end - 1] === Ascii.Slash ? Markup.Empty : Markup.Open;
      }
    }
    return Markup.Partial;
  }

  private doctype(at: number): Markup {
    const bytes = this.bytes;
    let inSubset = false;
    for (let end = at; end < bytes.length; end++) {
      const byte = bytes[end];
      if (byte === Ascii.Quote || byte === Ascii.Apostrophe) end = bytes.indexOf(byte, end + 1);
      else if (standsAt(bytes, end, '<!--')) end = bytes.indexOf('-->', end + 4);
      else if (byte === Ascii.OpenBracket || byte === Ascii.CloseBracket) inSubset = byte === Ascii.OpenBracket;
      else if (byte === Ascii.Greater && !inSubset) {
        this.end = end + 1;
        return Markup.Doctype;
      }
      if (end < 0) break;
    }
    return Markup.Partial;
  }
}

export function endsName(byte: number): boolean {
  return byte === Ascii.Greater || byte === Ascii.Slash || byte === Ascii.Less || isSpace(byte);
}
