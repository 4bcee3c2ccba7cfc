import { Ascii, skipSpace } from '../../core/ascii.js';
import { EtlError, quoteValue } from '../../core/errors.js';
import { DEFAULT_LIMITS } from '../../core/limits.js';
import { Names } from '../../core/names.js';
import { Field, Flag, Node, RecordTree } from '../../core/record-tree.js';
import { type Detected, type FormatHints, tokenizerOf } from '../hints.js';
import { lastLineStart, lineEnd, skipBlanks, skipByteOrderMarks } from '../lines.js';
import { isCommentLine, isOpener } from './extent.js';
import { childPath, type JsonOptions } from './json-reader.js';
import { JsonScan, JsonScanner } from './scanner.js';

const ROOT: number = Field.Size;
const SAMPLE_BYTES = 64 * 1024;
const MAX_NODES = 400_000;
/** The keys under which an array is taken for the records even when it is empty or has no objects. */
const USUAL_KEYS = /(^|\/)(data|items|results|records|rows|features|entries|hits|value)$/i;

/** As much of the first top-level value as can be read. */
interface FirstValue {
  tree: RecordTree;
  start: number;
  stop: number;
  whole: boolean;
  /** It goes on past what was scanned. */
  cut: boolean;
}

interface ArrayCandidate {
  path: string;
  node: number;
  size: number;
}

export function looksLikeJson(head: Buffer): boolean {
  const text = head.toString('utf8', contentStart(head), SAMPLE_BYTES);
  if (/^(\[\s*)*\{\s*(["'}]|\w+\s*:|$)/.test(text) || shareOfObjectLines(head) >= 0.5) return true;
  if (!text.startsWith('[')) return false;
  // A log line may start with a bracket too.
  const { stop, whole, cut } = scanFirst(head);
  return whole
    ? /^[ \t]*,?[ \t]*($|[\r\n]|\[[[{"])/.test(head.toString('latin1', stop, stop + 80))
    : cut || /^\[\s*([[{"\n]|-?[\d.]+\s*,)/.test(text);
}

export function detectJson(head: Buffer, complete: boolean, hints: FormatHints): Detected<JsonOptions> {
  const first = scanFirst(head);
  const { tree, start } = first;
  const record = hints.record ?? [];
  const isTopLevel = record.some((selector) => /^[./$]$/.test(selector));
  const arrays = tree.top > ROOT ? arraysIn(tree, ROOT, '', record.length > 0) : [];
  const isAlone = first.whole ? contentStart(head, first.stop) === head.length : !hasSeveralValues(head);

  // A file of JSON Lines that happens to have one line is no wrapper around its first array.
  const isOneLine = /\.(jsonl|ndjson)(\.\w+)?$/i.test(hints.fileName ?? '') && isLines(head, first);

  let layout = hints.jsonLayout;
  let chosen: ArrayCandidate[] = [];
  if (record.length > 0 && !isTopLevel) {
    layout = 'array';
    chosen = record.map((selector) => resolve(selector, arrays, complete && first.whole && isAlone));
  } else if (head[start] === Ascii.OpenBracket) {
    const holdsObjects = tree.top > 2 * ROOT && tree.has(2 * ROOT, Flag.Object);
    if (isAlone || holdsObjects || first.stop === start + 2) layout ??= isTopLevel ? undefined : 'array';
  } else if (layout === 'array' || (!layout && !isTopLevel && !isOneLine && isAlone && (complete || !first.whole))) {
    chosen = chooseArray(first, arrays);
    if (chosen.length > 0) layout = 'array';
  }
  layout ??= isLines(head, first) ? 'lines' : 'values';

  const records = chosen.map(({ path }) => path);
  const format: JsonOptions = { name: 'json', records, layout, tokenizer: tokenizerOf(hints) };
  const indent = indentOf(head, first, layout === 'array' ? (chosen[0]?.node ?? ROOT) : Node.Document);
  if (indent !== undefined && layout !== 'lines') format.indent = indent;
  const descriptions = {
    lines: 'JSON Lines',
    values: isAlone && complete ? 'JSON with one record' : 'JSON with one value after another',
    array: `JSON with the records in ${records.length > 0 ? records.map(quoteValue).join(' and ') : 'an array'}`,
  };
  const hasRecord = layout === 'array' && tree.top > 2 * ROOT && records.every((path) => USUAL_KEYS.test(path));
  const isOpenEnded = first.cut ? !hasRecord : first.stop === head.length;
  return {
    format,
    description: descriptions[layout],
    tentative: !complete && head.length < SAMPLE_BYTES && isOpenEnded,
  };
}

function contentStart(head: Buffer, from = 0): number {
  let start = skipSpace(head, skipByteOrderMarks(head, from));
  while (isCommentLine(head, start)) start = skipSpace(head, lineEnd(head, start));
  return head[start] === 0x1e ? start + 1 : start;
}

function scanFirst(head: Buffer): FirstValue {
  const tree = new RecordTree(new Names(false));
  const scanner = new JsonScanner(tree, DEFAULT_LIMITS.depth);
  const start = contentStart(head);
  tree.load(head);
  // The items of a top-level array are alike, so the first of them tell enough.
  const outcome = scanner.scan(start, head[start] === Ascii.OpenBracket ? MAX_NODES / 20 : MAX_NODES);
  const whole = outcome === JsonScan.Whole;
  for (let node = whole ? Node.Document : scanner.open; node !== Node.None; node = tree.nodes[node + Field.Parent]) {
    tree.close(node);
  }
  const isAtEnd = /^(\\u?\w{0,3}|[a-z]{0,4})$/.test(head.toString('latin1', scanner.stop, scanner.stop + 6));
  return { tree, start, stop: scanner.stop, whole, cut: !whole && (outcome === JsonScan.TooManyNodes || isAtEnd) };
}

/** The share of the first lines that each look like one whole object. */
function shareOfObjectLines(head: Buffer): number {
  const lines = head.toString('latin1', contentStart(head), SAMPLE_BYTES).match(/[^\r\n]+/g) ?? [];
  return lines.filter((line) => /^\{\s*".*\}\s*$/.test(line)).length / Math.max(lines.length, 1);
}

/** Whether other top-level values follow a first one that is broken. */
function hasSeveralValues(head: Buffer): boolean {
  const text = head.toString('latin1', contentStart(head), SAMPLE_BYTES).trimEnd();
  if (/^\[\s*(\{|$)/.test(text)) return false;
  return /\}\s*[\r\n]\{|\][\r\n]+\[/.test(text) || (/[\r\n]/.test(text) && shareOfObjectLines(head) >= 0.5);
}

function isLines(head: Buffer, { start, stop, whole }: FirstValue): boolean {
  const end = lineEnd(head, start);
  if (!isOpener(head[start]) && shareOfObjectLines(head) > 0) return true;
  if (!whole)
    return (
      end < head.length && (shareOfObjectLines(head) >= 0.3 || !/^[{[]\s*$/.test(head.toString('latin1', start, end)))
    );
  const next = skipBlanks(head, stop);
  const isShared = next < end && (isOpener(head[next]) || !isOpener(head[start]) || isOpener(head[next + 1]));
  return stop <= end && !isShared && end < head.length;
}

/** The arrays under keys. Those inside other arrays count only if `deep`, and only for the first item. */
function arraysIn(tree: RecordTree, node: number, path: string, deep: boolean): ArrayCandidate[] {
  if (tree.has(node, Flag.Object)) {
    return tree.children(node).flatMap((child) => arraysIn(tree, child, childPath(path, tree.nameOf(child)), deep));
  }
  if (!tree.has(node, Flag.List)) return [];
  const size = (tree.nodes[node + Field.End] - node) / Field.Size - 1;
  const inner = deep && size > 0 ? arraysIn(tree, node + Field.Size, path, deep) : [];
  return path === '' ? inner : [{ path, node, size }, ...inner];
}

/** The array that the first object is a wrapper for, unless that object is better taken as one record. */
function chooseArray({ tree, whole, cut }: FirstValue, arrays: ArrayCandidate[]): ArrayCandidate[] {
  const largest = (among: ArrayCandidate[]): ArrayCandidate[] => among.toSorted((a, b) => b.size - a.size).slice(0, 1);
  const dominant = largest(arrays).filter(({ size }) => size > tree.top / Field.Size / 2);
  if (cut && dominant.length > 0) return dominant;
  if (tree.top === ROOT) return [];
  const members = tree.children(ROOT);
  const isSmall = tree.top / Field.Size < 10_000;
  if (whole && isSmall && members.some((member) => /^_?id$/i.test(tree.nameOf(member)))) return [];

  const tables = arrays.filter(({ node, size }) => size > 0 && tree.has(node + Field.Size, Flag.Branch));
  const total = tables.reduce((sum, { size }) => sum + size, 0);
  const all = tree.top / Field.Size;
  const main = largest(tables).filter(({ size, path }) =>
    USUAL_KEYS.test(path) ? size >= total / 2 : size >= 0.9 * total && (!whole || size >= all / 4),
  );
  return tables.length > 0 ? main : largest(arrays.filter(({ path }) => USUAL_KEYS.test(path)));
}

/** Takes `items`, `data/items`, `data.items` or `$.data.items[*]`. A path need only be the end of the whole one. */
function resolve(selector: string, arrays: ArrayCandidate[], seenAll: boolean): ArrayCandidate {
  const plain = selector.replace(/^\$?[./]|\[\*?\]/g, '');
  const spellings = [plain, plain.replaceAll('.', '/')];
  const found =
    arrays.find(({ path }) => spellings.includes(path)) ??
    arrays.find(({ path }) => spellings.some((spelling) => path.endsWith(`/${spelling}`)));
  if (found || !seenAll) return found ?? { path: plain.includes('/') ? plain : spellings[1], node: Node.None, size: 0 };
  const listed = arrays.slice(0, 8).map(({ path }) => quoteValue(path));
  throw new EtlError('ETL_NO_RECORDS', `the JSON has no array at ${quoteValue(selector)}.`, {
    hint: listed.length > 0 ? `It has these: ${listed.join(', ')}. Name one with --record.` : 'Leave out --record.',
  });
}

/** The column at which the records under `parent` begin their lines, provided that no inner object begins one there. */
function indentOf(head: Buffer, { tree, start }: FirstValue, parent: number): number | undefined {
  const columnOf = (at: number): number => {
    let line = at;
    while (head[line - 1] === Ascii.Space || head[line - 1] === Ascii.Tab) line--;
    return at === start || lastLineStart(head.subarray(line - 1, line)) === 1 ? at - line : -1;
  };
  let indent: number | undefined;
  for (let node = ROOT; node < Math.min(tree.top, 5000 * Field.Size); node += Field.Size) {
    const isRecord = tree.nodes[node + Field.Parent] === parent;
    if (!tree.has(node, Flag.Object)) {
      if (isRecord) return undefined;
      continue;
    }
    const column = columnOf(tree.nodes[node + Field.TextStart]);
    if (isRecord) indent ??= column;
    if (indent !== undefined && (indent < 0 || isRecord !== (column === indent))) return undefined;
  }
  // A lone line says nothing of how a second record would be laid out.
  return parent === Node.Document && lineEnd(head, start) >= head.length - 2 ? undefined : indent;
}
