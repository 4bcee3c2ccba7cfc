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
  spelling,
  splitTokens,
  type SqlDialect,
  synthetic,
  termEnd,
  termStart,
  type Token,
  toSql,
} from './tokens.js';

export interface SqlStyle {
  dialect: SqlDialect;
  /** The lower-case names of the user-defined functions, whose calls are never translated. */
  functions: ReadonlySet<string>;
}

/** `count` tokens of the user's SQL are replaced by `token`. */
type Replacement = [count: number, token: Token];

/** Custom operators for Spark's RLIKE, NOT RLIKE and `^`. With an operator, the rewrite need not find the operands. */
export const OPERATOR_MACROS = `
  CREATE MACRO "@~"(text, pattern) AS regexp_matches(CAST(text AS VARCHAR), pattern);
  CREATE MACRO "!@~"(text, pattern) AS NOT regexp_matches(CAST(text AS VARCHAR), pattern);
  CREATE MACRO "@^"(a, b) AS xor(a, b);`;

const AFTER_SELECT_LIST = 'from where group having order limit union except intersect minus qualify window'.split(' ');
const DIV = synthetic('// ', 'symbol');
const NUMBER_TYPES = new Map(Object.entries({ l: 'BIGINT', s: 'SMALLINT', y: 'TINYINT', d: 'DOUBLE', f: 'FLOAT' }));

/**
 * Translates the user's SQL into DuckDB's. It works on tokens, so it never mistakes the inside of a literal for syntax.
 */
export function rewrite(tokens: Token[], style: SqlStyle): string {
  return toSql(rewriteLevel(tokens, style));
}

/**
 * Rewrites the tokens of one nesting level. Select lists are handled item by item, because an item may need an alias.
 */
function rewriteLevel(tokens: Token[], style: SqlStyle): Token[] {
  const result: Token[] = [];
  let at = 0;
  while (at < tokens.length) {
    const select = tokens.findIndex((token, index) => index >= at && is(token, 'select'));
    if (select < 0) return [...result, ...rewriteTokens(tokens.slice(at), style)];
    const afterSelect = select + 1;
    result.push(...rewriteTokens(tokens.slice(at, afterSelect), style));

    const listStart = afterSelect + quantifierLength(tokens, afterSelect);
    let listEnd = listStart;
    while (listEnd < tokens.length && !endsSelectList(tokens, listEnd)) listEnd++;
    const items = splitTokens(tokens.slice(listStart, listEnd)).map((item) => selectItem(item, style));
    result.push(...rewriteTokens(tokens.slice(afterSelect, listStart), style), synthetic(`${items.join(', ')} `));
    at = listEnd;
  }
  return result;
}

/** The number of tokens in the `DISTINCT`, `ALL` or `DISTINCT ON (...)` at `at`, or 0 if there is none. */
function quantifierLength(tokens: Token[], at: number): number {
  if (!is(tokens[at], 'distinct', 'all')) return 0;
  return is(tokens[at + 1], 'on') ? 3 : 1;
}

function endsSelectList(tokens: Token[], at: number): boolean {
  return is(tokens[at], ...AFTER_SELECT_LIST) && !is(tokens[at - 1], '.', 'as', 'distinct', 'within');
}

function selectItem(item: Token[], style: SqlStyle): string {
  const [first, second] = item;
  // A generator call that is the whole item has at most AS and its aliases behind it.
  const isAlone = item.length <= 4 && item.slice(2).every((token) => token.kind !== 'symbol');
  if (isGenerator(item, 0) && isAlone) return generatedColumns([first, rewriteGroup(second, style), ...item.slice(2)]);
  // DuckDB wants AS before a name that is also a keyword, such as `name` or `value`.
  const last = item.at(-1)!;
  const isNamed =
    last.kind === 'word' && !is(last, 'isnull', 'notnull', 'precision', 'varying') && !is(first, 'interval');
  if (isNamed && item.length > 1 && endsValue(first) && termEnd(item, 0) === item.length - 1) {
    return `${toSql(rewriteTokens(item.slice(0, -1), style))} AS ${last.text}`;
  }
  const rewritten = toSql(rewriteTokens(item, style));
  const name = implicitName(item, style);
  // In DuckDB's dialect, an alias is needed only to keep rewritten SQL out of the column's name.
  const needsAlias = style.dialect === 'spark' || rewritten !== toSql(item);
  return name && needsAlias ? `${rewritten} AS ${quoteStandard(name)}` : rewritten;
}

/** The column name for a select item that is only a call or a subscript, and has no alias. */
function implicitName(item: Token[], style: SqlStyle): string | undefined {
  const [first, second] = item;
  if (item.length === 2 && first.kind === 'word' && isGroup(second)) return nameOfCall(item, style);
  const isOneTerm = isIdentifier(first) && termEnd(item, 0) === item.length;
  const hasSubscript = item.some((token) => isGroup(token, '['));
  return isOneTerm && hasSubscript && !is(item.at(-1), '*') ? toSql(item) : undefined;
}

/** What Spark calls the column of a call that has no alias. */
function nameOfCall([callee, { items }]: Token[], { dialect }: SqlStyle): string | undefined {
  if (is(callee, 'columns', 'unnest', 'unpack')) return undefined;
  if (dialect === 'spark' && is(callee, 'cast')) {
    // The cast of a column keeps the name of that column.
    const asIndex = items.findLastIndex((token) => is(token, 'as'));
    const operand = items.slice(0, asIndex);
    const isDottedName = operand.every((token, at) => (at % 2 === 0 ? isIdentifier(token) : is(token, '.')));
    const isColumn = operand.length > 0 && isDottedName && !is(operand[0], 'null', 'true', 'false');
    if (isColumn) return spelling(operand.at(-1)!);
  }
  return `${callee.value}(${toSql(items).replace(/^\*$/, '1')})`;
}

function rewriteGroup(token: Token, style: SqlStyle): Token {
  return token.items.length > 0 ? regroup(token, rewriteLevel(token.items, style)) : token;
}

/** Rewrites a sequence of tokens in which no select list begins. */
function rewriteTokens(written: Token[], style: SqlStyle): Token[] {
  const tokens = rewriteGeneratorTables(written.map((token) => rewriteGroup(token, style)));
  const result: Token[] = [];
  let at = 0;
  while (at < tokens.length) {
    const isMember = is(tokens[at - 1], '.', '::');
    const replacement = isMember
      ? undefined
      : (rewriteCall(tokens, at, style) ?? rewriteSyntax(tokens, at, result, style.dialect));
    const [count, token] = replacement ?? [1, tokens[at]];
    result.push(token);
    at += count;
  }
  return rewriteDivisions(result);
}

/**
 * DIV always gives an integer, but DuckDB's `//` does so only for integers, so the quotient is truncated. DIV has the
 * precedence of `*`, so its left operand is the whole product before it.
 */
function rewriteDivisions(tokens: Token[]): Token[] {
  const at = tokens.indexOf(DIV);
  if (at < 0) return tokens;
  let start = signedTermStart(tokens, at);
  while (is(tokens[start - 1], '*', '/', '%', '//')) start = signedTermStart(tokens, start - 1);
  let divisor = at + 1;
  while (is(tokens[divisor], '-', '+')) divisor++;
  const end = termEnd(tokens, divisor);
  const quotient = synthetic(`CAST(trunc(${toSql(tokens.slice(start, end))}) AS BIGINT)`);
  return rewriteDivisions(tokens.toSpliced(start, end - start, quotient));
}

/** The start of the term that ends before `end`, including its unary signs. */
function signedTermStart(tokens: Token[], end: number): number {
  let start = termStart(tokens, end);
  while (is(tokens[start - 1], '-', '+') && !endsValue(tokens[start - 2])) start--;
  return start;
}

/** Translates the function call at `at`, if there is one and DuckDB needs it written differently. */
function rewriteCall(tokens: Token[], at: number, { dialect, functions }: SqlStyle): Replacement | undefined {
  const { kind, value: name } = tokens[at];
  if (kind !== 'word' || !isGroup(tokens[at + 1]) || functions.has(name)) return undefined;
  const { items } = tokens[at + 1];
  // The commas in a type such as map<string, int> do not separate arguments.
  const parts = name.endsWith('cast') ? [items] : splitTokens(items);
  const sql = higherOrderCall(name, parts) ?? translateCall(name, parts, dialect);
  return sql ? [2, synthetic(sql)] : undefined;
}

/** Translates the keyword, operator, literal or subscript at `at`. `before` is the rewritten tokens that precede it. */
function rewriteSyntax(tokens: Token[], at: number, before: Token[], dialect: SqlDialect): Replacement | undefined {
  const token = tokens[at];
  const next = tokens[at + 1];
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
  const suffixed = token.kind === 'number' ? /^([\d.]+)([lsydf]|bd)$/i.exec(token.text) : null;
  if (suffixed) {
    const [, digits, suffix] = suffixed;
    const type = NUMBER_TYPES.get(suffix.toLowerCase());
    return [1, synthetic(type ? `CAST(${digits} AS ${type})` : digits)];
  }
  return isGroup(token, '[') && endsValue(before.at(-1)) ? [1, subscript(token, before)] : undefined;
}

/** Adds 1 to an array index, since Spark counts from 0 and DuckDB from 1. A map key is left unchanged. */
function subscript(group: Token, before: Token[]): Token {
  const { items } = group;
  if (items.length === 0 || items[0].kind === 'string' || items.some((token) => is(token, ':'))) return group;
  const index = toSql(items);
  const container = toSql(before.slice(termStart(before, before.length)));
  const next = `cast_to_type(greatest(TRY_CAST(${index} AS BIGINT) + 1, 0), ${index})`;
  return { ...group, text: `[CASE WHEN typeof(${container}) LIKE '%]' THEN ${next} ELSE ${index} END]` };
}
