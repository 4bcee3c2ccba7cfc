import { isUtf8 } from 'node:buffer';
import { Ascii, isSpace, skipSpace } from '../../core/ascii.js';
import type { Problem } from '../../core/errors.js';
import { withoutPrefix } from '../../core/names.js';
import { truncated } from '../reader.js';
import { malformed } from './entities.js';
import { type Envelope, type Frame, framesOf, pushFrame, selects, withHeader } from './envelope.js';
import { endsName, Markup, type MarkupLexer } from './markup.js';

export const enum Found {
  /** A record starts at `start`. */
  Record,
  /** From `start` to `end` lies what is left of a record that lost its start tag. */
  Debris,
  /** A long stretch without a record, up to `end`, is dealt with. */
  Stretch,
  /** The input ends properly. */
  End,
  /** The chunk ends first. */
  Nothing,
  Corrupt,
}

const LONG_STRETCH = 256 * 1024;
const MOST_PATHS = 200;

/** Reads what lies between two records: it follows the open elements and keeps the headers that paths ask for. */
export class EnvelopeWalker {
  start = 0;
  end = 0;
  envelope!: Envelope;
  problem!: Problem;

  private lexer!: MarkupLexer;
  private last = false;
  private readonly wanted: Set<string>;
  private readonly wantsAttributes: boolean;
  /** The open elements that will be headers if they close without a record inside. */
  private candidates: { depth: number; start: number }[] = [];
  /** The paths that this walk has passed over. They count only once the walk is accepted. */
  private passed: string[] = [];
  /** The last record's name, and the element that held it: nearly always the next is the same. */
  private lastRecord?: { name: Buffer; frame: Frame | undefined };

  constructor(
    private readonly records: string[],
    contextNames: string[],
    private readonly maxDepth: number,
    private readonly outside: Map<string, number>,
  ) {
    this.wanted = new Set(contextNames.map(withoutPrefix));
    this.wantsAttributes = contextNames.some((name) => name.startsWith('@'));
  }

  begin(lexer: MarkupLexer, last: boolean): void {
    this.lexer = lexer;
    this.last = last;
  }

  walk(from: number, envelope: Envelope): Found {
    this.envelope = envelope;
    if (this.passed.length > 0) this.passed = [];
    const { bytes } = this.lexer;
    for (this.start = from; this.start < bytes.length && isSpace(bytes[this.start]);) this.start++;
    return this.isAnotherRecord(this.start) ? Found.Record : this.walkMarkup(from);
  }

  accept(): void {
    for (const path of this.passed) {
      const count = this.outside.get(path) ?? 0;
      if (count > 0 || this.outside.size < MOST_PATHS) this.outside.set(path, count + 1);
    }
  }

  private isAnotherRecord(at: number): boolean {
    const { bytes } = this.lexer;
    const { lastRecord } = this;
    if (!lastRecord || lastRecord.frame !== this.envelope.frame) return false;
    const { name } = lastRecord;
    if (at + name.length + 2 > bytes.length || bytes[at++] !== Ascii.Less) return false;
    for (let index = 0; index < name.length; index++) if (bytes[at++] !== name[index]) return false;
    return endsName(bytes[at]);
  }

  private walkMarkup(from: number): Found {
    const { lexer } = this;
    const before = this.envelope;
    const first = this.start;
    let broken: number | undefined;
    this.candidates = [];

    for (let at = from; ; at = lexer.end) {
      if (at - from > LONG_STRETCH && this.candidates.length === 0 && broken === undefined) {
        return this.found(Found.Stretch, at, at);
      }
      const start = lexer.find(at);
      if (start < 0 && !this.last) return Found.Nothing;
      if (!this.passText(at, start < 0 ? lexer.bytes.length : start)) {
        return this.corrupt(skipSpace(lexer.bytes, at), 'text stands outside the root element.');
      }
      if (start < 0) return this.finish();

      const kind = lexer.read(start);
      if (kind === Markup.Partial) return this.last ? this.cutShort(start, 'inside a tag') : Found.Nothing;
      const name = lexer.name();
      const { frame } = this.envelope;
      const opens = name !== '' && lexer.bytes[start + 1] !== Ascii.Slash;
      const isRecord = opens && this.isRecord(name, frame);
      const closesRecord = kind === Markup.Close && name !== frame?.name && this.isRecord(name, before.frame);

      if (
        closesRecord ||
        (broken !== undefined && (isRecord || (kind === Markup.Close && name === before.frame?.name)))
      ) {
        this.envelope = before;
        this.passed = [];
        this.problem = malformed('the start tag of the record is missing or broken.');
        return this.found(Found.Debris, first, closesRecord ? lexer.end : start);
      }
      if (isRecord) {
        this.lastRecord = { name: Buffer.from(name), frame };
        return this.found(Found.Record, start, start);
      }
      if (kind === Markup.Broken || (kind === Markup.Close && name !== frame?.name)) {
        if ((frame !== before.frame && (frame?.depth ?? 0) < (before.frame?.depth ?? 0)) || !before.frame) {
          return this.corrupt(start, kind === Markup.Close ? `</${name}> closes no open element.` : 'broken markup.');
        }
        broken ??= start;
      } else if (broken === undefined) {
        const reason = this.follow(kind, name, start);
        if (reason) return this.corrupt(start, reason);
      }
    }
  }

  private isRecord(name: string, frame: Frame | undefined): boolean {
    return this.records.some((selector) => selects(selector, name, frame));
  }

  /** Applies one piece of markup to the envelope. Returns what is wrong with it, if anything. */
  private follow(kind: Markup, name: string, start: number): string | undefined {
    const { bytes, end } = this.lexer;
    const source = (from: number): string => bytes.toString('utf8', from, end);
    let { frame, doctype, encoding } = this.envelope;

    if (kind === Markup.Cdata) this.pass(frame, 'text()');
    if (kind === Markup.Doctype) doctype = source(start).includes('<!ENTITY') ? source(start) : '';
    if (kind === Markup.Instruction && /^<\?xml\s/.test(source(start))) {
      const declared = /encoding\s*=\s*["']([^"']*)/.exec(source(start))?.[1].toUpperCase().replace('-', '') ?? 'UTF8';
      if (encoding && declared !== encoding) return `this document is in ${declared}, but the first in ${encoding}.`;
      [encoding, doctype] = [declared, ''];
    }
    if (kind === Markup.Open || kind === Markup.Empty) {
      if (frame && frame.depth >= this.maxDepth) return `elements are nested more than ${this.maxDepth} deep.`;
      if (this.wantsAttributes && !isUtf8(bytes.subarray(start, end))) return 'a tag is not in the declared encoding.';
      this.pass(frame, name);
      for (const [, attribute] of source(start).matchAll(/\s([^\s=]+)\s*=\s*(?:"[^"]*"|'[^']*')/g)) {
        this.pass(frame, `${name}/@${attribute}`);
      }
      if (this.wanted.has(withoutPrefix(name)) || this.wanted.has('*')) {
        frame = withHeader(frame, name);
        this.candidates.push({ depth: (frame?.depth ?? 0) + 1, start });
      }
      frame = pushFrame(frame, name, this.wantsAttributes ? source(start) : `<${name}>`);
    }
    if (frame && (kind === Markup.Close || kind === Markup.Empty)) {
      const header = this.candidates.at(-1)?.depth === frame.depth ? this.candidates.pop() : undefined;
      if (header && !isUtf8(bytes.subarray(header.start, end))) return 'a header is not in the declared encoding.';
      frame = header ? withHeader(frame.parent, name, source(header.start)) : frame.parent;
    }
    this.envelope = { frame, doctype, encoding };
    return undefined;
  }

  /** Notes text between tags. Outside the root, only white space and byte-order marks may stand. */
  private passText(start: number, end: number): boolean {
    const { bytes } = this.lexer;
    while (start < end && isSpace(bytes[start])) start++;
    if (start === end) return true;
    // An end-of-file character is what DOS tools leave when they join files.
    // eslint-disable-next-line no-control-regex
    if (!this.envelope.frame) return /^[\s\x1a]*$/.test(bytes.toString('utf8', start, end));
    this.pass(this.envelope.frame, 'text()');
    return true;
  }

  private pass(frame: Frame | undefined, step: string): void {
    this.passed.push([...framesOf(frame).map(({ name }) => name), step].join('/'));
  }

  private finish(): Found {
    const { length } = this.lexer.bytes;
    const { frame } = this.envelope;
    return frame ? this.cutShort(length, `before </${frame.name}>`) : this.found(Found.End, length, length);
  }

  private cutShort(at: number, where: string): Found {
    this.problem = truncated(where);
    return this.found(Found.Corrupt, at, at);
  }

  private corrupt(at: number, reason: string): Found {
    this.problem = { code: 'ETL_CORRUPT', reason, hint: 'Mend the input; the same command then carries on from here.' };
    return this.found(Found.Corrupt, at, at);
  }

  private found(found: Found, start: number, end: number): Found {
    this.start = start;
    this.end = end;
    return found;
  }
}
