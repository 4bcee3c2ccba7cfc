/** What a load says about --tidy. */

export function keepsLayout(table: string): string {
  const wayOut = 'For tidy tables, give a new name with --table, or another target with --to.';
  return `${table} was made without --tidy, and keeps its layout. ${wayOut}`;
}
