import { Ascii, isSpace, skipSpace } from '../../core/ascii.js';
import type { Problem } from '../../core/errors.js';
import type { Limits } from '../../core/limits.js';
import { Field, type RecordTree } from '../../core/record-tree.js';
import { BaseReader, type ReferenceParser } from '../base-reader.js';
import { addKey } from '../keyed-records.js';
import { isLineEnd, lineEnd, skipBlanks, skipByteOrderMarks } from '../lines.js';
import { BAD_ENCODING, ReadStep, tooDeep, truncated } from '../reader.js';
import { type JsonContext, parseContext } from './context.js';
import {
  extentByBrackets,
  extentByIndent,
  isCloser,
  isCommentLine,
  isOpener,
  newSkipState,
  RECORD_SEPARATOR,
  skipValue,
  trimmedEnd,
} from './extent.js';
import { NamedRows } from './named-rows.js';
import { childPath, type JsonOptions } from './options.js';
import { describeByte, LONE_SURROGATE, syntaxProblem } from './problems.js';
import { JsonScan, JsonScanner } from './scanner.js';

/** A member of an object or an item of an array, whose value starts at `at`. An item has an empty key. */
export interface Member {
  key: string;
  path: string;
  at: number;
}

/**
 * A value with more nodes than this is measured before it is assembled, so that an oversized record cannot fill the
 * memory.
 */
const MANY_NODES = 500_000;
/** The longest token that looks invalid when the end of a chunk cuts it: `\uXXXX`. */
const LONGEST_TOKEN = 6;
/** The limit on distinct paths in `unmapped`. Further paths are counted together. */
const MAX_UNMAPPED_PATHS = 1000;

/**
 * Walks through the enclosing objects and arrays to each record. Commas between records are optional, because no data
 * depends on them.
 */
export class JsonReader extends BaseReader {
  protected state: JsonContext = { frames: [] };
  private serialized: string | undefined = '';
  private amongRecords = false;
  /** The bracket that opens what holds the records. */
  private readonly opener: '[' | '{';
  private readonly rows: NamedRows | undefined;
  protected readonly splitAbove: number;
  protected readonly scanner: JsonScanner;

  constructor(
    tree: RecordTree,
    protected readonly options: JsonOptions,
    limits: Limits,
    reference?: ReferenceParser,
  ) {
    super(tree, limits, reference);
    // The start of a record that is read in parts would lack its key.
    this.splitAbove = options.layout === 'map' ? Infinity : (options.envelope?.splitAbove ?? Infinity);
    this.scanner = new JsonScanner(tree, limits.depth);
    this.opener = options.layout === 'map' ? '{' : '[';
    this.rows = options.columnNames && new NamedRows(tree, options.columnNames);
  }

  context(): string {
    const { frames, open, passing } = this.state;
    return (this.serialized ??= frames.length === 0 && !passing ? '' : JSON.stringify({ frames, open, passing }));
  }

  protected restore(context: string): void {
    this.moveTo(parseContext(context, this.options.envelope?.stored ?? false));
  }

  next(): ReadStep {
    const { chunk } = this;
    for (;;) {
      if (this.state.passing && !this.continueSkipping()) return this.finish();
      const { frames } = this.state;
      let at = this.position;
      for (let from = -1; from !== at;) {
        while (at < chunk.length && (isSpace(chunk[at]) || chunk[at] === Ascii.Comma)) at++;
        from = at;
        if (frames.length === 0 && at < chunk.length)
          at = chunk[at] === RECORD_SEPARATOR ? at + 1 : skipByteOrderMarks(chunk, at);
      }
      this.position = this.start = at;
      if (at === chunk.length) return this.finish();

      const byte = chunk[at];
      if (frames.length > 0 && byte === frames[frames.length - 1].charCodeAt(0) + 2) {
        this.position++;
        this.moveTo({ frames: frames.slice(0, -1), open: this.state.open?.slice(0, -1) });
      } else if (frames.length === 0 && isCommentLine(chunk, at)) {
        this.countSkipped('comment lines');
        this.moveTo({ frames, passing: 'line' });
      } else if (!this.amongRecords) {
        const step = this.walkWrapper(at);
        if (step !== undefined) return step;
      } else if (frames.length === 0 && this.opensRecords(byte)) this.enter({ key: '', path: '', at });
      else if (frames.length > 0 && this.opener === '{') return this.readEntry(at);
      else {
        const step = this.rows ? this.readRow(this.rows) : this.readRecord();
        if (step !== undefined) return step;
      }
    }
  }

  protected moveTo(state: JsonContext): void {
    const { records } = this.options;
    const frame = state.frames.at(-1);
    this.state = state;
    this.serialized = undefined;
    const holdsRecords = records.length === 0 || (frame?.[0] === this.opener && records.includes(frame.slice(1)));
    this.amongRecords = holdsRecords && !this.isInRecord;
    if (this.isInRecord) this.tree.origin.section = this.sectionOfOpenRecord();
    else this.tree.origin.section = records.length > 0 ? frame?.slice(1) : undefined;
  }

  private get isInRecord(): boolean {
    return this.state.open?.at(-1)?.isInRecord === true;
  }

  private sectionOfOpenRecord(): string | undefined {
    const { frames, open } = this.state;
    return this.options.records.length > 0
      ? frames[open!.findIndex(({ isInRecord }) => isInRecord)].slice(1)
      : undefined;
  }

  protected enter({ key, path, at }: Member, isRecord = false): void {
    const { frames, open = [] } = this.state;
    const value = { key, size: 0, keys: [], isInRecord: isRecord || this.isInRecord };
    this.position = at + 1;
    this.moveTo({
      frames: [...frames, String.fromCharCode(this.chunk[at]) + path],
      open: this.options.envelope?.stored ? [...open, value] : undefined,
    });
  }

  private finish(): ReadStep {
    const { frames, passing } = this.state;
    const isOpen = frames.length > 0 || (typeof passing === 'object' && (passing.depth > 0 || passing.inString));
    this.start = this.position;
    return this.last && isOpen ? this.fail(truncated('before its brackets are closed')) : ReadStep.Done;
  }

  /** Continues to skip what `passing` describes, and returns whether its end was in the chunk. */
  private continueSkipping(): boolean {
    const { chunk } = this;
    const { passing } = this.state;
    this.position =
      typeof passing === 'object'
        ? skipValue(chunk, this.position, chunk.length, passing)
        : lineEnd(chunk, this.position);
    const done = typeof passing === 'object' ? passing.done : this.position < chunk.length;
    this.moveTo({ ...this.state, passing: done ? undefined : passing });
    return done;
  }

  private opensRecords(byte: number): boolean {
    const { layout } = this.options;
    return (layout === 'array' || layout === 'map') && byte === this.opener.charCodeAt(0);
  }

  /** Reads the key of the member or item at `at`. Returns a step if that is not possible. */
  private readKey(at: number): Member | ReadStep {
    const { chunk, scanner } = this;
    const frame = this.state.frames.at(-1);
    let key = '';
    let path = frame?.slice(1) ?? '';
    if (frame?.[0] === '{') {
      if (chunk[at] !== Ascii.Quote) return this.failAt(at);
      const outcome = this.scan(MANY_NODES);
      const colon = skipSpace(chunk, scanner.stop);
      if (outcome !== JsonScan.Whole || chunk[colon] !== Ascii.Colon) return this.failAt(colon);
      key = this.tree.lead(Field.Size);
      if (!this.amongRecords) path = childPath(path, key);
      at = skipSpace(chunk, colon + 1);
    }
    if (at === chunk.length || isCloser(chunk[at]) || (!frame && !isOpener(chunk[at]))) return this.failAt(at);
    return { key, path, at };
  }

  /** Reads a member of a map. The record begins with its key, so that a reject has the key too. */
  private readEntry(start: number): ReadStep {
    const member = this.readKey(start);
    if (typeof member !== 'object') return member;
    const { loneSurrogate } = this.scanner.strings;
    this.start = member.at;
    const step = this.readRecord();
    this.start = start;
    if (step !== ReadStep.Record) return step;
    if (loneSurrogate) return this.reject(this.end, LONE_SURROGATE);
    if (!this.isValid(start, member.at)) return this.reject(this.end, BAD_ENCODING);
    addKey(this.tree, this.root, member.key);
    return step;
  }

  /** Returns undefined after a header row. */
  private readRow(rows: NamedRows): ReadStep | undefined {
    const step = this.readRecord();
    if (step !== ReadStep.Record) return step;
    if (rows.isHeader(this.root)) return undefined;
    rows.name(this.root);
    return step;
  }

  /** Enters the value of the member or item at `start` if it leads to records, and otherwise passes it. */
  private walkWrapper(start: number): ReadStep | undefined {
    const member = this.readKey(start);
    if (typeof member !== 'object') return member;
    const { path } = member;
    const { frames } = this.state;
    const byte = this.chunk[member.at];
    const leadsToRecords = (record: string): boolean =>
      record === path ? byte === this.opener.charCodeAt(0) : path === '' || record.startsWith(`${path}/`);
    const isWrapper = isOpener(byte) && !this.isInRecord && this.options.records.some(leadsToRecords);
    if (!isWrapper) return this.passMember(member);
    if (frames.length >= this.limits.depth) return this.fail(tooDeep(this.limits.depth));
    return this.enterWrapper(member);
  }

  protected enterWrapper(member: Member): ReadStep | undefined {
    this.enter(member);
    return undefined;
  }

  /** Starts to skip a value that holds no records. */
  protected passMember({ path, at }: Member): ReadStep | undefined {
    const isListed = this.unmapped.size < MAX_UNMAPPED_PATHS || this.unmapped.has(path);
    this.countSkipped(isListed ? path || '.' : 'other keys');
    this.position = at;
    this.moveTo({ ...this.state, passing: newSkipState() });
    return undefined;
  }

  /** Called for a record at `start` that is longer than `splitAbove`. Returns undefined to have it read whole. */
  protected splitRecord(): ReadStep | undefined {
    return undefined;
  }

  private failAt(at: number): ReadStep {
    if (this.awaitsMore(at + LONGEST_TOKEN)) return ReadStep.Done;
    if (at >= this.chunk.length) return this.fail(truncated('before its brackets are closed'));
    return this.fail({
      code: 'ETL_CORRUPT',
      reason: `the JSON around the records is not valid: ${describeByte(this.chunk[at])} is out of place.`,
      hint: 'Fix the file, or check --record.',
    });
  }

  private scan(maxNodes: number): JsonScan {
    this.resetTree();
    return this.scanner.scan(this.start, maxNodes);
  }

  protected readRecord(): ReadStep {
    const { chunk, scanner, start } = this;
    let outcome = this.scan(MANY_NODES);
    const end =
      outcome === JsonScan.TooManyNodes ? skipValue(chunk, start, chunk.length, newSkipState()) : scanner.stop;
    const split = end - start > this.splitAbove ? this.splitRecord() : undefined;
    if (split !== undefined) return split;
    if (outcome === JsonScan.TooManyNodes) {
      if (this.exceeds(end)) return this.rejectTooLarge();
      if (end === chunk.length && !this.last && !isCloser(chunk[end - 1])) return ReadStep.Done;
      outcome = this.scan(Infinity);
    }
    const { stop } = scanner;
    if (this.exceeds(stop)) return this.rejectTooLarge();
    if (outcome !== JsonScan.Whole) return this.recover(outcome, stop);

    // The next bytes show whether a number is complete, and whether the value is followed by something invalid.
    const isLines = this.options.layout === 'lines';
    const isBracketed = isOpener(chunk[start]);
    if (isLines ? chunk[stop] !== Ascii.LineFeed : !isBracketed) {
      let after = skipBlanks(chunk, stop);
      if (isLines && chunk[after] === Ascii.Comma) after = skipBlanks(chunk, after + 1);
      if (this.awaitsMore(after)) return ReadStep.Done;
      const byte = chunk[after];
      const fits = isLines
        ? isBracketed && isOpener(byte)
        : byte === Ascii.Comma ||
          byte === this.opener.charCodeAt(0) + 2 ||
          (after > stop && this.state.frames.length === 0);
      if (!fits && after < chunk.length && !isLineEnd(byte)) return this.recover(outcome, after);
      if (after === chunk.length && this.state.frames.length > 0 && chunk[start] !== Ascii.Quote && after === stop) {
        return this.fail(truncated('inside this record'));
      }
    }
    return scanner.strings.loneSurrogate ? this.reject(stop, LONE_SURROGATE) : this.accept(stop);
  }

  /**
   * Finds the end of a record that has an error at `stop`, and rejects the record. Fails the input if the end cannot be
   * found.
   */
  private recover(outcome: JsonScan, stop: number): ReadStep {
    const { chunk, start } = this;
    const { layout, indent } = this.options;
    const problem = (end: number): Problem =>
      outcome === JsonScan.TooDeep ? tooDeep(this.limits.depth) : syntaxProblem(outcome, chunk, stop, end);
    const rest = chunk.length - stop < LONGEST_TOKEN ? chunk.toString('latin1', stop) : ' ';
    const isCutOff = /^(\\(u[\da-f]*)?|t|tr|tru|n|nu|nul|f|fa|fal|fals)?$/i.test(rest);
    if (isCutOff && !this.last) return ReadStep.Done;

    if (layout === 'lines') {
      const end = lineEnd(chunk, start);
      if (this.exceeds(end)) return this.rejectTooLarge();
      if (this.awaitsMore(end)) return ReadStep.Done;
      return isCutOff && end === chunk.length
        ? this.fail(truncated('inside this record'))
        : this.reject(end, problem(end));
    }
    if (isCutOff) return this.fail(truncated('inside this record'));

    const inArray = this.state.frames.length > 0;
    let extent = indent === undefined ? undefined : extentByIndent(chunk, start, indent, inArray);
    if (!extent || (extent.end === undefined && this.last && !this.exceeds(extent.seen))) {
      extent = extentByBrackets(chunk, start, layout === 'map');
    }
    if (!this.exceeds(extent.seen)) {
      if (this.awaitsMore(extent.seen)) return ReadStep.Done;
      // Indented top-level records have no closing bracket after them, so the last one ends with the input.
      const endsWithInput = !inArray && indent !== undefined;
      const end = extent.end ?? (endsWithInput ? trimmedEnd(chunk, chunk.length) : undefined);
      if (end !== undefined) return this.reject(end, problem(end));
    }
    const { code, reason, hint } = problem(chunk.length);
    return this.fail({
      code: code === 'ETL_LIMIT' ? code : 'ETL_CORRUPT',
      reason: `${reason} Where the next one begins cannot be told.`,
      hint: hint ?? 'Fix the record; the next load then carries on from here.',
    });
  }

  /**
   * Rejects a record that is too large. In JSON Lines, the cause may be just an unclosed bracket, and then only that
   * line is rejected.
   */
  protected rejectTooLarge(): ReadStep {
    const { chunk, start } = this;
    if (this.options.layout === 'lines') {
      const end = lineEnd(chunk, start);
      if (!this.exceeds(end)) return this.reject(end, syntaxProblem(JsonScan.Comma, chunk, end, end));
      this.moveTo({ ...this.state, passing: 'line' });
      return this.rejectOversized();
    }
    const step = this.rejectOversized();
    const passing = newSkipState();
    skipValue(chunk, start, this.end, passing);
    this.moveTo({ ...this.state, passing });
    return step;
  }
}
