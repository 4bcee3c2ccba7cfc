/** In a row, a list is a JSON array of strings. Each string is the result of the cast to the list's type. */
import type { Cell } from './copy-text.js';
import type { ColumnType } from './schema.js';

const UNQUOTED_TYPES: ColumnType[] = ['boolean', 'integer', 'bigint', 'decimal', 'float'];

/** Matches an item that needs no escaping in any list syntax. */
const NEEDS_NO_ESCAPE = /^[ !#-[\]-\ud7ff\ue000-\uffff]*$/;

/**
 * Joins the items, each in double quotes, between the two characters of `brackets`. Returns undefined if an item is
 * NULL or needs escaping. This is much faster than `JSON.stringify`.
 */
export function plainList(items: Cell[], brackets: string): string | undefined {
  if (items.length === 0) return brackets;
  for (const item of items) if (item === null || !NEEDS_NO_ESCAPE.test(item)) return undefined;
  return `${brackets[0]}"${items.join('","')}"${brackets[1]}`;
}

/** Whether the text is a whole list as a database writes it, such as `{a,b}` or `[a, b]`. */
export function isListLiteral(text: string): boolean {
  return /^\s*(\{.*\}|\[.*\])\s*$/s.test(text);
}

export function formatList(items: Cell[]): string {
  return plainList(items, '[]') ?? JSON.stringify(items);
}

/** Parses a JSON array. Numbers and booleans become strings, exactly as they are written. */
export function parseList(json: string): Cell[] {
  if (json.startsWith('["') && json.endsWith('"]') && !json.includes('\\')) {
    const pieces = json.slice(2, -2).split('","');
    if (!pieces.some((piece) => piece.includes('"'))) return pieces;
  }
  const items = JSON.parse(json) as unknown[];
  if (items.every((item) => typeof item === 'string')) return items;
  const tokens = json.match(/"(?:[^"\\]|\\.)*"|[^\s,[\]]+/g)!;
  return tokens.map((token) => (token === 'null' || token.startsWith('"') ? (JSON.parse(token) as Cell) : token));
}

/** The list as JSON for output, in which numbers and booleans are not quoted. */
export function typedJson(items: Cell[], type: ColumnType): string {
  if (!UNQUOTED_TYPES.includes(type)) return formatList(items);
  return `[${items.map((item) => (item !== null && type === 'boolean' ? String(item === '1') : String(item))).join(',')}]`;
}
