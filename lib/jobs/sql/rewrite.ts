import { quoteStandard } from '../../db/quote.js';
import { translateCall } from './functions.js';
import { generatedColumns, isGenerator, rewriteGeneratorTables } from './generators.js';
import { higherOrderCall } from './lambdas.js';
import {
  endsValue,
  is,
  isGroup,
  isIdentifier,
  regroup,
  toSql,
  spelling,
  splitTokens,
  type SqlDialect,
  synthetic,
  termEnd,
  termStart,
  type Token,
} from './tokens.js';

export interface SqlStyle {
  dialect: SqlDialect;
  /** The user's own, in lower case. Calls of them are left alone. */
  functions: ReadonlySet<string>;
}

/** Operators that stand in for Spark's, so that nobody has to find where their operands end. */
export const OPERATOR_MACROS = `
  CREATE MACRO "@~"(text, pattern) AS regexp_matches(CAST(text AS VARCHAR), pattern);
  CREATE MACRO "!@~"(text, pattern) AS NOT regexp_matches(CAST(text AS VARCHAR), pattern);
  CREATE MACRO "@^"(a, b) AS xor(a, b);`;

const AFTER_SELECT_LIST = 'from where group having order limit union except intersect minus qualify window'.split(' ');
const DIV = synthetic('// ', 'symbol');
const NUMBER_TYPES = new Map(Object.entries({ l: 'BIGINT', s: 'SMALLINT', y: 'TINYINT', d: 'DOUBLE', f: 'FLOAT' }));

/** SQL as users write it, in DuckDB's terms. It works on tokens, so the inside of a literal is never touched. */
export function rewrite(tokens: Token[], style: SqlStyle): string {
  return toSql(rewriteLevel(tokens, style));
}

function rewriteLevel(tokens: Token[], style: SqlStyle): Token[] {
  const result: Token[] = [];
  for (let at = 0; at < tokens.length;) {
    const select = tokens.findIndex((token, index) => index >= at && is(token, 'select')) + 1;
    result.push(...rewriteRun(tokens.slice(at, select || tokens.length), style));
    if (select === 0) break;
    const quantifier = !is(tokens[select], 'distinct', 'all') ? 0 : is(tokens[select + 1], 'on') ? 3 : 1;
    const start = select + quantifier;
    for (at = start; at < tokens.length && !endsSelectList(tokens, at);) at++;
    const items = splitTokens(tokens.slice(start, at)).map((item) => selectItem(item, style));
    result.push(...rewriteRun(tokens.slice(select, start), style), synthetic(`${items.join(', ')} `));
  }
  return result;
}

function endsSelectList(tokens: Token[], at: number): boolean {
  return is(tokens[at], ...AFTER_SELECT_LIST) && !is(tokens[at - 1], '.', 'as', 'distinct', 'within');
}

function selectItem(item: Token[], style: SqlStyle): string {
  const [first, second] = item;
  const isAlone = item.length <= 4 && item.slice(2).every((token) => token.kind !== 'symbol');
  if (isGenerator(item, 0) && isAlone) return generatedColumns([first, rewriteGroup(second, style), ...item.slice(2)]);
  // DuckDB wants AS before a name that is also a keyword, such as `name` or `value`.
  const last = item.at(-1)!;
  const isNamed =
    last.kind === 'word' && !is(last, 'isnull', 'notnull', 'precision', 'varying') && !is(first, 'interval');
  if (isNamed && item.length > 1 && endsValue(first) && termEnd(item, 0) === item.length - 1) {
    return `${toSql(rewriteRun(item.slice(0, -1), style))} AS ${last.text}`;
  }
  const rewritten = toSql(rewriteRun(item, style));
  const isCall = item.length === 2 && first.kind === 'word' && isGroup(second);
  const isItem = isIdentifier(first) && termEnd(item, 0) === item.length && item.some((token) => isGroup(token, '['));
  const name = isCall ? nameOfCall(item, style) : isItem && !is(last, '*') && toSql(item);
  return name && (style.dialect === 'spark' || rewritten !== toSql(item))
    ? `${rewritten} AS ${quoteStandard(name)}`
    : rewritten;
}

/** What Spark calls the column of a call that has no alias. */
function nameOfCall([callee, { items }]: Token[], { dialect }: SqlStyle): string | undefined {
  if (is(callee, 'columns', 'unnest', 'unpack')) return undefined;
  const column = items.slice(
    0,
    items.findLastIndex((token) => is(token, 'as')),
  );
  const isColumn = column.every((token, at) => (at % 2 === 0 ? isIdentifier(token) : is(token, '.')));
  if (
    dialect === 'spark' &&
    is(callee, 'cast') &&
    isColumn &&
    !is(column[0], 'null', 'true', 'false') &&
    column.length > 0
  )
    return spelling(column.at(-1)!);
  return `${callee.value}(${toSql(items).replace(/^\*$/, '1')})`;
}

function rewriteGroup(token: Token, style: SqlStyle): Token {
  return token.items.length > 0 ? regroup(token, rewriteLevel(token.items, style)) : token;
}

/** Rewrites tokens among which no select list begins. */
function rewriteRun(written: Token[], style: SqlStyle): Token[] {
  const tokens = rewriteGeneratorTables(written.map((token) => rewriteGroup(token, style)));
  const result: Token[] = [];
  for (let at = 0; at < tokens.length; at++) {
    const [token, next] = [tokens[at], tokens[at + 1]];
    const isMember = is(tokens[at - 1], '.', '::');
    const call = token.kind === 'word' && isGroup(next) && !isMember && rewriteCall(token.value, next, style);
    const [count, replacement] = call
      ? [2, synthetic(call)]
      : (!isMember && phrase(tokens, at, result, style)) || [1, token];
    result.push(replacement);
    at += count - 1;
  }
  return rewriteDivisions(result);
}

/** DIV gives a whole number, which `//` does only for integers. It binds as `*` does, so a product is its left side. */
function rewriteDivisions(tokens: Token[]): Token[] {
  const at = tokens.indexOf(DIV);
  if (at < 0) return tokens;
  let start = at;
  for (let before = at; before === at || is(tokens[before], '*', '/', '%', '//'); before = start - 1) {
    start = termStart(tokens, before);
    while (is(tokens[start - 1], '-', '+') && !endsValue(tokens[start - 2])) start--;
  }
  let divisor = at + 1;
  while (is(tokens[divisor], '-', '+')) divisor++;
  const end = termEnd(tokens, divisor);
  const quotient = synthetic(`CAST(trunc(${toSql(tokens.slice(start, end))}) AS BIGINT)`);
  return rewriteDivisions(tokens.toSpliced(start, end - start, quotient));
}

function rewriteCall(name: string, { items }: Token, { dialect, functions }: SqlStyle): string | undefined {
  if (functions.has(name)) return undefined;
  // The commas in a type such as map<string, int> part no arguments.
  const parts = name.endsWith('cast') ? [items] : splitTokens(items);
  return higherOrderCall(name, parts) ?? translateCall(name, parts, dialect);
}

/** How many tokens from `at` on give way to another, and that one. */
function phrase(tokens: Token[], at: number, before: Token[], { dialect }: SqlStyle): [number, Token] | undefined {
  const [token, next] = [tokens[at], tokens[at + 1]];
  const symbol = (text: string): Token => synthetic(`${text} `, 'symbol');
  const isInfix = endsValue(before.at(-1)) && next !== undefined && !is(next, ',', 'as', ...AFTER_SELECT_LIST);
  if (is(token, 'default') && is(next, '.')) return [2, synthetic('')];
  if (is(token, 'left') && is(next, 'semi', 'anti')) return [2, next];
  if (is(token, 'values') && !isGroup(next) && !is(tokens[at - 1], 'from'))
    return [1, { ...token, kind: 'name', text: quoteStandard(token.text) }];
  if (isInfix && is(token, 'rlike', 'regexp')) return [1, symbol('@~')];
  if (isInfix && is(token, 'not') && is(next, 'rlike', 'regexp')) return [2, symbol('!@~')];
  if (isInfix && is(token, 'div')) return [1, DIV];
  if (dialect !== 'spark') return undefined;

  if (is(token, '<=>')) return [1, symbol('IS NOT DISTINCT FROM')];
  if (is(token, '^')) return [1, symbol('@^')];
  if (is(token, '!') && !endsValue(before.at(-1))) return [1, symbol('NOT')];
  if (is(token, 'minus') && (is(next, 'select', 'all') || isGroup(next))) return [1, symbol('EXCEPT')];
  if (is(token, 'sort', 'cluster') && is(next, 'by')) return [1, symbol('ORDER')];
  if (
    is(before.at(-1), 'like', 'ilike') &&
    token.kind === 'string' &&
    token.value.includes('\\') &&
    !is(next, 'escape')
  ) {
    return [1, synthetic(`${token.text} ESCAPE '\\'`)];
  }
  const [, digits, suffix] = (token.kind === 'number' && /^([\d.]+)([lsydf]|bd)$/i.exec(token.text)) || [];
  const type = NUMBER_TYPES.get(suffix?.toLowerCase());
  if (suffix) return [1, synthetic(type ? `CAST(${digits} AS ${type})` : digits)];
  return isGroup(token, '[') && endsValue(before.at(-1)) ? [1, subscript(token, before)] : undefined;
}

/** Spark counts the items of an array from 0. The key of a map stays as it is. */
function subscript(group: Token, before: Token[]): Token {
  const { items } = group;
  if (items.length === 0 || items[0].kind === 'string' || items.some((token) => is(token, ':'))) return group;
  const index = toSql(items);
  const container = toSql(before.slice(termStart(before, before.length)));
  const next = `cast_to_type(greatest(TRY_CAST(${index} AS BIGINT) + 1, 0), ${index})`;
  return { ...group, text: `[CASE WHEN typeof(${container}) LIKE '%]' THEN ${next} ELSE ${index} END]` };
}
