import { Ascii, skipSpace } from '../../core/ascii.js';
import { quoteValue } from '../../core/errors.js';
import { DEFAULT_LIMITS } from '../../core/limits.js';
import { Names } from '../../core/names.js';
import { Field, Flag, Node, RecordTree } from '../../core/record-tree.js';
import { type Detected, type FormatHints, tokenizerOf } from '../hints.js';
import { lastLineStart, lineEnd, nextLine, skipBlanks, skipByteOrderMarks } from '../lines.js';
import { arraysIn, type JsonContainer, findContainer, objectsIn, resolveSelector } from './containers.js';
import { isCommentLine, isOpener, RECORD_SEPARATOR } from './extent.js';
import type { JsonOptions } from './options.js';
import { JsonScan, JsonScanner } from './scanner.js';

const ROOT: number = Field.Size;
/** The first child of the root. */
const FIRST_CHILD = ROOT + Field.Size;
const SAMPLE_BYTES = 64 * 1024;
const MAX_NODES = 400_000;
/** The items of a top-level array are alike, so fewer nodes are enough. */
const MAX_ARRAY_NODES = 20_000;
/** How many nodes are checked for a regular indent. */
const MAX_INDENT_NODES = 5000;
/** An object with an `id` and fewer nodes than this is one record, whatever arrays it has. */
const MAX_SINGLE_RECORD_NODES = 10_000;

/** The share of lines that must each be one object to suggest JSON Lines. */
const OBJECT_LINES_SHARE = 0.5;
/** A smaller share is enough if the input is known to be JSON, and its first value is broken. */
const OBJECT_LINES_SHARE_IF_BROKEN = 0.3;

/** To be the records, an array needs this share of the nodes in arrays of objects: less if its key is a usual one. */
const USUAL_KEY_SHARE = 0.5;
const OTHER_KEY_SHARE = 0.9;
/** Under any other key, the array also needs this share of all the nodes of the document. */
const DOCUMENT_SHARE = 0.25;

/** An array under one of these keys is taken for the records even if it is empty or has no objects. */
const USUAL_KEYS = /(^|\/)(data|items|results|records|rows|features|entries|hits|value)$/i;

/** As much of the first top-level value as can be read. */
interface FirstValue {
  tree: RecordTree;
  start: number;
  stop: number;
  /** The value was scanned to its end without an error. */
  whole: boolean;
  /** The value is valid so far, and continues past what was scanned. */
  cut: boolean;
}

export function looksLikeJson(head: Buffer): boolean {
  const text = head.toString('utf8', contentStart(head), SAMPLE_BYTES);
  const startsWithObject = /^(\[\s*)*\{\s*(["'}]|\w+\s*:|$)/.test(text);
  if (startsWithObject || shareOfObjectLines(head) >= OBJECT_LINES_SHARE) return true;
  if (!text.startsWith('[')) return false;
  // A log line may start with a bracket too, so a whole array must be followed by a line end or by another array.
  const { stop, whole, cut } = scanFirst(head);
  if (whole) return /^[ \t]*,?[ \t]*($|[\r\n]|\[[[{"])/.test(head.toString('latin1', stop, stop + 80));
  return cut || /^\[\s*([[{"\n]|-?[\d.]+\s*,)/.test(text);
}

export function detectJson(head: Buffer, complete: boolean, hints: FormatHints): Detected<JsonOptions> {
  const first = scanFirst(head);
  const isOnlyValue = first.whole ? contentStart(head, first.stop) === head.length : !hasSeveralValues(head);
  const { layout, chosen } = chooseLayout(head, first, { complete, isOnlyValue }, hints);

  const records = chosen.map(({ path }) => path);
  const format: JsonOptions = { name: 'json', records, layout, tokenizer: tokenizerOf(hints) };
  const indent = indentOf(head, first, layout === 'array' ? (chosen[0]?.node ?? ROOT) : Node.Document);
  if (indent !== undefined && layout !== 'lines' && layout !== 'map') format.indent = indent;
  if (hints.columnNames) format.columnNames = hints.columnNames;
  const descriptions = {
    lines: 'JSON Lines',
    values: isOnlyValue && complete ? 'JSON with one record' : 'JSON with one value after another',
    array: `JSON with the records in ${records.length > 0 ? records.map(quoteValue).join(' and ') : 'an array'}`,
    map: describeMap(records),
  };
  const hasRecord =
    layout === 'array' && first.tree.top > FIRST_CHILD && records.every((path) => USUAL_KEYS.test(path));
  const isOpenEnded = first.cut ? !hasRecord : first.stop === head.length;
  return {
    format,
    description: descriptions[layout],
    tentative: !complete && head.length < SAMPLE_BYTES && isOpenEnded,
  };
}

export function describeMap(records: string[]): string {
  return `JSON with a record for each key${records.length > 0 ? ` of ${records.map(quoteValue).join(' and ')}` : ''}`;
}

/** Decides the layout and, if the records are in arrays under keys, which arrays those are. */
function chooseLayout(
  head: Buffer,
  first: FirstValue,
  { complete, isOnlyValue }: { complete: boolean; isOnlyValue: boolean },
  hints: FormatHints,
): { layout: JsonOptions['layout']; chosen: JsonContainer[] } {
  const { tree, start } = first;
  const selectors = hints.record ?? [];
  const wantsTopLevel = selectors.some((selector) => /^[./$]$/.test(selector));
  const arrays = tree.top > ROOT ? arraysIn(tree, ROOT, '', selectors.length > 0) : [];
  if (selectors.length > 0 && !wantsTopLevel) {
    const seenAll = complete && first.whole && isOnlyValue;
    const maps = tree.top > ROOT ? objectsIn(tree) : [];
    const namesMap = (selector: string): boolean =>
      !findContainer(selector, arrays) && findContainer(selector, maps) !== undefined;
    const isMap = hints.jsonLayout === 'map' || (!hints.jsonLayout && selectors.every(namesMap));
    const chosen = selectors.map((selector) => resolveSelector(selector, isMap ? maps : arrays, seenAll));
    return { layout: isMap ? 'map' : 'array', chosen };
  }

  const mayGuess = !hints.jsonLayout && !wantsTopLevel;
  if (head[start] === Ascii.OpenBracket) {
    const holdsObjects = tree.top > FIRST_CHILD && tree.has(FIRST_CHILD, Flag.Object);
    const isEmpty = first.stop === start + '[]'.length;
    if (mayGuess && (isOnlyValue || holdsObjects || isEmpty)) return { layout: 'array', chosen: [] };
  } else {
    // A JSON Lines file with a single line is one record, and not a wrapper around an array.
    const isJsonLinesFile = /\.(jsonl|ndjson)(\.\w+)?$/i.test(hints.fileName ?? '') && isLines(head, first);
    const mayBeWrapper = !isJsonLinesFile && isOnlyValue && (complete || !first.whole);
    const chosen = hints.jsonLayout === 'array' || (mayGuess && mayBeWrapper) ? chooseArray(first, arrays) : [];
    if (chosen.length > 0) return { layout: 'array', chosen };
  }
  return { layout: hints.jsonLayout ?? (isLines(head, first) ? 'lines' : 'values'), chosen: [] };
}

/** The offset of the next value, past white space, comment lines and a record separator. */
export function contentStart(head: Buffer, from = 0): number {
  let start = skipSpace(head, skipByteOrderMarks(head, from));
  while (isCommentLine(head, start)) start = skipSpace(head, lineEnd(head, start));
  return head[start] === RECORD_SEPARATOR ? start + 1 : start;
}

export function scanFirst(head: Buffer, maxNodes = MAX_NODES): FirstValue {
  const tree = new RecordTree(new Names(false));
  const scanner = new JsonScanner(tree, DEFAULT_LIMITS.depth);
  const start = contentStart(head);
  tree.load(head);
  const outcome = scanner.scan(start, head[start] === Ascii.OpenBracket ? MAX_ARRAY_NODES : maxNodes);
  const whole = outcome === JsonScan.Whole;
  for (let node = whole ? Node.Document : scanner.open; node !== Node.None; node = tree.nodes[node + Field.Parent]) {
    tree.close(node);
  }
  // The scan stopped at the end of the sample, or in an escape or keyword that the end cuts off.
  const isAtEnd = /^(\\u?\w{0,3}|[a-z]{0,4})$/.test(head.toString('latin1', scanner.stop, scanner.stop + 6));
  return { tree, start, stop: scanner.stop, whole, cut: !whole && (outcome === JsonScan.TooManyNodes || isAtEnd) };
}

/** The share of the first lines that each look like one whole object. */
function shareOfObjectLines(head: Buffer): number {
  const lines = head.toString('latin1', contentStart(head), SAMPLE_BYTES).match(/[^\r\n]+/g) ?? [];
  return lines.filter((line) => /^\{\s*".*\}\s*$/.test(line)).length / Math.max(lines.length, 1);
}

/** Whether more top-level values follow a first value that is broken. */
function hasSeveralValues(head: Buffer): boolean {
  const text = head.toString('latin1', contentStart(head), SAMPLE_BYTES).trimEnd();
  if (/^\[\s*(\{|$)/.test(text)) return false;
  if (/\}\s*[\r\n]\{|\][\r\n]+\[/.test(text)) return true;
  return /[\r\n]/.test(text) && shareOfObjectLines(head) >= OBJECT_LINES_SHARE;
}

/** Whether the top-level values are one to a line. */
function isLines(head: Buffer, { start, stop, whole }: FirstValue): boolean {
  const end = lineEnd(head, start);
  if (!isOpener(head[start]) && shareOfObjectLines(head) > 0) return true;
  if (end >= head.length) return false;
  if (!whole) {
    const isPrettyPrinted = /^[{[]\s*$/.test(head.toString('latin1', start, end));
    // A broken line can take in the next line as a value, but JSON Lines never stay valid past the line after that.
    const spansLines = stop > lineEnd(head, nextLine(head, lineEnd(head, nextLine(head, end))));
    return !(isPrettyPrinted || spansLines) || shareOfObjectLines(head) >= OBJECT_LINES_SHARE_IF_BROKEN;
  }
  const next = skipBlanks(head, stop);
  const sharesLine = next < end && (isOpener(head[next]) || !isOpener(head[start]) || isOpener(head[next + 1]));
  return stop <= end && !sharesLine;
}

/**
 * The array of records that the first object wraps, as a list of one. The list is empty if the object is better taken
 * as one record.
 */
function chooseArray({ tree, whole, cut }: FirstValue, arrays: JsonContainer[]): JsonContainer[] {
  const largest = (among: JsonContainer[]): JsonContainer[] => among.toSorted((a, b) => b.size - a.size).slice(0, 1);
  const allNodes = tree.top / Field.Size;
  const dominant = largest(arrays).filter(({ size }) => size > allNodes / 2);
  if (cut && dominant.length > 0) return dominant;
  if (tree.top === ROOT) return [];
  const hasId = tree.children(ROOT).some((member) => /^_?id$/i.test(tree.nameOf(member)));
  if (whole && hasId && allNodes < MAX_SINGLE_RECORD_NODES) return [];

  const tables = arrays.filter(({ node, size }) => size > 0 && tree.has(node + Field.Size, Flag.Branch));
  if (tables.length === 0) return largest(arrays.filter(({ path }) => USUAL_KEYS.test(path)));
  const tableNodes = tables.reduce((sum, { size }) => sum + size, 0);
  return largest(tables).filter(({ size, path }) => {
    if (USUAL_KEYS.test(path)) return size >= USUAL_KEY_SHARE * tableNodes;
    return size >= OTHER_KEY_SHARE * tableNodes && (!whole || size >= DOCUMENT_SHARE * allNodes);
  });
}

/**
 * The column at which all the records under `parent` begin their lines. Undefined if they do not, or if a nested object
 * begins a line at that column too.
 */
function indentOf(head: Buffer, { tree, start }: FirstValue, parent: number): number | undefined {
  const columnOf = (at: number): number => {
    let line = at;
    while (head[line - 1] === Ascii.Space || head[line - 1] === Ascii.Tab) line--;
    return at === start || lastLineStart(head.subarray(line - 1, line)) === 1 ? at - line : -1;
  };
  let indent: number | undefined;
  for (let node = ROOT; node < Math.min(tree.top, MAX_INDENT_NODES * Field.Size); node += Field.Size) {
    const isRecord = tree.nodes[node + Field.Parent] === parent;
    if (!tree.has(node, Flag.Object)) {
      if (isRecord) return undefined;
      continue;
    }
    const column = columnOf(tree.nodes[node + Field.TextStart]);
    if (isRecord) indent ??= column;
    if (indent !== undefined && (indent < 0 || isRecord !== (column === indent))) return undefined;
  }
  // A single line does not show how a second record would be laid out.
  return parent === Node.Document && lineEnd(head, start) >= head.length - 2 ? undefined : indent;
}
