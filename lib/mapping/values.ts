import { Ascii } from '../core/ascii.js';
import type { Cell } from '../core/copy-text.js';
import { Field, Flag, Node, type RecordTree } from '../core/record-tree.js';
import { compileCleaner } from './clean.js';
import type { Condition, Mapping, ValueMapping } from './mapping.js';
import { allText, asJson, innerXml, ownText, separatedText } from './node-text.js';
import { Selector } from './selector.js';

/** What a value is read from. One object serves all the rows, and changes as the mapper goes. */
export interface Scope {
  readonly tree: RecordTree;
  source: string;
  record: number;
  /** The node that gives the row, and its place among the nodes of its table under one parent. */
  here: number;
  index: number;
  /** The row's place among all the rows of its table in the record. */
  row: number;
  rescued: Cell;
  /** The raw text of the record, when it is kept in spite of a fault. Bad values then become NULL. */
  corrupt: Cell;
}

/** The cleaned value. In a JSON column, a node with structure gives its JSON unless the mapping says otherwise. */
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

  const selectors = value.paths.map((path) => new Selector(scope.tree, path, forJson || value.content === 'json'));
  const read = nodeReader(value, scope.tree, forJson);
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

/** The cleaned values of all the matches, without NULLs. The first path that gives any is taken. */
export function compileItems(value: ValueMapping, scope: Scope): () => string[] {
  if (!value.paths || value.join !== undefined) {
    const single = compileValue(value, scope);
    return () => [single()].filter((item) => item !== null);
  }
  const selectors = value.paths.map((path) => new Selector(scope.tree, path));
  const read = nodeReader(value, scope.tree, false);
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
    // So that a default applies.
    return items.length > 0 ? items : [clean(null)].filter((item) => item !== null);
  };
}

function nodeReader(
  value: ValueMapping,
  tree: RecordTree,
  forJson: boolean,
): (node: number, selector: Selector) => Cell {
  return (node, selector) => {
    if (tree.has(node, Flag.Null)) return null;
    if (selector.ownText) return textBesideChildren(tree, node);
    if (value.content === 'xml') return innerXml(tree, node);
    const structured = forJson && !value.content && tree.has(node, Flag.Branch | Flag.String);
    if (structured || value.content === 'json') return asJson(tree, node);
    return value.separator === undefined ? allText(tree, node) : separatedText(tree, node, value.separator);
  };
}

/** The white space that only indents a node's children is no value. */
function textBesideChildren(tree: RecordTree, node: number): Cell {
  const text = ownText(tree, node);
  return tree.has(node, Flag.Branch) && text.trim() === '' ? null : text;
}

function joined(parts: Cell[], separator: string): Cell {
  const present = parts.filter((part) => part !== null);
  return present.length > 0 ? present.join(separator) : null;
}

/** The one path of a value that is the text of a single node. */
export function plainPath({ paths, content, join, separator }: ValueMapping): string | undefined {
  return paths?.length === 1 && (content ?? 'text') === 'text' && (join ?? separator) === undefined
    ? paths[0]
    : undefined;
}

export function compileConditions(conditions: Condition[], scope: Scope): (() => boolean) | undefined {
  const tests = conditions.map((condition) => compileCondition(condition, scope));
  return tests.length <= 1 ? tests[0] : () => tests.every((test) => test());
}

function compileCondition(condition: Condition, scope: Scope): () => boolean {
  const { value, present, oneOf, matches, min, max, not = false } = condition;
  const read = compileValue(value, scope);
  const pattern = matches === undefined ? undefined : new RegExp(matches);
  const holds = (): boolean => {
    const text = read()?.trim() ?? '';
    const number = /^[+-]?\.?\d[\d.eE+-]*$/.test(text) ? Number(text) : NaN;
    if (present !== undefined && present !== (text !== '')) return false;
    if ((oneOf && !oneOf.includes(text)) || (pattern && !pattern.test(text))) return false;
    return (min === undefined || number >= min) && (max === undefined || number <= max);
  };

  const path = value.clean.length === 0 ? plainPath(value) : undefined;
  const onlyPresence = present && !not && [oneOf, matches, min, max].every((test) => test === undefined);
  if (path === undefined || !onlyPresence) return () => holds() !== not;
  const selector = new Selector(scope.tree, path);
  return () => startsWithVisibleAscii(scope.tree, selector.first(scope.here, scope.record)) || holds();
}

/** Settles the commonest filter, that a value is there, without making a string. */
function startsWithVisibleAscii({ nodes, text }: RecordTree, node: number): boolean {
  if (node === Node.None || (nodes[node + Field.Flags] & Flag.Null) !== 0) return false;
  const start = nodes[node + Field.TextStart];
  return start < nodes[node + Field.TextEnd] && text.bytes[start] > Ascii.Space && text.bytes[start] < 0x7f;
}

/** Every value in a mapping, parts included, with the `each` path that it is read under. */
export function valuesOf(mapping: Mapping): { value: ValueMapping; each?: string }[] {
  const withParts = (value?: ValueMapping): ValueMapping[] =>
    value ? [value, ...(value.concat ?? []).flatMap(withParts)] : [];
  const sections = [{ each: undefined, where: mapping.where, columns: [] }, ...mapping.tables];
  return sections.flatMap(({ each, where, columns }) =>
    [...where, ...columns].flatMap((user) => withParts(user.value)).map((value) => ({ value, each })),
  );
}
