import { Ascii, isSpace, skipSpace } from '../../core/ascii.js';
import type { Problem } from '../../core/errors.js';
import { LARGEST_PART_BYTES } from '../parts.js';
import { truncated } from '../reader.js';
import { malformed } from './entities.js';
import { type Envelope, type Frame, selects } from './envelope.js';
import { EnvelopeTracker } from './envelope-tracker.js';
import { endsName, Markup, type MarkupLexer } from './markup.js';

export const enum Found {
  /** A record starts at `start`. */
  Record,
  /** The bytes from `start` to `end` are a record whose start tag is missing or broken. */
  Fragment,
  /** A long run of input without a record was consumed, up to `end`, so that the caller need not keep those bytes. */
  LongGap,
  /** The input ends properly. */
  End,
  /** The chunk ends before the next record. */
  NeedsMore,
  /** The input cannot be read past `start`. */
  Corrupt,
}

/** As long as the largest part, so that a part which starts with the gap also ends in it. */
const LONG_GAP_BYTES = LARGEST_PART_BYTES;
const MISSING_START_TAG = malformed('the start tag of the record is missing or broken.');

/**
 * Walks from one record to the next. Broken markup among the records is treated as a broken record. Anywhere else,
 * broken markup fails the input, because the ancestors of the later records would be uncertain.
 */
export class EnvelopeWalker {
  /** The first byte of the last walk that is not white space. */
  first = 0;
  start = 0;
  end = 0;
  problem!: Problem;
  /** The state at `end`. */
  envelope!: Envelope;

  private lexer!: MarkupLexer;
  private last = false;
  private readonly tracker: EnvelopeTracker;
  /** The last record's name and parent. The next record nearly always has the same. */
  private lastRecord?: { name: Buffer; frame: Frame | undefined; mayBeField: boolean };

  constructor(
    private readonly records: string[],
    contextNames: string[],
    maxDepth: number,
    /** See `EnvelopeOptions`. */
    private readonly fields?: string[],
  ) {
    this.tracker = new EnvelopeTracker(contextNames, maxDepth);
  }

  /** The paths of the content that the last walk skipped. */
  get skippedPaths(): readonly string[] {
    return this.tracker.skippedPaths;
  }

  begin(lexer: MarkupLexer, last: boolean): void {
    this.lexer = lexer;
    this.last = last;
  }

  walk(from: number, envelope: Envelope): Found {
    const { bytes } = this.lexer;
    this.envelope = envelope;
    this.tracker.reset(envelope);
    let start = from;
    while (start < bytes.length && isSpace(bytes[start])) start++;
    this.first = this.start = start;
    return this.isAnotherRecord(this.start) ? Found.Record : this.walkMarkup(from);
  }

  /** In a record that is read in parts, each child counts as a record here, so that a broken one is rejected alone. */
  isRecord(name: string, parent: Frame | undefined): boolean {
    const matches = (selector: string): boolean => selects(selector, name, parent);
    return parent?.isInRecord === true || (this.records.some(matches) && !this.fields?.some(matches));
  }

  /** Whether only a wildcard selects the element, in a document whose fields are stored. */
  private mayBeField(name: string, parent: Frame | undefined): boolean {
    if (!this.fields || parent?.isInRecord) return false;
    return !this.records.some((selector) => !selector.endsWith('*') && selects(selector, name, parent));
  }

  private isAnotherRecord(at: number): boolean {
    const { bytes } = this.lexer;
    const { lastRecord } = this;
    if (!lastRecord || lastRecord.frame !== this.envelope.frame) return false;
    const { name } = lastRecord;
    if (at + name.length + 2 > bytes.length || bytes[at++] !== Ascii.Less) return false;
    for (let index = 0; index < name.length; index++) if (bytes[at++] !== name[index]) return false;
    return endsName(bytes[at]) && !(lastRecord.mayBeField && holdsOnlyText(bytes, at));
  }

  private walkMarkup(from: number): Found {
    const { lexer, tracker } = this;
    for (let at = from; ; at = lexer.end) {
      if (at - this.first > LONG_GAP_BYTES && !tracker.inHeader) return this.found(Found.LongGap, at);
      const start = lexer.find(at);
      if (start < 0 && !this.last) return Found.NeedsMore;
      const textFault = tracker.skipText(lexer.bytes, at, start < 0 ? lexer.bytes.length : start);
      if (textFault) return this.corrupt(skipSpace(lexer.bytes, at), textFault);
      if (start < 0) return this.atEnd();

      const { frame } = tracker.envelope;
      const kind = lexer.read(start);
      if (this.opensRecord(start, frame)) {
        const mayBeField = this.mayBeField(lexer.name(), frame);
        this.lastRecord = { name: Buffer.from(lexer.name()), frame, mayBeField };
        if (!mayBeField || !holdsOnlyText(lexer.bytes, lexer.nameEnd)) return this.found(Found.Record, start);
      }
      if (kind === Markup.Partial) return this.last ? this.truncatedAt(start, 'inside a tag') : Found.NeedsMore;
      if (kind === Markup.Broken || (kind === Markup.Close && lexer.name() !== frame?.name)) {
        return this.onBrokenMarkup(from, start, kind);
      }
      const fault = tracker.applyMarkup(lexer, kind, start);
      if (fault) return this.corrupt(start, fault);
    }
  }

  /**
   * Whether the tag that the lexer has just read starts a record. The tag may be broken or unfinished, as long as its
   * name is complete.
   */
  private opensRecord(start: number, parent: Frame | undefined): boolean {
    const { bytes, nameStart, nameEnd } = this.lexer;
    if (nameStart === nameEnd || nameEnd === bytes.length || bytes[start + 1] === Ascii.Slash) return false;
    return this.isRecord(this.lexer.name(), parent);
  }

  /** Handles broken markup, or a stray end tag, at `start`. */
  private onBrokenMarkup(from: number, start: number, kind: Markup): Found {
    const { lexer, tracker } = this;
    if (tracker.amongRecords) return this.findFragment(skipSpace(lexer.bytes, from), start);
    if (kind !== Markup.Close) return this.corrupt(start, 'the markup is broken.');

    const { frame } = tracker.envelope;
    if (!this.isRecord(lexer.name(), frame)) return this.corrupt(start, `</${lexer.name()}> closes no open element.`);
    // The start tag of the first record in this parent is missing.
    this.problem = MISSING_START_TAG;
    return this.found(Found.Fragment, skipSpace(lexer.bytes, tracker.contentStart ?? from), lexer.end);
  }

  /** A fragment extends to a record's end tag, to the next record, or to the end of the records' parent. */
  private findFragment(first: number, fault: number): Found {
    const { lexer } = this;
    const { frame } = this.envelope;
    this.tracker.reset(this.envelope);
    this.problem = MISSING_START_TAG;
    for (let start = fault; start >= 0; start = lexer.find(lexer.end)) {
      const kind = lexer.read(start);
      if (start > fault && this.opensRecord(start, frame)) return this.found(Found.Fragment, first, start);
      if (kind === Markup.Partial) break;
      if (kind !== Markup.Close) continue;
      if (lexer.name() === frame!.name) return this.found(Found.Fragment, first, start);
      if (this.isRecord(lexer.name(), frame)) return this.found(Found.Fragment, first, lexer.end);
    }
    return this.last ? this.truncatedAt(first, `before </${frame!.name}>`) : Found.NeedsMore;
  }

  private atEnd(): Found {
    const { length } = this.lexer.bytes;
    const { frame } = this.tracker.envelope;
    return frame ? this.truncatedAt(length, `before </${frame.name}>`) : this.found(Found.End, length);
  }

  private truncatedAt(at: number, where: string): Found {
    this.problem = truncated(where);
    return this.found(Found.Corrupt, at);
  }

  private corrupt(at: number, reason: string): Found {
    this.problem = { code: 'ETL_CORRUPT', reason, hint: 'Fix the input; the next load then carries on from here.' };
    return this.found(Found.Corrupt, at);
  }

  private found(found: Found, start: number, end = start): Found {
    this.start = start;
    this.end = end;
    this.envelope = this.tracker.envelope;
    return found;
  }
}

/** Whether the element whose name ends at `nameEnd` has text and nothing else, as far as the bytes show. */
function holdsOnlyText(bytes: Buffer, nameEnd: number): boolean {
  if (bytes[nameEnd] !== Ascii.Greater) return false;
  const next = bytes.indexOf(Ascii.Less, nameEnd);
  if (next < 0 || next + 1 === bytes.length) return true;
  return bytes[next + 1] === Ascii.Slash && skipSpace(bytes, nameEnd + 1) < next;
}
