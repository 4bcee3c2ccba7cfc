import { Ascii } from '../../core/ascii.js';
import type { Problem } from '../../core/errors.js';
import { booleanOfTag, withoutPrefix } from '../../core/names.js';
import { Piece } from '../../core/origin.js';
import { Field, Flag, Node } from '../../core/record-tree.js';
import { addAncestors, closeAncestors, countOf, hasManyNodes, withChild } from '../parts.js';
import { BAD_ENCODING, ReadStep } from '../reader.js';
import { type Frame, framesOf, sectionOf } from './envelope.js';
import { EnvelopeTracker } from './envelope-tracker.js';
import { Found } from './envelope-walker.js';
import { Ending, ExtentFinder } from './extent.js';
import { Gap, GapItem } from './gap.js';
import { Markup } from './markup.js';
import { XmlReader } from './xml-reader.js';

/** Past this many names in one element, each further name is taken to repeat, which loses nothing. */
const MAX_COUNTED_NAMES = 256;

/** The element that a part adds to the open element `parent`. A run of text has no name. */
interface Part {
  parent: Frame | undefined;
  name: string | undefined;
}

/** An XmlReader that skips nothing: it hands out the envelope in parts, and so too a record that is very large. */
export class XmlPartReader extends XmlReader {
  private readonly tracker = new EnvelopeTracker(this.contextNames, this.limits.depth);
  /** The gap between two records that is being read. */
  private gap: Gap | undefined;
  /** Undefined while a whole record is read. */
  private part: Part | undefined;

  override blankRecord(): number {
    if (!this.part) return super.blankRecord();
    const parent = this.dropRecord();
    this.tree.add(this.tree.names.idOf(this.part.name ?? ''), parent, Flag.Branch | Flag.Opened, 0, 0);
    this.finishTree();
    return this.root;
  }

  protected override restore(context: string): void {
    super.restore(context);
    this.gap = undefined;
  }

  protected override step(): ReadStep | undefined {
    if (this.gap) return this.readGap(this.gap);
    const { walker } = this;
    const found = walker.walk(this.position, this.envelope);
    if (walker.start > walker.first && found !== Found.NeedsMore && found !== Found.Corrupt) {
      this.gap = new Gap(this.lexer, walker.start, found === Found.LongGap);
      return undefined;
    }
    if (this.envelope.frame?.isInRecord) return this.readChildOfRecord(found);
    if (this.part) this.leaveParts();
    return this.take(found);
  }

  /** Opens a record that is large and has many elements, so that its children are read one by one. */
  protected override splitRecord(): ReadStep | undefined {
    const { chunk, start, splitAbove } = this;
    if (chunk.length <= start + splitAbove) return undefined;
    const isOpen = this.lexer.read(start) === Markup.Open;
    const extent = new ExtentFinder(chunk, this.last, splitAbove).find(this.lexer.tagStart, this.neighbours());
    if (extent?.ending !== Ending.TooLarge || !hasManyNodes(chunk.subarray(start, extent.end), Ascii.Less))
      return undefined;
    return isOpen ? this.readStartTag(true) : undefined;
  }

  /** Also adds the open ancestors of a part, and returns the innermost. */
  protected override dropRecord(): number {
    const top = super.dropRecord();
    if (!this.part) return top;
    const { tree } = this;
    const { parent: frame, name } = this.part;
    const frames = framesOf(frame).filter(({ isInRecord }) => isInRecord === frame!.isInRecord);
    const parent = addAncestors(
      tree,
      frames.map((each) => ({
        name: each.label,
        flags: isRepeated(each) ? Flag.Repeated : 0,
        position: positionOf(each),
      })),
    );
    // Inference tells `link` from `atom:link` only if it sees them together, so an earlier namesake gets an empty node.
    for (const [other] of frame?.children ?? []) {
      if (name === undefined || other === name || withoutPrefix(other) !== withoutPrefix(name)) continue;
      tree.add(tree.names.idOf(other), parent, Flag.Null | Flag.Continued, 0, 0);
    }
    tree.origin.node = tree.top;
    return parent;
  }

  /** A part is named by its key, and `<true/>` then keeps its name as its text. */
  protected override attachKey(key: string): void {
    if (!this.part) return super.attachKey(key);
    const { tree } = this;
    const { node } = tree.origin;
    const isEmpty = tree.top === node + Field.Size && tree.lead(node) === '';
    const value = isEmpty ? booleanOfTag(tree.nameOf(node)) : undefined;
    tree.nodes[node + Field.Name] = tree.names.idOf(this.part.name!);
    if (value === undefined) return;
    tree.nodes[node + Field.TextStart] = tree.text.length;
    tree.text.text(value);
    tree.nodes[node + Field.TextEnd] = tree.text.length;
  }

  private readGap(gap: Gap): ReadStep | undefined {
    const item = gap.next(this.position);
    this.start = gap.start;
    if (item === GapItem.End) this.gap = undefined;
    else if (item === GapItem.StartTag) return this.readStartTag(false);
    else if (item === GapItem.Element) return this.readElement(gap.end);
    else if (item === GapItem.Text && this.envelope.frame) return this.readText(gap.end);
    else {
      if (item === GapItem.OtherMarkup) this.applyMarkup(gap.markup);
      this.position = gap.end;
    }
    return undefined;
  }

  private readElement(end: number): ReadStep {
    this.beginPart(this.labelAtStart());
    const { key, tagStart } = this.lexer;
    const isScanned = this.options.tokenizer !== 'sax' && this.parser.scan(tagStart, this.dropRecord(), true) === end;
    const xml = isScanned ? undefined : this.chunk.toString('utf8', tagStart, end);
    const problem = xml === undefined ? undefined : this.parser.parse(xml, this.dropRecord());
    if (key !== undefined && !problem) this.attachKey(key);
    this.countChild();
    return this.endPart(end, problem);
  }

  private readStartTag(isRecord: boolean): ReadStep {
    const { lexer, tree } = this;
    this.beginPart(this.labelAtStart());
    const { key, tagStart, end } = lexer;
    this.lastPart.opens = true;
    if (isRecord && tree.origin.piece !== Piece.RecordPart) {
      tree.origin.piece = Piece.RecordStart;
      this.part!.parent = undefined;
    }
    const problem = this.parser.parse(`${this.chunk.toString('utf8', tagStart, end - 1)}/>`, this.dropRecord());
    if (key !== undefined && !problem) this.attachKey(key);
    if (!problem) tree.nodes[tree.origin.node + Field.Flags] |= Flag.Branch | Flag.Opened;

    this.countChild();
    const fault = this.applyMarkup(Markup.Open);
    if (fault) return this.fail({ code: 'ETL_CORRUPT', reason: fault, hint: 'Raise --max-depth.' });
    if (isRecord) this.envelope = { ...this.envelope, frame: { ...this.envelope.frame!, isInRecord: true } };
    return this.endPart(end, problem);
  }

  /** The text is parsed as an element of its own, and then moved to the open element. */
  private readText(end: number): ReadStep {
    const { tree } = this;
    this.beginPart(undefined);
    const parent = this.dropRecord();
    const { node } = tree.origin;
    const problem = this.parser.parse(`<text>${this.textUpTo(end)}</text>`, parent);
    tree.nodes.copyWithin(parent + Field.TextStart, node + Field.TextStart, node + Field.TextEnd + 1);
    tree.top = node;
    tree.origin.node = parent;
    return this.endPart(end, problem);
  }

  private readChildOfRecord(found: Found): ReadStep | undefined {
    if (found !== Found.Record && found !== Found.Fragment) return this.take(found);
    this.start = this.walker.start;
    this.beginPart(found === Found.Record ? this.labelAtStart() : undefined);
    const step = this.take(found);
    if (this.lastPart.opens || step === ReadStep.Done || step === ReadStep.Corrupt) return step;
    if (step === ReadStep.Record) this.finishTree();
    this.countChild();
    return step;
  }

  private beginPart(name: string | undefined): void {
    const { frame, doctype } = this.envelope;
    const { origin } = this.tree;
    const record = frame?.isInRecord ? framesOf(frame).find(({ isInRecord }) => isInRecord) : undefined;
    this.parser.useDoctype(doctype);
    this.part = { parent: frame, name };
    this.lastPart = { context: this.context(), opens: false };
    if (record) origin.piece = Piece.RecordPart;
    else origin.piece = frame ? Piece.DocumentPart : Piece.DocumentStart;
    origin.section = sectionOf(record ? record.parent : frame);
  }

  private endPart(end: number, problem: Problem | undefined): ReadStep {
    if (!this.isValid(this.start, end)) return this.reject(end, BAD_ENCODING);
    if (problem) return this.reject(end, problem);
    this.position = this.end = end;
    this.finishTree();
    return ReadStep.Record;
  }

  /** Numbers the part among its siblings, and closes its ancestors. */
  private finishTree(): void {
    const { tree } = this;
    const { origin } = tree;
    const { parent, name } = this.part!;
    const counts = parent?.children ?? [];
    origin.index = name === undefined ? 0 : countOf(counts, name);
    const mayRepeat = origin.index > 0 || (name !== undefined && counts.length >= MAX_COUNTED_NAMES);
    if (mayRepeat) tree.nodes[origin.node + Field.Flags] |= Flag.Repeated;
    closeAncestors(tree, origin.node);
  }

  private countChild(): void {
    const { parent, name } = this.part!;
    if (!parent || name === undefined) return;
    const children = withChild(parent.children, name, MAX_COUNTED_NAMES);
    this.envelope = { ...this.envelope, frame: { ...parent, children } };
  }

  private leaveParts(): void {
    const { origin } = this.tree;
    this.part = undefined;
    origin.piece = Piece.Record;
    origin.node = Node.None;
    origin.section = sectionOf(this.envelope.frame);
  }

  /** Opens or closes an element, or starts a document, by the markup that the lexer has just read. */
  private applyMarkup(markup: Markup): string | undefined {
    this.tracker.reset(this.envelope);
    const fault = this.tracker.applyMarkup(this.lexer, markup, this.start);
    this.envelope = this.tracker.envelope;
    return fault;
  }

  private labelAtStart(): string {
    const name = this.nameAtStart();
    return this.lexer.key ?? name;
  }

  private textUpTo(end: number): string {
    return this.chunk.toString('utf8', this.start, end);
  }
}

function positionOf({ parent, label }: Frame): number {
  return Math.max(0, countOf(parent?.children ?? [], label) - 1);
}

function isRepeated({ parent, label }: Frame): boolean {
  return countOf(parent?.children ?? [], label) > 1;
}
