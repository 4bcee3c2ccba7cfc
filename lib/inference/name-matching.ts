/** Finds columns by the names that the fields have in the input: exactly first, then ignoring case and punctuation. */
import type { EtlError } from '../core/errors.js';
import { snakeCase } from './naming.js';
import type { FieldShape } from './shape.js';
import { withoutBrackets } from './shapes/members.js';
import { fieldsAlong, type TableLayout } from './table-layout.js';

/** The names by which a field, or a column that no field fills, may be known. */
export interface FieldNames {
  /** The name of its column in the layout, and in the target. They differ only in a table of the user's. */
  laidOut: string;
  column: string;
  /** The names from the row's field down to this one, as the input or the user writes them, joined with `/`. */
  own: string;
  /** The same without the `@` of an XML attribute. */
  bare: string;
  /** The same in snake case, but without the number that makes a column's name unique. */
  cleaned: string;
}

export interface NamingRules {
  /** Names for the columns of a CSV file without a header. */
  aliases: Map<string, string>;
  isXml: boolean;
}

/** Two things match if these give the same name for them. An empty name matches nothing. */
export type MatchRule<A, B> = [(left: A) => string, (right: B) => string];

/** Pairs each of `left` with at most one of `right`, by the first rule that gives it any. `tie` gets the rivals. */
export function pairUp<A, B>(
  left: A[],
  right: B[],
  rules: MatchRule<A, B>[],
  tie: (left: A[], right: B[]) => EtlError,
): Map<A, B> {
  const pairs = new Map<A, B>();
  for (const [leftName, rightName] of rules) {
    const taken = new Set(pairs.values());
    const free = groupBy(right, (each) => (taken.has(each) ? '' : rightName(each)));
    for (const [name, seekers] of groupBy(left, (each) => (pairs.has(each) ? '' : leftName(each)))) {
      const found = free.get(name);
      if (!found) continue;
      if (seekers.length + found.length > 2) throw tie(seekers, found);
      pairs.set(seekers[0], found[0]);
    }
  }
  return pairs;
}

function groupBy<T>(items: T[], nameOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const name = nameOf(item);
    if (name !== '') groups.set(name, [...(groups.get(name) ?? []), item]);
  }
  return groups;
}

export function exactName(name: string): string {
  return name;
}

export function lowerCase(name: string): string {
  return name.trim().toLowerCase();
}

export function listNames(names: string[]): string {
  return names.map((name) => JSON.stringify(name)).join(' and ');
}

/** `fields` lead from the row's field to the one that is named. */
export function namesOf(fields: FieldShape[], { aliases, isXml }: NamingRules, column = ''): FieldNames {
  const parts = fields.map(({ name, givenName }) => givenName ?? aliases.get(name) ?? withoutBrackets(name));
  if (parts.length === 0) parts.push(column);
  const bare = parts.map((part) => (isXml ? part.replace(/^@/, '') : part));
  return {
    laidOut: column,
    column,
    own: parts.join('/'),
    bare: bare.join('/'),
    cleaned: parts.map(snakeCase).join('__'),
  };
}

export function namesInTable(shape: FieldShape, { path: row, columns }: TableLayout, rules: NamingRules): FieldNames[] {
  return columns.map(({ name, path, companion }) =>
    namesOf(companion ? [] : fieldsAlong(shape, path).slice(row.length + 1), rules, name),
  );
}
