/** In a row, a list is a JSON array of texts, each as the cast of its type gives it. */
import type { Cell } from './copy-text.js';
import type { ColumnType } from './schema.js';

const BARE_IN_JSON: ColumnType[] = ['boolean', 'integer', 'bigint', 'decimal', 'float'];

/** Reads a JSON array. Numbers and booleans become texts, digit for digit. */
export function parseList(json: string): Cell[] {
  const items = JSON.parse(json) as unknown[];
  if (items.every((item) => typeof item === 'string')) return items;
  const tokens = json.match(/"(?:[^"\\]|\\.)*"|[^\s,[\]]+/g)!;
  return tokens.map((token) => (token === 'null' || token.startsWith('"') ? (JSON.parse(token) as Cell) : token));
}

/** The list as its reader expects JSON to be: with numbers as numbers. */
export function typedJson(items: Cell[], type: ColumnType): string {
  if (!BARE_IN_JSON.includes(type)) return JSON.stringify(items);
  return `[${items.map((item) => (item !== null && type === 'boolean' ? String(item === '1') : String(item))).join(',')}]`;
}
