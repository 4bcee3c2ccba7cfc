import { Ascii } from '../core/ascii.js';
import type { Cell } from '../core/copy-text.js';
import { Field, Flag, Node, type RecordTree } from '../core/record-tree.js';
import { compileCleaner } from './clean.js';
import type { Digests } from './digest.js';
import type { Condition, Mapping, ValueMapping } from './mapping.js';
import { entryKey } from './maps.js';
import { allText, asJson, innerXml, ownText, separatedText } from './node-text.js';
import { parsePath, type PathCall, type ReaderName, readerOf } from './path.js';
import { PositionCounter } from './positions.js';
import { proseOf } from './prose.js';
import { Selector } from './selector.js';
import { wrappedValue } from './wrapped-values.js';

/**
 * The mapper's current position, from which values are read. One object serves all the rows, and is updated in place.
 */
export interface Scope {
  readonly tree: RecordTree;
  readonly digests: Digests;
  source: string;
  record: number;
  /**
   * `here` is the node that gives the row, and `index` is its position among its table's nodes under the same parent.
   */
  here: number;
  index: number;
  /** The row's position among all the rows that the record gives its table. */
  row: number;
  rescued: Cell;
  /** The raw text of a bad record that is loaded anyway. Bad values then become NULL. */
  corrupt: Cell;
}

/**
 * Compiles a function that reads and cleans a value. In a JSON column, a structured node gives its JSON unless the
 * mapping sets `content`.
 */
export function compileValue(value: ValueMapping, scope: Scope, forJson = false): () => Cell {
  const read = compileSource(value, scope, forJson);
  const clean = compileCleaner(value.clean);
  return () => clean(read());
}

function compileSource(value: ValueMapping, scope: Scope, forJson: boolean): () => Cell {
  if (value.concat) {
    const parts = value.concat.map((part) => compileValue(part, scope));
    return () =>
      joined(
        parts.map((part) => part()),
        value.separator ?? '',
      );
  }
  if (value.meta === 'file') return () => scope.source;
  if (value.meta === 'index') return () => String(scope.index);
  if (value.meta === 'id') return () => String(scope.row);
  if (value.meta === 'rescued') return () => scope.rescued;
  if (value.meta === 'corrupt') return () => scope.corrupt;
  if (!value.paths) return () => value.constant ?? null;

  const wholeLists = forJson || value.content === 'json' || value.content === 'any';
  const selectors = value.paths.map((path) => new Selector(scope.tree, path, wholeLists));
  const isPosition = selectors.length === 1 && selectors[0].reader?.name === 'position' && value.join === undefined;
  if (isPosition) return compilePosition(selectors[0], scope);
  const read = nodeReader(value, scope, forJson);
  return () => {
    for (const selector of selectors) {
      const count = selector.select(scope.here, scope.record, value.join === undefined ? 1 : undefined);
      if (count === 0) continue;
      if (value.join === undefined) return read(selector.found[0], selector);
      return joined(
        selector.found.slice(0, count).map((node) => read(node, selector)),
        value.join,
      );
    }
    return null;
  };
}

/** One counter serves all the rows of a record. */
function compilePosition(selector: Selector, scope: Scope): () => Cell {
  const counter = new PositionCounter(scope.tree, Number(selector.reader!.args.join()));
  return () => {
    if (scope.row === 0) counter.reset();
    return counter.positionOf(selector.first(scope.here, scope.record))?.toString() ?? null;
  };
}

/**
 * Compiles a function that gives the cleaned values of all matches, without NULLs, from the first path that gives any.
 */
export function compileItems(value: ValueMapping, scope: Scope): () => string[] {
  if (!value.paths || value.join !== undefined) {
    const single = compileValue(value, scope);
    return () => [single()].filter((item) => item !== null);
  }
  const selectors = value.paths.map((path) => new Selector(scope.tree, path));
  const read = nodeReader(value, scope, false);
  const clean = compileCleaner(value.clean);
  return () => {
    const items: string[] = [];
    for (let path = 0; path < selectors.length && items.length === 0; path++) {
      const selector = selectors[path];
      const count = selector.select(scope.here, scope.record);
      for (let found = 0; found < count; found++) {
        const item = clean(read(selector.found[found], selector));
        if (item !== null) items.push(item);
      }
    }
    // An empty list is cleaned as NULL, so that a `default` step applies.
    return items.length > 0 ? items : [clean(null)].filter((item) => item !== null);
  };
}

function nodeReader(value: ValueMapping, scope: Scope, forJson: boolean): (node: number, selector: Selector) => Cell {
  const { tree } = scope;
  return (node, selector) => {
    if (selector.reader) return readWith(selector.reader, scope, node);
    if (tree.has(node, Flag.Null)) return null;
    if (value.content === 'xml') return innerXml(tree, node);
    const structured = forJson && !value.content && tree.has(node, Flag.Branch | Flag.String);
    if (value.content === 'any' && tree.has(node, Flag.Branch)) return asJson(tree, node);
    if (structured || value.content === 'json') return asJson(tree, node);
    return value.separator === undefined ? allText(tree, node) : separatedText(tree, node, value.separator);
  };
}

function readWith(call: PathCall<ReaderName>, { tree, digests }: Scope, node: number): Cell {
  const { name, args } = call;
  if (name === 'digest') return digests.of(call)!.text(node);
  if (name === 'position') return new PositionCounter(tree, Number(args.join())).positionOf(node)?.toString() ?? null;
  if (name === 'key') return entryKey(tree, node, args[0]) ?? null;
  if (tree.has(node, Flag.Null)) return null;
  switch (name) {
    case 'text':
      return textBesideChildren(tree, node);
    case 'value': {
      const wrapped = wrappedValue(tree, node);
      return wrapped ? wrapped.text : textBesideChildren(tree, node);
    }
    case 'prose':
      return proseOf(tree, node);
    case 'markup':
      return tree.has(node, Flag.Branch) ? innerXml(tree, node) : null;
  }
}

/** White space that only indents a node's children gives NULL. */
function textBesideChildren(tree: RecordTree, node: number): Cell {
  const text = ownText(tree, node);
  return tree.has(node, Flag.Branch) && text.trim() === '' ? null : text;
}

function joined(parts: Cell[], separator: string): Cell {
  const present = parts.filter((part) => part !== null);
  return present.length > 0 ? present.join(separator) : null;
}

/** The value's path, if the value is simply what one of `readers` gives for the first node at a single path. */
export function plainPath(
  { paths, content, join, separator }: ValueMapping,
  readers: ReaderName[],
): string | undefined {
  if (paths?.length !== 1 || (content ?? 'text') !== 'text' || (join ?? separator) !== undefined) return undefined;
  return readers.includes(readerNameOf(paths[0])) ? paths[0] : undefined;
}

function readerNameOf(path: string): ReaderName {
  return readerOf(parsePath(path))?.name ?? 'text';
}

export function compileConditions(conditions: Condition[], scope: Scope): (() => boolean) | undefined {
  const tests = conditions.map((condition) => compileCondition(condition, scope));
  return tests.length <= 1 ? tests[0] : () => tests.every((test) => test());
}

function compileCondition(condition: Condition, scope: Scope): () => boolean {
  const { value, present, oneOf, matches, min, max, not = false } = condition;
  const read = compileValue(value, scope);
  const pattern = matches === undefined ? undefined : new RegExp(matches);
  const allowed = oneOf && new Set(oneOf);
  // Keys that differ only in white space are different keys.
  const isKey = value.paths?.every((path) => readerNameOf(path) === 'key');
  const holds = (): boolean => {
    const text = (isKey ? read() : read()?.trim()) ?? '';
    const number = /^[+-]?\.?\d[\d.eE+-]*$/.test(text) ? Number(text) : NaN;
    if (present !== undefined && present !== (text !== '')) return false;
    if ((allowed && !allowed.has(text)) || (pattern && !pattern.test(text))) return false;
    return (min === undefined || number >= min) && (max === undefined || number <= max);
  };

  const path = value.clean.length === 0 ? plainPath(value, ['text', 'prose', 'digest']) : undefined;
  const onlyPresence = present && !not && [oneOf, matches, min, max].every((test) => test === undefined);
  if (path === undefined || !onlyPresence) return () => holds() !== not;
  const selector = new Selector(scope.tree, path);
  const digest = scope.digests.of(selector.reader);
  if (digest) return () => digest.exists(selector.first(scope.here, scope.record));
  return () => startsWithVisibleAscii(scope.tree, selector.first(scope.here, scope.record)) || holds();
}

/** The fast path for the commonest filter, that a value is present. It creates no string. False means "not sure". */
function startsWithVisibleAscii({ nodes, text }: RecordTree, node: number): boolean {
  if (node === Node.None || (nodes[node + Field.Flags] & Flag.Null) !== 0) return false;
  const start = nodes[node + Field.TextStart];
  return start < nodes[node + Field.TextEnd] && text.bytes[start] > Ascii.Space && text.bytes[start] < 0x7f;
}

/**
 * Every value in a mapping, including the parts of each `concat`, with the `each` path that the value is read under.
 */
export function valuesOf(mapping: Mapping): { value: ValueMapping; each?: string }[] {
  const withParts = (value?: ValueMapping): ValueMapping[] =>
    value ? [value, ...(value.concat ?? []).flatMap(withParts)] : [];
  const sections = [{ each: undefined, where: mapping.where, columns: [] }, ...mapping.tables];
  return sections.flatMap(({ each, where, columns }) =>
    [...where, ...columns].flatMap((user) => withParts(user.value)).map((value) => ({ value, each })),
  );
}
