/** How lists are written to a stored column. A column that is neither an array nor a set holds them as JSON. */
import type { Cell } from '../../../core/copy-text.js';
import { plainList, typedJson } from '../../../core/lists.js';
import type { ColumnSchema } from '../../../core/schema.js';
import type { Dialect } from '../../../db/dialect.js';
import type { StoredColumn } from '../../../db/stored-table.js';

export interface ListSyntax {
  write(items: Cell[]): string;
  /** If set, a list cell without escapes can be written by putting these two characters around its items. */
  brackets: string | undefined;
}

export function listSyntax({ arrayBrackets }: Dialect, { type }: ColumnSchema, stored: StoredColumn): ListSyntax {
  if (stored.type.kind === 'set') return { write: (items) => items.join(','), brackets: undefined };
  if (!arrayBrackets || stored.type.kind !== 'array') {
    return { write: (items) => typedJson(items, type), brackets: type === 'text' ? '[]' : undefined };
  }
  const quote = (item: Cell): string => (item === null ? 'NULL' : `"${item.replace(/["\\]/g, '\\$&')}"`);
  const escaped = (items: Cell[]): string => arrayBrackets[0] + items.map(quote).join(',') + arrayBrackets[1];
  return { write: (items) => plainList(items, arrayBrackets) ?? escaped(items), brackets: arrayBrackets };
}
