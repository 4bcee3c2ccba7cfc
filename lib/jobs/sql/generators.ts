/** Translates Spark's generator functions, such as `explode`, which turn one row into several. */
import { quoteStandard } from '../../db/quote.js';
import { is, isGroup, isIdentifier, spelling, splitTokens, synthetic, type Token, toSql } from './tokens.js';

const GENERATORS = ['explode', 'explode_outer', 'posexplode', 'posexplode_outer', 'inline', 'inline_outer'];

export function isGenerator(tokens: Token[], at: number): boolean {
  return is(tokens[at], ...GENERATORS) && isGroup(tokens[at + 1]);
}

/** The select-list items that replace a generator call. The tokens are the call, and then its aliases, if any. */
export function generatedColumns([generator, group, ...after]: Token[], outer = false): string {
  const names = after
    .flatMap((token) => (isGroup(token) ? token.items : [token]))
    .filter((token) => !is(token, 'as', ','))
    .map((token) => quoteStandard(spelling(token)));
  const value = toSql(group.items);
  const rows = (list: string, options = ''): string =>
    outer || generator.value.endsWith('_outer')
      ? `unnest(CASE WHEN len(${list}) > 0 THEN ${list} ELSE [NULL] END${options})`
      : `unnest(${list}${options})`;
  if (generator.value.startsWith('inline')) return rows(value, ', max_depth := 2');
  if (generator.value.startsWith('pos')) {
    return `${rows(`range(len(${value}))`)} AS ${names[0] ?? 'pos'}, ${rows(value)} AS ${names[1] ?? 'col'}`;
  }
  if (names.length < 2) return `${rows(value)} AS ${names[0] ?? 'col'}`;
  return `${rows(`map_keys(${value})`)} AS ${names[0]}, ${rows(`map_values(${value})`)} AS ${names[1]}`;
}

const AFTER_VIEW = ['lateral', 'where', 'group', 'order', 'having', 'limit', 'union', 'join', 'left', 'inner'];

/** Rewrites `LATERAL VIEW [OUTER] explode(x) [table] [AS column, ...]`, and a generator that is used as a table. */
export function rewriteGeneratorTables(tokens: Token[]): Token[] {
  const result: Token[] = [];
  for (let at = 0; at < tokens.length; at++) {
    const outer = is(tokens[at + 2], 'outer');
    const call = at + (outer ? 3 : 2);
    if (is(tokens[at], 'lateral') && is(tokens[at + 1], 'view') && isGenerator(tokens, call)) {
      let end = call + 2;
      let table = '';
      if (isIdentifier(tokens[end]) && !is(tokens[end], 'as', ...AFTER_VIEW)) {
        table = tokens[end].text;
        end++;
      }
      const namesStart = end;
      // AS comes before the first column name, and a comma before each of the others.
      while (is(tokens[end], end === namesStart ? 'as' : ',')) end += 2;
      const columns = generatedColumns([tokens[call], tokens[call + 1], ...tokens.slice(namesStart, end)], outer);
      result.push(synthetic(`CROSS JOIN LATERAL (SELECT ${columns}) ${table}`));
      at = end - 1;
    } else if (isGenerator(tokens, at) && is(tokens[at - 1], 'from', 'join', 'lateral')) {
      result.push(synthetic(`(SELECT ${generatedColumns(tokens.slice(at, at + 2))})`));
      at++;
    } else if (is(tokens[at], 'explode') && splitTokens(tokens[at + 1]?.items ?? []).length === 1) {
      result.push({ ...tokens[at], text: 'unnest' });
    } else result.push(tokens[at]);
  }
  return result;
}
