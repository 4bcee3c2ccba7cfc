import { isUtf8 } from 'node:buffer';
import { isSpace } from '../../core/ascii.js';
import { withoutPrefix } from '../../core/names.js';
import { type Envelope, type Frame, framesOf, pushFrame, withHeader } from './envelope.js';
import { Markup, type MarkupLexer } from './markup.js';

/** The reason why the input cannot be read any further, or undefined if it can. */
type Fault = string | undefined;

/** White space, byte-order marks, and the end-of-file character that DOS tools leave when they join files. */
// eslint-disable-next-line no-control-regex
const BETWEEN_DOCUMENTS = /^[\s\x1a]*$/;

/**
 * Updates the envelope from the markup between two records: the open elements, and the headers that the mapping's paths
 * use.
 */
export class EnvelopeTracker {
  envelope!: Envelope;
  /** Whether the element that held the last record is still open. */
  amongRecords = false;
  /** The paths of the content that was skipped since `reset`. */
  skippedPaths: string[] = [];

  private readonly wanted: Set<string>;
  private readonly wantsAttributes: boolean;
  /**
   * The elements opened since `reset` that are still open. A wanted element becomes a header if it closes before the
   * next record.
   */
  private opened: { start: number; contentStart: number; isWanted: boolean }[] = [];

  constructor(
    contextNames: string[],
    private readonly maxDepth: number,
  ) {
    this.wanted = new Set(contextNames.map(withoutPrefix));
    this.wantsAttributes = contextNames.some((name) => name.startsWith('@'));
  }

  get inHeader(): boolean {
    return this.opened.some(({ isWanted }) => isWanted);
  }

  /** The offset of the innermost element's content, if the element was opened since `reset`. */
  get contentStart(): number | undefined {
    return this.opened.at(-1)?.contentStart;
  }

  reset(envelope: Envelope): void {
    this.envelope = envelope;
    this.amongRecords = envelope.frame !== undefined;
    if (this.skippedPaths.length > 0) this.skippedPaths = [];
    if (this.opened.length > 0) this.opened = [];
  }

  skipText(bytes: Buffer, start: number, end: number): Fault {
    while (start < end && isSpace(bytes[start])) start++;
    if (start === end) return undefined;
    if (this.envelope.frame) {
      this.addSkippedPath('text()');
      return undefined;
    }
    return BETWEEN_DOCUMENTS.test(bytes.toString('utf8', start, end))
      ? undefined
      : 'text stands outside the root element.';
  }

  /**
   * Applies the markup that the lexer has just read at `start`. The caller has checked that an end tag matches the open
   * element.
   */
  applyMarkup(lexer: MarkupLexer, kind: Markup, start: number): Fault {
    if (kind === Markup.Open) return this.open(lexer, start);
    if (kind === Markup.Empty) return this.open(lexer, start) ?? this.close(lexer);
    if (kind === Markup.Close) return this.close(lexer);
    if (kind === Markup.Instruction) return this.applyDeclaration(lexer.bytes.toString('utf8', start, lexer.end));
    if (kind === Markup.Cdata) this.addSkippedPath('text()');
    if (kind === Markup.Doctype) {
      const doctype = lexer.bytes.toString('utf8', start, lexer.end);
      this.envelope = { ...this.envelope, doctype: doctype.includes('<!ENTITY') ? doctype : '' };
    }
    return undefined;
  }

  private open(lexer: MarkupLexer, start: number): Fault {
    const { frame } = this.envelope;
    const name = lexer.name();
    const tag = lexer.bytes.subarray(start, lexer.end);
    if (frame && frame.depth >= this.maxDepth) return `elements are nested more than ${this.maxDepth} deep.`;
    if (this.wantsAttributes && !isUtf8(tag)) return 'a tag is not in the encoding of the input.';

    this.addSkippedPath(name);
    for (const attribute of lexer.attributeNames()) this.addSkippedPath(`${name}/@${attribute}`);
    const isWanted = this.wanted.has(withoutPrefix(name)) || this.wanted.has('*');
    this.opened.push({ start, contentStart: lexer.end, isWanted });
    const parent = isWanted ? withHeader(frame, name) : frame;
    const keyXml = lexer.bytes.toString('utf8', start, lexer.tagStart);
    this.setFrame(pushFrame(parent, name, this.wantsAttributes ? tag.toString() : `${keyXml}<${name}>`));
    return undefined;
  }

  private close(lexer: MarkupLexer): Fault {
    const { parent, name } = this.envelope.frame!;
    const element = this.opened.pop();
    if (!element) this.amongRecords = false;
    const header = element?.isWanted ? lexer.bytes.subarray(element.start, lexer.end) : undefined;
    if (header && !isUtf8(header)) return 'a header is not in the encoding of the input.';
    this.setFrame(header ? withHeader(parent, name, header.toString()) : parent);
    return undefined;
  }

  /**
   * An XML declaration starts another document, which must have the same encoding. A declaration of ASCII is compatible
   * with any encoding.
   */
  private applyDeclaration(instruction: string): Fault {
    if (!/^<\?xml\s/.test(instruction)) return undefined;
    const { frame, encoding } = this.envelope;
    const label = /encoding\s*=\s*["']([^"']*)/.exec(instruction)?.[1].toUpperCase() ?? 'UTF-8';
    const declared = label.endsWith('ASCII') ? encoding : label.replace(/^UTF8$/, 'UTF-8');
    if (encoding && declared !== encoding) return `this document is in ${declared}, but an earlier one in ${encoding}.`;
    this.envelope = { frame, doctype: '', encoding: declared };
    return undefined;
  }

  private setFrame(frame: Frame | undefined): void {
    this.envelope = { ...this.envelope, frame };
  }

  private addSkippedPath(step: string): void {
    this.skippedPaths.push([...framesOf(this.envelope.frame).map(({ name }) => name), step].join('/'));
  }
}
