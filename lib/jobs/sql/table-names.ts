import { quoteStandard } from '../../db/quote.js';
import { is, isGroup, isIdentifier, regroup, spelling, synthetic, type Token } from './tokens.js';

/** A table reference: `orders`, `sales.orders`, `'orders.csv'` or ``parquet.`lake/orders` ``. */
export interface TableName {
  parts: string[];
  kind: 'bare' | 'quoted' | 'string';
}

/** Returns the table's name in DuckDB, or undefined to leave the reference unchanged. */
export type FindTable = (name: TableName) => Promise<string | undefined>;

const AFTER_FROM = 'select where group having order limit union except intersect minus qualify window view'.split(' ');
const AFTER_TABLE = [
  ...AFTER_FROM,
  ...'on using join inner left right full cross natural semi anti asof positional lateral offset'.split(' '),
  ...'tablesample pivot unpivot sort cluster'.split(' '),
];
const BEFORE_TABLE = ['table', 'describe', 'desc', 'summarize', 'pivot', 'unpivot'];

/** Replaces each table reference with what `find` returns, except names that a WITH clause in scope defines. */
export async function replaceTables(
  tokens: Token[],
  find: FindTable,
  cteNames: readonly string[] = [],
  inFrom = false,
): Promise<Token[]> {
  const result: Token[] = [];
  // The FROM in EXTRACT(year FROM day) begins no clause.
  const isQuery = is(tokens[0], 'from') || tokens.some((token) => is(token, 'select', 'with'));
  let inValues = false;
  for (let at = 0; at < tokens.length; at++) {
    const previous = tokens[at - 1];
    const token = tokens[at];
    const opensFrom = isQuery && is(previous, 'from') && !is(tokens[at - 2], 'distinct');
    inFrom = opensFrom || (inFrom && (is(previous, '.') || !is(token, ...AFTER_FROM)));
    inValues = is(token, 'values') || (inValues && (isGroup(token) || is(token, ',')));
    const isDescribed = at === 1 && is(previous, ...BEFORE_TABLE) && !is(token, 'select', 'from', 'table');
    const isTable = opensFrom || isDescribed || (inFrom && (at === 0 || is(previous, 'join', ',')));

    if (token.kind === 'group') {
      const cteName = cteNameBefore(tokens, at);
      const isRecursive = cteName !== undefined && is(tokens[1], 'recursive');
      const inner = isRecursive ? [...cteNames, cteName] : cteNames;
      result.push(regroup(token, await replaceTables(token.items, find, inner, isTable && !inValues)));
      if (cteName !== undefined) cteNames = [...cteNames, cteName];
      continue;
    }
    let end = at + 1;
    while (is(tokens[end], '.') && isIdentifier(tokens[end + 1])) end += 2;
    const name = isTable && !isGroup(tokens[end]) ? tableName(tokens.slice(at, end)) : undefined;
    const found = name && !cteNames.includes(name.parts.join('.').toLowerCase()) ? await find(name) : undefined;
    if (!found) result.push(token);
    else {
      const isAliased = isDescribed || (isIdentifier(tokens[end]) && !is(tokens[end], ...AFTER_TABLE));
      result.push(synthetic(isAliased ? found : `${found} AS ${quoteStandard(aliasOf(name!))}`));
      at = end - 1;
    }
  }
  return result;
}

function tableName(tokens: Token[]): TableName | undefined {
  const last = tokens.at(-1)!;
  if (last.kind === 'string') return { parts: [last.value], kind: 'string' };
  if (!isIdentifier(tokens[0]) || is(tokens[0], 'lateral', 'select', 'from', 'with')) return undefined;
  return { parts: tokens.filter(isIdentifier).map(spelling), kind: last.kind === 'name' ? 'quoted' : 'bare' };
}

/** The default alias of a table. As in DuckDB, a file's alias is its name without folders and extensions. */
function aliasOf({ parts, kind }: TableName): string {
  const last = parts.at(-1)!;
  if (kind !== 'string') return last;
  return /([^/.]+)[^/]*\/?$/.exec(last)?.[1] ?? last;
}

/**
 * The common table expression (CTE) that the group at `at` defines: `name [(columns)] AS [NOT] [MATERIALIZED] (query)`.
 */
function cteNameBefore(tokens: Token[], at: number): string | undefined {
  while (is(tokens[at - 1], 'materialized', 'not')) at--;
  const name = isGroup(tokens[at - 2]) ? at - 3 : at - 2;
  const isDefinition =
    is(tokens[at - 1], 'as') && isIdentifier(tokens[name]) && is(tokens[name - 1], 'with', 'recursive', ',');
  return isDefinition && is(tokens[0], 'with') ? tokens[name].value.toLowerCase() : undefined;
}
