import { BadRecord, type Problem } from '../../core/errors.js';
import type { Limits } from '../../core/limits.js';
import { recordTag } from '../../core/names.js';
import { Field, Flag, Node, type RecordTree } from '../../core/record-tree.js';
import { BaseReader } from '../base-reader.js';
import { BAD_ENCODING, KEPT_BYTES, ReadStep, tooLarge, truncated } from '../reader.js';
import { type Declarations, Entities, malformed, parseDeclarations } from './entities.js';
import { type Envelope, envelopeXml, type Frame, parseEnvelope, selects, serializeEnvelope } from './envelope.js';
import { EnvelopeWalker, Found } from './envelope-walker.js';
import { Ending, ExtentFinder, NESTING_WINDOW, type XmlExtent } from './extent.js';
import { MarkupLexer } from './markup.js';
import { assembleWithSax } from './sax-tokenizer.js';
import { XmlScan, XmlScanner } from './scanner.js';
import { type Neighbours, type Skip, skipRecord, startSkip } from './skip.js';

/** A stored format, as part of FormatOptions: do not rename the properties. */
export interface XmlOptions {
  name: 'xml';
  records: string[];
  /** The names that paths use outside the record. Only those headers and attributes are kept. */
  contextNames: string[];
  tokenizer: 'scanner' | 'sax';
  /** The entities of an external DTD. */
  entities?: Declarations;
}

const MAX_UNMAPPED_PATHS = 200;

/** Walks through the envelope to each record, and assembles the record with the byte scanner or with sax. */
export class XmlReader extends BaseReader {
  private readonly scanner: XmlScanner;
  private readonly walker: EnvelopeWalker;
  private envelope!: Envelope;
  private serialized?: { envelope: Envelope; context: string };
  private extents!: ExtentFinder;
  private entities: Entities;
  private doctype = '';
  /** What the tree holds before the record: its ancestors and their headers, if a path needs them. */
  private base!: { frame: Frame | undefined; parent: number; top: number; textLength: number };

  constructor(
    tree: RecordTree,
    private readonly options: XmlOptions,
    limits: Limits,
  ) {
    super(tree, limits);
    this.scanner = new XmlScanner(tree, limits.depth);
    this.walker = new EnvelopeWalker(options.records, options.contextNames, limits.depth);
    this.entities = this.entitiesFor('');
  }

  protected restore(context: string): void {
    const { chunk, last } = this;
    this.envelope = parseEnvelope(context);
    this.extents = new ExtentFinder(chunk, last, this.limits.recordBytes);
    this.walker.begin(new MarkupLexer(chunk, last), last);
    this.clearBase();
  }

  context(): string {
    const { envelope } = this;
    if (this.serialized?.envelope !== envelope) this.serialized = { envelope, context: serializeEnvelope(envelope) };
    return this.serialized.context;
  }

  next(): ReadStep {
    const { walker } = this;
    if (this.envelope.skip && !this.continueSkipping(this.envelope.skip)) {
      return this.last ? this.fail(truncated('inside a record that is too large')) : ReadStep.Done;
    }
    for (;;) {
      const found = walker.walk(this.position, this.envelope);
      this.start = walker.start;
      if (found === Found.NeedsMore) return ReadStep.Done;
      if (found === Found.Corrupt) return this.fail(walker.problem);
      const fault = found === Found.Record || found === Found.Fragment ? this.prepare(walker.envelope) : undefined;
      if (fault) return this.fail(fault);
      if (found === Found.Record) return this.readRecord();
      this.advance(walker.end);
      if (found === Found.Fragment) return this.reject(this.end, walker.problem);
      if (found === Found.End) return ReadStep.Done;
    }
  }

  override blankRecord(): number {
    const found = this.nameAtStart();
    const isRecord = this.walker.isRecord(found, this.envelope.frame);
    const name = isRecord ? found : recordTag(this.options.records[0]);
    const record = this.tree.add(this.tree.names.idOf(name), this.dropRecord(), Flag.Null, 0, 0);
    this.closeAncestors();
    return record;
  }

  /** Sets up the entities and the ancestors for a record in this envelope. */
  private prepare({ frame, doctype }: Envelope): Problem | undefined {
    if (doctype !== this.doctype) this.entities = this.entitiesFor(doctype);
    if (frame === this.base.frame || this.options.contextNames.length === 0) return undefined;
    try {
      this.assembleBase(frame);
      return undefined;
    } catch (error) {
      if (!(error instanceof BadRecord)) throw error;
      return { code: 'ETL_CORRUPT', reason: `before this record, ${error.reason}`, hint: error.hint };
    }
  }

  private readRecord(): ReadStep {
    const { start } = this;
    let end = this.options.tokenizer === 'sax' ? XmlScan.Unsure : this.scan(false);
    let problem: Problem | undefined;
    // For a very long record, ExtentFinder decides the end, as it would if the chunk ended inside the record.
    if (end < 0 || end - start > NESTING_WINDOW || end - start > this.limits.recordBytes) {
      const extent = this.extents.find(start, this.neighbours(this.walker.envelope.frame));
      if (!extent) return this.last ? this.fail(truncated('inside this record')) : ReadStep.Done;
      if (extent.ending === Ending.TooLarge) return this.rejectOversizedRecord(extent.end);
      if (end === XmlScan.Nested && extent.ending === Ending.Closed) end = this.scan(true);
      if (end !== extent.end) problem = this.assembleWithSax(extent);
      end = extent.end;
    }
    this.advance(end);
    if (!this.isValid(start, end)) problem = BAD_ENCODING;
    if (problem) return this.reject(this.end, problem);
    this.closeAncestors();
    return ReadStep.Record;
  }

  /** Rejects the record, keeping only its start, and leaves the rest to be skipped. */
  private rejectOversizedRecord(limit: number): ReadStep {
    const { chunk, start } = this;
    let excerptEnd = Math.min(start + KEPT_BYTES, limit);
    // Do not cut inside a UTF-8 sequence.
    while (excerptEnd > start + 1 && (chunk[excerptEnd] & 0xc0) === 0x80) excerptEnd--;
    const lexer = new MarkupLexer(chunk.subarray(0, excerptEnd), false);
    const neighbours = this.neighbours(this.walker.envelope.frame);
    const { end, skip } = skipRecord(lexer, start + 1, startSkip(this.nameAtStart()), neighbours);
    this.advance(end);
    this.envelope = { ...this.envelope, skip };
    return this.reject(this.end, tooLarge(this.limits.recordBytes));
  }

  /** Returns whether the record ends in this chunk. */
  private continueSkipping(from: Skip): boolean {
    const lexer = new MarkupLexer(this.chunk, this.last);
    const { end, skip } = skipRecord(lexer, this.position, from, this.neighbours(this.envelope.frame));
    this.position = end;
    this.start = this.chunk.length;
    this.envelope = { ...this.envelope, skip };
    return skip === undefined;
  }

  /** Wildcard selectors are ignored here, because they would also match the record's own fields. */
  private neighbours(frame: Frame | undefined): Neighbours {
    const isRecord = (name: string): boolean =>
      this.options.records.some((selector) => !selector.endsWith('*') && selects(selector, name, frame));
    return { parent: frame?.name, isRecord };
  }

  private nameAtStart(): string {
    const lexer = new MarkupLexer(this.chunk, this.last);
    lexer.read(this.start);
    return lexer.name();
  }

  private closeAncestors(): void {
    const { tree } = this;
    for (let node = this.base.parent; node !== Node.None; node = tree.nodes[node + Field.Parent]) tree.close(node);
  }

  private scan(mayNest: boolean): number {
    return this.scanner.scan(this.start, this.dropRecord(), this.entities, mayNest);
  }

  private assembleWithSax({ end, ending }: XmlExtent): Problem | undefined {
    if (ending === Ending.Unclosed) return malformed('the record has no end tag.');
    try {
      const xml = this.chunk.toString('utf8', this.start, end);
      assembleWithSax(xml, this.tree, this.dropRecord(), this.entities, this.limits.depth);
      return undefined;
    } catch (error) {
      if (error instanceof BadRecord) return error;
      throw error;
    }
  }

  /** Removes the last record from the tree, and returns the parent node for the next record. */
  private dropRecord(): number {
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
    assembleWithSax(envelopeXml(frame), tree, this.dropRecord(), this.entities, this.limits.depth);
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
    for (const path of this.walker.skippedPaths) {
      const count = this.unmapped.get(path) ?? 0;
      if (count > 0 || this.unmapped.size < MAX_UNMAPPED_PATHS) this.unmapped.set(path, count + 1);
    }
  }
}
