/** What a load says about --tidy. */
import { isShortened } from '../naming.js';

export function keepsLayout(table: string): string {
  const wayOut = 'For tidy tables, give a new name with --table, or another target with --to.';
  return `${table} was made without --tidy, and keeps its layout. ${wayOut}`;
}

/** A line about the names among these that have a hash, if any has. */
export function longNamesIn(names: string[]): string | undefined {
  const example = names.find(isShortened);
  return example && `Long names are cut around a hash, as in ${example}. With --tidy, new tables get short names.`;
}
