import { sha256 } from '../core/digest.js';

export function quoteStandard(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** A string as an SQL literal for DuckDB. */
export function quoteText(text: string): string {
  const quoted = `'${text.replaceAll("'", "''")}'`;
  return text.includes('\0') ? `(${quoted.replaceAll('\0', "' || chr(0) || '")})` : quoted;
}

/** A name for an index, a constraint or a helper table. It fits every database, and is the same on every run. */
export function derivedName(prefix: string, ...parts: string[]): string {
  const readable = parts.join('_').replace(/\W+/g, '_').slice(0, 36);
  return `${prefix}_${readable}_${sha256(JSON.stringify(parts)).slice(0, 8)}`;
}
