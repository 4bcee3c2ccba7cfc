import { Ascii, skipSpace } from '../../core/ascii.js';
import { MEGABYTE } from '../../core/limits.js';
import { Field, Flag } from '../../core/record-tree.js';
import { contentStart, scanFirst } from '../../formats/json/detect-json.js';
import { childPath, type JsonOptions } from '../../formats/json/options.js';
import { type Frame, pushFrame, selects } from '../../formats/xml/envelope.js';
import { type ElementOutline, outline } from '../../formats/xml/outline.js';
import type { InputFormat } from '../../sources/input-format.js';

/** What the start of a document shows. A path is the names below the root, joined by `/`, so the root's path is ''. */
export interface DocumentOutline {
  /** The name of the root element. Empty for JSON. */
  root: string;
  /** The paths of the elements or members, the shallowest first. */
  paths: string[];
  /** The paths at which the detected records are. */
  records: string[];
  /** The paths of the elements that are still open at the end of a long sample, and that fill most of it. */
  large: string[];
}

const MAX_PATHS = 300;
const MAX_JSON_NODES = 20_000;
const MIN_LARGE_BYTES = 2 * MEGABYTE;

/** Undefined if the input is not one document after another with the same root, as CSV and JSON Lines are not. */
export function outlineOf(input: InputFormat, name: string): DocumentOutline | undefined {
  if (input.format.name === 'xml') {
    const found = outlineOfXml(input, input.format.records);
    return found && input.format.keyElement ? withKeyedRecords(found, input.format.records) : found;
  }
  return input.format.name === 'json' ? outlineOfJson(input, input.format, name) : undefined;
}

export function isWildcard(selector: string): boolean {
  return selector.endsWith('*');
}

function outlineOfXml({ head, complete }: InputFormat, selectors: string[]): DocumentOutline | undefined {
  const [root] = outline(head, complete).children.values();
  if (!root) return undefined;
  const found: DocumentOutline = { root: root.name, paths: [], records: [], large: [] };
  const named = selectors.filter((selector) => !isWildcard(selector));
  const queue: { element: ElementOutline; parent?: Frame; isInRecord: boolean }[] = [
    { element: root, isInRecord: false },
  ];
  for (const { element, parent, isInRecord } of queue) {
    const { name, children, cutShort, count, bytes } = element;
    const path = element.path.slice(root.path.length + 1);
    const isRecord = !isInRecord && named.some((selector) => selects(selector, name, parent));
    if (found.paths.length < MAX_PATHS) found.paths.push(path);
    if (isRecord) found.records.push(path);
    if (cutShort && !complete && bytes / count >= MIN_LARGE_BYTES) found.large.push(path);
    const frame = pushFrame(parent, name, '');
    for (const child of children.values())
      queue.push({ element: child, parent: frame, isInRecord: isInRecord || isRecord });
  }
  return found;
}

/** An outline has only tags, so the records that a selector finds by a key are added by their path. */
function withKeyedRecords(found: DocumentOutline, selectors: string[]): DocumentOutline {
  const start = `/${found.root}/`;
  const keyed = selectors.filter((selector) => selector.startsWith(start)).map((path) => path.slice(start.length));
  return { ...found, paths: [...keyed, ...found.paths], records: [...new Set([...found.records, ...keyed])] };
}

function outlineOfJson(
  { head, complete }: InputFormat,
  format: JsonOptions,
  name: string,
): DocumentOutline | undefined {
  const isLines = format.layout === 'lines';
  if (
    head[contentStart(head)] !== Ascii.OpenBrace ||
    (isLines && (!complete || /\.(jsonl|ndjson)(\.\w+)?$/i.test(name)))
  )
    return undefined;

  const { tree, stop, whole: isWhole } = scanFirst(head, MAX_JSON_NODES);
  // A file with one object on one line is a document too.
  if (isLines && isWhole && skipSpace(head, stop) < head.length) return undefined;

  const queue = [{ node: Field.Size as number, path: '' }];
  for (const { node, path } of queue) {
    if (!tree.has(node, Flag.Object) || queue.length >= MAX_PATHS) continue;
    for (const child of tree.children(node)) queue.push({ node: child, path: childPath(path, tree.nameOf(child)) });
  }
  const paths = queue.slice(0, MAX_PATHS).map(({ path }) => path);
  const records = format.records.length > 0 ? format.records : [''];
  return { root: '', paths, records, large: complete || isWhole ? [] : [''] };
}
