import { Ascii } from '../../core/ascii.js';
import { Piece } from '../../core/origin.js';
import { Field, Flag, Node } from '../../core/record-tree.js';
import { addAncestors, closeAncestors, countOf, hasManyNodes, LARGEST_PART_BYTES, withChild } from '../parts.js';
import { BAD_ENCODING, ReadStep, tooDeep, truncated } from '../reader.js';
import { isOpener, newSkipState, skipValue, trimmedEnd } from './extent.js';
import type { OpenValue } from './context.js';
import { JsonReader, type Member } from './json-reader.js';
import { LONE_SURROGATE, syntaxProblem } from './problems.js';
import { JsonScan } from './scanner.js';

/** A duplicate key is noticed among this many keys of an open object. */
const MAX_COUNTED_KEYS = 32;

/** A JsonReader that skips nothing: it hands out the wrapper in parts, and so too a record that is very large. */
export class JsonPartReader extends JsonReader {
  /** The last part and the values that were open around it. Undefined after a whole record. */
  private part: { member: Member; open: OpenValue[]; frames: string[] } | undefined;

  override blankRecord(): number {
    if (!this.part) return super.blankRecord();
    this.assembleOpening();
    return this.root;
  }

  protected override readRecord(): ReadStep {
    const { origin } = this.tree;
    this.part = undefined;
    origin.piece = Piece.Record;
    origin.node = Node.None;
    return super.readRecord();
  }

  protected override splitRecord(): ReadStep | undefined {
    // Only the first bytes are counted, since how much more the chunk holds depends on where it was cut.
    const first = this.chunk.subarray(this.start, this.start + this.splitAbove);
    if (!isOpener(first[0]) || !hasManyNodes(first, Ascii.Comma)) return undefined;
    const path = this.state.frames.at(-1)?.slice(1) ?? '';
    return this.open({ key: '', path, at: this.start }, true);
  }

  /** The array of records is no part itself: its name is the section of its records. */
  protected override enterWrapper(member: Member): ReadStep | undefined {
    return this.options.records.includes(member.path) ? super.enterWrapper(member) : this.open(member);
  }

  protected override passMember(member: Member): ReadStep {
    const { chunk, start } = this;
    const { at } = member;
    const isContainer = isOpener(chunk[at]);
    const limit = isContainer ? at + Math.min(LARGEST_PART_BYTES, this.limits.recordBytes) : Infinity;
    const skipped = newSkipState();
    const end = skipValue(chunk, at, Math.min(chunk.length, limit), skipped);
    if (!skipped.done && end === limit) return this.open(member);
    if (this.exceeds(end)) {
      this.beginPart(member);
      return this.rejectTooLarge();
    }
    if (!skipped.done) return this.last ? this.fail(truncated('before its brackets are closed')) : ReadStep.Done;

    this.beginPart(member);
    this.countMember();
    const outcome = this.assembleValue();
    const { stop, strings } = this.scanner;
    if (outcome !== JsonScan.Whole || stop < trimmedEnd(chunk, end)) {
      const isTooDeep = outcome === JsonScan.TooDeep;
      return this.reject(end, isTooDeep ? tooDeep(this.limits.depth) : syntaxProblem(outcome, chunk, stop, end));
    }
    if (!this.isValid(start, stop)) return this.reject(stop, BAD_ENCODING);
    if (strings.loneSurrogate) return this.reject(stop, LONE_SURROGATE);
    this.position = this.end = stop;
    return ReadStep.Record;
  }

  /** Hands out the opening bracket of an object or array whose members are then read one by one. */
  private open(member: Member, isRecord = false): ReadStep {
    if (this.state.frames.length >= this.limits.depth) return this.fail(tooDeep(this.limits.depth));
    this.beginPart(member, isRecord);
    this.lastPart.opens = true;
    this.countMember();
    this.enter(member, isRecord);
    this.end = this.position;
    if (!this.isValid(this.start, this.end)) return this.reject(this.end, BAD_ENCODING);
    this.assembleOpening();
    return ReadStep.Record;
  }

  private beginPart(member: Member, startsRecord = false): void {
    const { origin } = this.tree;
    const { frames, open = [] } = this.state;
    const record = startsRecord ? open.length : open.findIndex(({ isInRecord }) => isInRecord);
    const first = Math.max(record, 0);
    this.part = { member, open: open.slice(first), frames: frames.slice(first) };
    this.lastPart = { context: this.context(), opens: false };
    if (record >= 0) origin.piece = startsRecord ? Piece.RecordStart : Piece.RecordPart;
    else origin.piece = frames.length > 0 ? Piece.DocumentPart : Piece.DocumentStart;
  }

  private countMember(): void {
    const { open = [] } = this.state;
    const parent = this.part!.open.at(-1);
    if (!parent) return;
    const { key } = this.part!.member;
    const keys = key === '' ? parent.keys : withChild(parent.keys, key, MAX_COUNTED_KEYS);
    this.moveTo({ ...this.state, open: open.with(-1, { ...parent, size: parent.size + 1, keys }) });
  }

  private assembleValue(): JsonScan {
    const parent = this.addOpenValues();
    const outcome = this.scanner.scan(this.part!.member.at, Infinity);
    if (outcome === JsonScan.Whole) this.attach(parent);
    return outcome;
  }

  private assembleOpening(): void {
    const { at } = this.part!.member;
    const parent = this.addOpenValues();
    this.tree.add(0, parent, flagsOf(this.chunk[at]) | Flag.Opened, at, at);
    this.attach(parent);
  }

  /** Empties the tree but for the part's open ancestors, and returns the innermost. */
  private addOpenValues(): number {
    const { open, frames } = this.part!;
    this.resetTree();
    const ancestors = open.map(({ key }, depth) => ({
      name: key,
      flags: flagsOf(frames[depth].charCodeAt(0)),
      position: depth > 0 ? open[depth - 1].size - 1 : 0,
    }));
    const parent = addAncestors(this.tree, ancestors);
    this.tree.origin.node = this.tree.top;
    return parent;
  }

  /** Gives the part's value its key, its parent and its position. */
  private attach(parent: number): void {
    const { tree } = this;
    const { nodes, origin } = tree;
    const { member, open } = this.part!;
    const { size = 0, keys = [] } = open.at(-1) ?? {};
    nodes[origin.node + Field.Name] = tree.names.idOf(member.key);
    nodes[origin.node + Field.Parent] = parent;
    if (countOf(keys, member.key) > 0) nodes[origin.node + Field.Flags] |= Flag.Repeated;
    origin.index = size;
    closeAncestors(tree, parent);
  }
}

function flagsOf(bracket: number): number {
  return Flag.Branch | (bracket === Ascii.OpenBrace ? Flag.Object : Flag.List);
}
