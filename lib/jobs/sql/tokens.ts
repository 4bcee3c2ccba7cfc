/** A small SQL tokenizer, and helpers on its tokens: enough to translate Spark's SQL without a full parser. */
import { EtlError } from '../../core/errors.js';
import { quoteStandard, quoteText } from '../../db/quote.js';

/** Decides whose meaning applies where DuckDB and Spark accept the same SQL but read it differently. */
export type SqlDialect = 'duckdb' | 'spark';

/** A token, or a group of the tokens in brackets or between CASE and END. The kind `name` is a quoted identifier. */
export interface Token {
  kind: 'word' | 'name' | 'string' | 'number' | 'symbol' | 'group';
  /** The token in DuckDB's syntax. */
  text: string;
  /** For a name or a string, its unquoted content. For a word, its lower case. For a group, its opening token. */
  value: string;
  /** Whether white space or a comment precedes the token. */
  spaced: boolean;
  /** The token's offsets in the source. */
  start: number;
  end: number;
  items: Token[];
}

type Rule = [kind: Token['kind'], pattern: RegExp, read?: (found: RegExpExecArray) => string];

/** How many characters of the SQL an error message quotes. */
export const EXCERPT_LENGTH = 40;

/** White space and comments. */
const GAP = /(?:\s+|--.*|\/\*[^]*?\*\/)*/y;
const COMMON: Rule[] = [
  ['name', /`((?:[^`]|``)*)`/y, ([, inner]) => inner.replaceAll('``', '`')],
  ['number', /(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d+)?\w*/iy],
  ['word', /[\p{L}_][\p{L}\p{M}\p{N}_$]*/uy, ([word]) => word.toLowerCase()],
  ['symbol', /<=>|->>?|::|:=|=>|[<>!=]=|<>|\|\||\/\/|\*\*|[^'"`]/uy],
];
const RULES: Record<SqlDialect, Rule[]> = {
  duckdb: [
    ['string', /'((?:[^']|'')*)'/y, ([, inner]) => inner.replaceAll("''", "'")],
    ['string', /e'(?:[^'\\]|''|\\[^])*'|(\$\w*\$)[^]*?\1/iy],
    ['name', /"((?:[^"]|"")*)"/y, ([, inner]) => inner.replaceAll('""', '"')],
    ...COMMON,
  ],
  spark: [
    ['string', /'((?:[^'\\]|''|\\[^])*)'/y, ([, inner]) => unescape(inner, "'")],
    ['string', /"((?:[^"\\]|""|\\[^])*)"/y, ([, inner]) => unescape(inner, '"')],
    ['string', /r(?:'([^']*)'|"([^"]*)")/iy, ([, single, double]) => single ?? double],
    ...COMMON,
  ],
};
const CLOSERS = new Map(Object.entries({ '(': ')', '[': ']', '{': '}', case: 'end' }));
const ESCAPES: Record<string, string> = {
  0: '\0',
  b: '\b',
  n: '\n',
  r: '\r',
  t: '\t',
  Z: '\x1a',
  '%': '\\%',
  _: '\\_',
};

export function tokenize(sql: string, dialect: SqlDialect): Token[] {
  const root = synthetic('');
  const open = [root];
  let at = 0;
  for (;;) {
    GAP.lastIndex = at;
    const start = at + GAP.exec(sql)![0].length;
    if (start === sql.length) break;
    const token = { ...tokenAt(sql, start, dialect), spaced: start > at };
    const group = open.at(-1)!;
    const previous = group.items.at(-1);
    // After a dot or AS, the words CASE and END are plain names.
    const isLabel = token.kind === 'word' && is(previous, '.', 'as');
    at = token.end;
    if (dialect === 'spark' && sql[start] === '"' && (is(previous, '.', 'as') || sql[at] === '.')) {
      // A string is not valid here, so the double quotes mark an identifier, as in DuckDB.
      group.items.push({ ...token, kind: 'name', text: quoteStandard(token.value) });
    } else if (!isLabel && is(token, ...CLOSERS.keys())) {
      open.push({ ...token, kind: 'group' });
    } else if (!isLabel && group !== root && is(token, CLOSERS.get(group.value)!)) {
      open.pop();
      open.at(-1)!.items.push(regroup({ ...group, end: at }, group.items));
    } else if (is(token, ')', ']', '}')) throw syntaxError(`a ${token.text} closes nothing`, sql, start);
    else group.items.push(token);
  }
  if (open.length > 1) throw syntaxError(`a ${open[1].text} is not closed`, sql, open[1].start);
  return root.items;
}

function tokenAt(sql: string, start: number, dialect: SqlDialect): Token {
  for (const [kind, pattern, read] of RULES[dialect]) {
    pattern.lastIndex = start;
    const found = pattern.exec(sql);
    if (!found) continue;
    const value = read?.(found) ?? found[0];
    let text = found[0];
    if (kind === 'name') text = quoteStandard(value);
    else if (kind === 'string' && read) text = quoteText(value);
    return { kind, text, value, spaced: false, start, end: pattern.lastIndex, items: [] };
  }
  throw syntaxError('a quote is not closed', sql, start);
}

function unescape(inner: string, quote: string): string {
  return inner.replace(/\\u([\da-fA-F]{4})|\\([01][0-7]{2})|\\([^])|''|""/g, (found, hex, octal, other?: string) => {
    if (hex ?? octal) return String.fromCharCode(hex ? parseInt(hex, 16) : parseInt(octal, 8));
    if (other !== undefined) return ESCAPES[other] ?? other;
    return found[0] === quote ? quote : found;
  });
}

function syntaxError(reason: string, sql: string, at: number): EtlError {
  return new EtlError('ETL_SQL', `${reason}, at: ${sql.slice(at, at + EXCERPT_LENGTH).replace(/\s+/g, ' ')}`);
}

export function toSql(tokens: Token[]): string {
  return tokens.map(({ text, spaced }, index) => (spaced && index > 0 ? ` ${text}` : text)).join('');
}

/** Wraps SQL that is already translated as a single token. */
export function synthetic(text: string, kind: Token['kind'] = 'group'): Token {
  return { kind, text, value: kind === 'group' ? '' : text.toLowerCase(), spaced: true, start: 0, end: 0, items: [] };
}

export function regroup(group: Token, items: Token[]): Token {
  const inner = toSql(items);
  const text = group.value === 'case' ? `CASE ${inner} END` : group.value + inner + CLOSERS.get(group.value);
  return { ...group, text, items };
}

/** Whether the token is one of these lower-case words or symbols. */
export function is(token: Token | undefined, ...values: string[]): boolean {
  return (token?.kind === 'word' || token?.kind === 'symbol') && values.includes(token.value);
}

export function isGroup(token: Token | undefined, opener = '('): boolean {
  return token?.kind === 'group' && token.value === opener;
}

export function isIdentifier(token: Token | undefined): boolean {
  return token?.kind === 'word' || token?.kind === 'name';
}

/** A name as it was written, without quotes. */
export function spelling(token: Token): string {
  return token.kind === 'word' ? token.text : token.value;
}

export function splitTokens(tokens: Token[], separator = ','): Token[][] {
  const parts: Token[][] = [[]];
  for (const token of tokens) {
    if (is(token, separator)) parts.push([]);
    else parts.at(-1)!.push(token);
  }
  return parts.filter((part) => part.length > 0);
}

/** The given list, and the items of every group in it at any depth. */
export function tokenLists(tokens: Token[]): Token[][] {
  return [tokens, ...tokens.flatMap((token) => (token.kind === 'group' ? tokenLists(token.items) : []))];
}

const CONNECTIVES = `select from where and or not on when then else in by having like ilike rlike between is as distinct
  all any some array join using qualify limit lambda values interval escape`.split(/\s+/);

/** Whether a value can end with this token. */
export function endsValue(token: Token | undefined): boolean {
  return token !== undefined && token.kind !== 'symbol' && (!is(token, ...CONNECTIVES) || is(token, 'values'));
}

/** The index after the term at `start`: a column, call, literal or bracket, with its fields and subscripts. */
export function termEnd(tokens: Token[], start: number): number {
  let at = start + 1;
  for (;;) {
    if (isGroup(tokens[at], '[') || (isGroup(tokens[at]) && isIdentifier(tokens[at - 1]))) at++;
    else if (is(tokens[at], '.', '::', 'over') || (is(tokens[at], 'filter') && isGroup(tokens[at + 1]))) at += 2;
    else return Math.min(at, tokens.length);
  }
}

/** The index of the start of the term that ends before `end`. */
export function termStart(tokens: Token[], end: number): number {
  const start = tokens.findIndex((token, at) => at < end && endsValue(token) && termEnd(tokens, at) >= end);
  return start < 0 ? end : start;
}
