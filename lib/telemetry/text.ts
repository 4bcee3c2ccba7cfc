/** Formats text for people: safe lines, sizes, durations and tables. */
import { createRequire } from 'node:module';
import type * as StringWidth from 'string-width';
import { redact } from '../core/secrets.js';

// eslint-disable-next-line no-control-regex
const UNPRINTABLE = /[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;

/** One line that is safe to show: data cannot move the cursor or reorder the text, and no URL shows its password. */
export function printable(text: string): string {
  return escapeControls(redact(text));
}

function escapeControls(text: string): string {
  return text.replace(UNPRINTABLE, (found) => `\\u{${found.charCodeAt(0).toString(16)}}`);
}

/** A line of JSON that is safe on a terminal too. */
export function jsonLine(value: object): string {
  return `${safeJson(JSON.stringify(value))}\n`;
}

export function safeJson(json: string): string {
  const escape = (found: string): string => `\\u${found.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return json.replace(UNPRINTABLE, escape);
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${(bytes / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${['B', 'kB', 'MB', 'GB', 'TB'][power]}`;
}

export function formatDuration(seconds: number): string {
  if (seconds < 60) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  const minutes = Math.floor(seconds / 60);
  return minutes < 60
    ? `${minutes} min ${Math.floor(seconds % 60)} s`
    : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/**
 * Lines with aligned columns. A column whose cells below the first are all numbers is aligned right.
 * Cells are data: their control characters are escaped, and nothing in them is masked or trimmed.
 */
export function formatTable(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map(escapeControls).map((text) => ({ text, width: displayWidth(text) })));
  const columns = (cells[0] ?? []).map((_, column) => ({
    width: Math.max(...cells.map((row) => row[column].width)),
    numeric: cells.slice(1).every((row) => /^[\d,.]+$/.test(row[column].text)),
  }));
  const align = ({ text, width }: { text: string; width: number }, column: number, row: unknown[]): string => {
    const padding = ' '.repeat(columns[column].width - width);
    if (columns[column].numeric) return padding + text;
    return column === row.length - 1 ? text : text + padding;
  };
  const filled = (row: (typeof cells)[number]): typeof row => row.slice(0, row.findLastIndex(({ text }) => text) + 1);
  return cells.map((row) => filled(row).map(align).join('  '));
}

let stringWidth: typeof StringWidth | undefined;

/**
 * How many columns of a terminal a string fills. string-width takes over 20 ms to load, so it is loaded only for text
 * outside ASCII. scripts/bundle.js builds the copy that `require` can load, at a path that is the same from
 * `dist/telemetry/` and from `dist/bundle/`.
 */
function displayWidth(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  stringWidth ??= createRequire(import.meta.url)('../bundle/string-width.js') as typeof StringWidth;
  return stringWidth.default(text);
}
