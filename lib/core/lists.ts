/** In a row, a list is a JSON array of texts, each as the cast of its type gives it. */
import type { Cell } from './copy-text.js';
import type { ColumnType } from './schema.js';

const UNQUOTED_TYPES: ColumnType[] = ['boolean', 'integer', 'bigint', 'decimal', 'float'];

/** No notation for lists escapes anything in such an item. */
const NEEDS_NO_ESCAPE = /^[ !#-[\]-\ud7ff\ue000-\uffff]*$/;

/** The items in double quotes between the brackets, unless one needs an escape. It is much faster than JSON. */
export function plainList(items: Cell[], brackets: string): string | undefined {
  if (items.length === 0) return brackets;
  for (const item of items) if (item === null || !NEEDS_NO_ESCAPE.test(item)) return undefined;
  return `${brackets[0]}"${items.join('","')}"${brackets[1]}`;
}

export function formatList(items: Cell[]): string {
  return plainList(items, '[]') ?? JSON.stringify(items);
}

/** Reads a JSON array. Numbers and booleans become texts, digit for digit. */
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

/** The list as its reader expects JSON to be: with numbers as numbers. */
export function typedJson(items: Cell[], type: ColumnType): string {
  if (!UNQUOTED_TYPES.includes(type)) return formatList(items);
  return `[${items.map((item) => (item !== null && type === 'boolean' ? String(item === '1') : String(item))).join(',')}]`;
}
