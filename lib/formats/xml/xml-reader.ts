import { BadRecord, type Problem } from '../../core/errors.js';
import type { Limits } from '../../core/limits.js';
import { Field, Flag, Node, type RecordTree } from '../../core/record-tree.js';
import { BAD_ENCODING, encodingCheck, type RecordReader, Step, truncated } from '../reader.js';
import { type Declarations, Entities, malformed, parseDeclarations } from './entities.js';
import { type Envelope, envelopeXml, type Frame, parseEnvelope, serializeEnvelope } from './envelope.js';
import { EnvelopeWalker, Found } from './envelope-walker.js';
import { type Extent, ExtentFinder } from './extent.js';
import { MarkupLexer } from './markup.js';
import { assembleWithSax } from './sax-tokenizer.js';
import { Scan, XmlScanner } from './scanner.js';

export interface XmlOptions {
  name: 'xml';
  records: string[];
  /** The names that paths use outside the record. Only those headers and attributes are kept. */
  contextNames: string[];
  tokenizer: 'scanner' | 'sax';
  /** The entities of an external DTD. */
  entities?: Declarations;
}

/** Walks the envelope to each record, and has one of the two tokenizers assemble it. */
export class XmlReader implements RecordReader {
  position = 0;
  root = 0;
  start = 0;
  end = 0;
  problem!: Problem;
  readonly outside = new Map<string, number>();

  private readonly scanner: XmlScanner;
  private readonly walker: EnvelopeWalker;
  private envelope!: Envelope;
  private serialized?: { envelope: Envelope; context: string };
  private chunk!: Buffer;
  private last = false;
  private extents!: ExtentFinder;
  private isValid!: (start: number, end: number) => boolean;
  private entities: Entities;
  private doctype = '';
  /** What the tree holds before the record: its ancestors and their headers, if a path needs them. */
  private base!: { frame: Frame | undefined; parent: number; top: number; textLength: number };
  private chunkTextLength = 0;

  constructor(
    private readonly tree: RecordTree,
    private readonly options: XmlOptions,
    private readonly limits: Limits,
  ) {
    this.scanner = new XmlScanner(tree, limits.depth);
    this.walker = new EnvelopeWalker(options.records, options.contextNames, limits.depth, this.outside);
    this.entities = this.entitiesFor('');
  }

  begin(chunk: Buffer, context: string, last: boolean): void {
    const lexer = new MarkupLexer(chunk, last);
    this.tree.load(chunk);
    this.chunk = chunk;
    this.last = last;
    this.position = 0;
    this.envelope = parseEnvelope(context);
    this.extents = new ExtentFinder(lexer, last);
    this.isValid = encodingCheck(chunk);
    this.walker.begin(lexer, last);
    this.chunkTextLength = this.tree.text.length;
    this.clearBase();
  }

  context(): string {
    const { envelope } = this;
    if (this.serialized?.envelope !== envelope) this.serialized = { envelope, context: serializeEnvelope(envelope) };
    return this.serialized.context;
  }

  next(): Step {
    const { walker } = this;
    for (;;) {
      const found = walker.walk(this.position, this.envelope);
      this.start = walker.start;
      if (found === Found.Record) return this.readRecord();
      if (found === Found.Nothing) return Step.Done;
      if (found === Found.Corrupt) return this.report(Step.Corrupt, walker.problem);
      this.advance(walker.end);
      if (found === Found.Debris) return this.report(Step.Malformed, walker.problem);
      if (found === Found.End) return Step.Done;
    }
  }

  blankRecord(): number {
    const name = /^<([^\s/<>]*)/.exec(this.chunk.toString('utf8', this.start, this.start + 200))?.[1] ?? '';
    return this.tree.add(this.tree.names.idOf(name), this.resetTree(), Flag.Null, 0, 0);
  }

  private readRecord(): Step {
    const { start } = this;
    const { frame, doctype } = this.walker.envelope;
    if (doctype !== this.doctype) this.entities = this.entitiesFor(doctype);
    try {
      if (frame !== this.base.frame && this.options.contextNames.length > 0) this.assembleBase(frame);
    } catch (error) {
      if (!(error instanceof BadRecord)) throw error;
      return this.report(Step.Corrupt, {
        ...error,
        code: 'ETL_CORRUPT',
        reason: `before this record, ${error.reason}`,
      });
    }

    let end = this.options.tokenizer === 'sax' ? Scan.Unsure : this.scan(false);
    let problem: Problem | undefined;
    if (end < 0) {
      const extent = this.extents.find(start, frame?.name);
      if (!extent) return this.last ? this.report(Step.Corrupt, truncated('inside this record')) : Step.Done;
      const scanned = end === Scan.Nested && extent.closed && this.scan(true) === extent.end;
      if (!scanned) problem = this.assembleWithSax(extent);
      end = extent.end;
    }
    this.advance(end);
    if (!this.isValid(start, end)) problem = BAD_ENCODING;
    if (problem) return this.report(Step.Malformed, problem);

    const { tree } = this;
    for (let node = this.base.parent; node !== Node.None; node = tree.nodes[node + Field.Parent]) tree.close(node);
    return Step.Record;
  }

  private scan(mayNest: boolean): number {
    return this.scanner.scan(this.start, this.resetTree(), this.entities, mayNest);
  }

  private assembleWithSax({ end, closed }: Extent): Problem | undefined {
    if (!closed) return malformed('the record has no end tag.');
    if (end - this.start > this.limits.recordBytes) return { code: 'ETL_LIMIT', reason: 'the record is too large.' };
    try {
      const xml = this.chunk.toString('utf8', this.start, end);
      assembleWithSax(xml, this.tree, this.resetTree(), this.entities, this.limits.depth);
      return undefined;
    } catch (error) {
      if (error instanceof BadRecord) return error;
      throw error;
    }
  }

  /** Takes the last record out of the tree, and returns the parent for the next. */
  private resetTree(): number {
    this.root = this.tree.top = this.base.top;
    this.tree.text.length = this.base.textLength;
    return this.base.parent;
  }

  private clearBase(): void {
    this.base = { frame: undefined, parent: Node.Document, top: Field.Size, textLength: this.chunkTextLength };
  }

  private assembleBase(frame: Frame | undefined): void {
    this.clearBase();
    if (!frame) return;
    const { tree } = this;
    assembleWithSax(envelopeXml(frame), tree, this.resetTree(), this.entities, this.limits.depth);
    tree.close(Node.Document);
    let parent: number = Node.Document;
    for (let depth = 0; depth < frame.depth; depth++) parent = tree.children(parent).pop()!;
    this.base = { frame, parent, top: tree.top, textLength: tree.text.length };
  }

  private entitiesFor(doctype: string): Entities {
    this.doctype = doctype;
    return new Entities([parseDeclarations(doctype), this.options.entities ?? {}], this.limits.entityExpansion);
  }

  private advance(end: number): void {
    this.position = this.end = end;
    this.envelope = this.walker.envelope;
    this.walker.accept();
  }

  private report(step: Step, problem: Problem): Step {
    this.problem = problem;
    return step;
  }
}
