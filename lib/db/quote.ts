import { sha256 } from '../core/digest.js';

export function quoteStandard(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** A string as an SQL literal for DuckDB. */
export function quoteText(text: string): string {
  const quoted = `'${text.replaceAll("'", "''")}'`;
  return text.includes('\0') ? `(${quoted.replaceAll('\0', "' || chr(0) || '")})` : quoted;
}

/** The text without what a comment cannot hold everywhere: control characters, and those that MySQL's utf8mb3 lacks. */
export function commentText(text: string): string {
  const escaped = (units: string): string =>
    units.replace(/[^]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
  return text.replace(/[\p{Cc}\p{Cs}\u{10000}-\u{10ffff}]/gu, escaped);
}

/** A name for an index, a constraint or a helper table. It fits every database, and is the same on every run. */
export function derivedName(prefix: string, ...parts: string[]): string {
  const readable = parts.join('_').replace(/\W+/g, '_').slice(0, 36);
  return `${prefix}_${readable}_${sha256(JSON.stringify(parts)).slice(0, 8)}`;
}
