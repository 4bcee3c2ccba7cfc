/**
 * Stores etl-stream's own strings, such as paths, reasons and JSON, in a database whose encoding lacks some characters.
 * Such characters are written as `\uXXXX`, which keeps the meaning of JSON. Users' values are never escaped: they are
 * stored or rejected.
 */
import type { Connection } from './connection.js';

export function escapeText({ canStore }: Connection, text: string): string {
  if (!canStore) return text;
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return text.replace(/[\x80-\uffff]/g, (unit) => (canStore(unit) ? unit : escape(unit)));
}

export function unescapeText({ canStore }: Connection, text: string): string {
  if (!canStore) return text;
  return text.replace(/\\u([\da-f]{4})/g, (escape, digits: string) => {
    const unit = String.fromCharCode(parseInt(digits, 16));
    return canStore(unit) ? escape : unit;
  });
}
