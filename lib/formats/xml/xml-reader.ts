import type { Problem } from '../../core/errors.js';
import type { Limits } from '../../core/limits.js';
import { recordTag } from '../../core/names.js';
import { Field, Flag, Node, type RecordTree } from '../../core/record-tree.js';
import { BaseReader } from '../base-reader.js';
import { addKey } from '../keyed-records.js';
import { closeAncestors, type EnvelopeOptions } from '../parts.js';
import { BAD_ENCODING, KEPT_BYTES, ReadStep, tooLarge, truncated } from '../reader.js';
import { ElementParser } from './element-parser.js';
import { type Declarations, malformed } from './entities.js';
import {
  type Envelope,
  envelopeXml,
  type Frame,
  parseEnvelope,
  sectionOf,
  selects,
  serializeEnvelope,
} from './envelope.js';
import { EnvelopeWalker, Found } from './envelope-walker.js';
import { Ending, ExtentFinder, NESTING_WINDOW, type XmlExtent } from './extent.js';
import { MarkupLexer } from './markup.js';
import { XmlScan } from './scanner.js';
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
  /** The tag of the elements that hold the key of the element after them. */
  keyElement?: string;
  /** A record takes its name from this attribute of its parent. `firstKind` is the name of the first. */
  kindAttribute?: string;
  firstKind?: string;
  envelope?: EnvelopeOptions;
}

const MAX_UNMAPPED_PATHS = 200;

/** Walks through the envelope to each record, and assembles the record with the byte scanner or with sax. */
export class XmlReader extends BaseReader {
  protected readonly parser: ElementParser;
  protected readonly walker: EnvelopeWalker;
  protected readonly splitAbove: number;
  protected readonly contextNames: string[];
  protected envelope!: Envelope;
  protected lexer!: MarkupLexer;
  private serialized?: { envelope: Envelope; context: string };
  private extents!: ExtentFinder;
  /** The parent of the last record, whose section the tree's origin names. */
  private sectionFrame: Frame | undefined;
  /** What the tree holds before the record: its ancestors and their headers, if a path needs them. */
  private base!: { frame: Frame | undefined; parent: number; top: number; textLength: number };

  constructor(
    tree: RecordTree,
    protected readonly options: XmlOptions,
    limits: Limits,
  ) {
    super(tree, limits);
    this.splitAbove = options.envelope?.splitAbove ?? Infinity;
    this.contextNames = [...options.contextNames, ...(options.kindAttribute ? [`@${options.kindAttribute}`] : [])];
    this.parser = new ElementParser(tree, options.entities ?? {}, limits);
    this.walker = new EnvelopeWalker(options.records, this.contextNames, limits.depth, options.envelope?.fields);
  }

  protected restore(context: string): void {
    const { chunk, last } = this;
    this.envelope = parseEnvelope(context);
    this.extents = new ExtentFinder(chunk, last, this.limits.recordBytes);
    this.lexer = new MarkupLexer(chunk, last, this.options.keyElement);
    this.walker.begin(new MarkupLexer(chunk, last, this.options.keyElement), last);
    this.clearBase();
  }

  context(): string {
    const { envelope } = this;
    if (this.serialized?.envelope !== envelope) this.serialized = { envelope, context: serializeEnvelope(envelope) };
    return this.serialized.context;
  }

  next(): ReadStep {
    if (this.envelope.skip && !this.continueSkipping(this.envelope.skip)) {
      return this.last ? this.fail(truncated('inside a record that is too large')) : ReadStep.Done;
    }
    for (;;) {
      const step = this.step();
      if (step !== undefined) return step;
    }
  }

  override blankRecord(): number {
    const found = this.nameAtStart();
    const isRecord = this.walker.isRecord(found, this.envelope.frame);
    const name = isRecord ? found : recordTag(this.options.records[0]);
    const record = this.tree.add(this.tree.names.idOf(name), this.dropRecord(), Flag.Null, 0, 0);
    closeAncestors(this.tree, this.base.parent);
    return record;
  }

  /** Reads on from `position`. Returns undefined if it has only passed over input. */
  protected step(): ReadStep | undefined {
    return this.take(this.walker.walk(this.position, this.envelope));
  }

  /** Consumes what the walker has just found. */
  protected take(found: Found): ReadStep | undefined {
    const { walker } = this;
    this.start = walker.start;
    if (found === Found.NeedsMore) return ReadStep.Done;
    if (found === Found.Corrupt) return this.fail(walker.problem);
    const fault = found === Found.Record || found === Found.Fragment ? this.prepare(walker.envelope) : undefined;
    if (fault) return this.fail(fault);
    if (found === Found.Record && this.options.kindAttribute) return this.readNamedRecord();
    if (found === Found.Record) return this.options.keyElement ? this.readKeyedRecord() : this.readRecord(true);
    this.advance(walker.end);
    if (found === Found.Fragment) return this.reject(this.end, walker.problem);
    return found === Found.End ? ReadStep.Done : undefined;
  }

  /** Called for a record at `start` that may be longer than `splitAbove`. Returns undefined to have it read whole. */
  protected splitRecord(): ReadStep | undefined {
    return undefined;
  }

  /** Sets up the entities, the section and the ancestors for a record in this envelope. */
  private prepare({ frame, doctype }: Envelope): Problem | undefined {
    this.parser.useDoctype(doctype);
    if (frame !== this.sectionFrame && !frame?.isInRecord) this.tree.origin.section = sectionOf(frame);
    this.sectionFrame = frame;
    if (frame === this.base.frame || this.contextNames.length === 0) return undefined;
    const problem = this.assembleBase(frame);
    return problem && { code: 'ETL_CORRUPT', reason: `before this record, ${problem.reason}`, hint: problem.hint };
  }

  /** Gives the element in the tree the key that came before it. */
  protected attachKey(key: string): void {
    addKey(this.tree, this.root, key);
  }

  /** The key of the tag that the lexer has just read, with its entities resolved if that is possible. */
  protected decodedKey(): string | undefined {
    const { key } = this.lexer;
    return key?.includes('&') ? (this.parser.decode(key) ?? key) : key;
  }

  /** The record begins with its key element, so that a reject has the key too. */
  private readKeyedRecord(): ReadStep {
    const { start, lexer } = this;
    lexer.read(start);
    const { tagStart } = lexer;
    const key = this.decodedKey();
    if (key === undefined) return this.readRecord(true);
    // Only a part has a name in which to keep its key when it is opened.
    const split = this.envelope.frame?.isInRecord ? this.splitRecord() : undefined;
    if (split !== undefined) return split;
    this.start = tagStart;
    const step = this.readRecord(false);
    this.start = start;
    if (step !== ReadStep.Record) return step;
    if (!this.isValid(start, tagStart)) return this.reject(this.end, BAD_ENCODING);
    this.attachKey(key);
    return step;
  }

  private readNamedRecord(): ReadStep {
    const { tree } = this;
    const step = this.readRecord(false);
    if (step !== ReadStep.Record) return step;
    const attribute = tree.child(this.base.parent, tree.names.idOf(`@${this.options.kindAttribute}`));
    if (attribute !== Node.None) tree.nodes[this.root + Field.Name] = tree.names.idOf(tree.lead(attribute));
    return step;
  }

  private readRecord(maySplit: boolean): ReadStep {
    const { start } = this;
    let end = this.options.tokenizer === 'sax' ? XmlScan.Unsure : this.scan(false);
    const split = maySplit && (end < 0 || end - start > this.splitAbove) ? this.splitRecord() : undefined;
    if (split !== undefined) return split;
    let problem: Problem | undefined;
    // For a very long record, ExtentFinder decides the end, as it would if the chunk ended inside the record.
    if (end < 0 || end - start > NESTING_WINDOW || end - start > this.limits.recordBytes) {
      const extent = this.extents.find(start, this.neighbours());
      if (!extent) return this.last ? this.fail(truncated('inside this record')) : ReadStep.Done;
      if (extent.ending === Ending.TooLarge) return this.rejectOversizedRecord(extent.end);
      if (end === XmlScan.Nested && extent.ending === Ending.Closed) end = this.scan(true);
      if (end !== extent.end) problem = this.assembleWithSax(extent);
      end = extent.end;
    }
    this.advance(end);
    if (!this.isValid(start, end)) problem = BAD_ENCODING;
    if (problem) return this.reject(this.end, problem);
    closeAncestors(this.tree, this.base.parent);
    return ReadStep.Record;
  }

  /** Rejects the record, keeping only its start, and leaves the rest to be skipped. */
  private rejectOversizedRecord(limit: number): ReadStep {
    const { chunk, start } = this;
    let excerptEnd = Math.min(start + KEPT_BYTES, limit);
    // Do not cut inside a UTF-8 sequence.
    while (excerptEnd > start + 1 && (chunk[excerptEnd] & 0xc0) === 0x80) excerptEnd--;
    const lexer = new MarkupLexer(chunk.subarray(0, excerptEnd), false);
    const neighbours = this.neighbours();
    const { end, skip } = skipRecord(lexer, start + 1, startSkip(this.nameAtStart()), neighbours);
    this.advance(end);
    this.envelope = { ...this.envelope, skip };
    return this.reject(this.end, tooLarge(this.limits.recordBytes));
  }

  /** Returns whether the record ends in this chunk. */
  private continueSkipping(from: Skip): boolean {
    const lexer = new MarkupLexer(this.chunk, this.last);
    const { end, skip } = skipRecord(lexer, this.position, from, this.neighbours(this.envelope));
    this.position = end;
    this.start = this.chunk.length;
    this.envelope = { ...this.envelope, skip };
    return skip === undefined;
  }

  /** Wildcard selectors are ignored here, because they would also match the record's own fields. */
  protected neighbours({ frame } = this.walker.envelope): Neighbours {
    const isRecord = (name: string): boolean =>
      this.options.records.some((selector) => !selector.endsWith('*') && selects(selector, name, frame));
    return { parent: frame?.name, isRecord };
  }

  protected nameAtStart(): string {
    this.lexer.read(this.start);
    return this.lexer.name();
  }

  private scan(mayNest: boolean): number {
    return this.parser.scan(this.start, this.dropRecord(), mayNest);
  }

  private assembleWithSax({ end, ending }: XmlExtent): Problem | undefined {
    if (ending === Ending.Unclosed) return malformed('the record has no end tag.');
    return this.parser.parse(this.chunk.toString('utf8', this.start, end), this.dropRecord());
  }

  /** Removes the last record from the tree, and returns the parent node for the next record. */
  protected dropRecord(): number {
    this.root = this.tree.top = this.base.top;
    this.tree.text.length = this.base.textLength;
    return this.base.parent;
  }

  private clearBase(): void {
    this.base = { frame: undefined, parent: Node.Document, top: Field.Size, textLength: this.chunkTextLength };
  }

  private assembleBase(frame: Frame | undefined): Problem | undefined {
    this.clearBase();
    if (!frame) return undefined;
    const { tree } = this;
    const problem = this.parser.parse(envelopeXml(frame), this.dropRecord());
    if (problem) return problem;
    tree.close(Node.Document);
    let parent: number = Node.Document;
    for (let depth = 0; depth < frame.depth; depth++) parent = tree.children(parent).pop()!;
    this.base = { frame, parent, top: tree.top, textLength: tree.text.length };
    return undefined;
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
