/**
 * Spark casts strings implicitly where a number or a date is needed, so that `age > 30` works on an untyped CSV file.
 * DuckDB refuses such a query, but its error gives the position and the types, which is enough to add the cast. These
 * errors have no codes, so the patterns here match DuckDB's wording.
 */
import { is, isGroup, splitTokens, termEnd, termStart, type Token, tokenize, tokenLists, toSql } from './tokens.js';

/** An error as DuckDB reports it with the setting `errors_as_json`. */
export interface DuckdbErrorJson {
  exception_type: string;
  exception_message: string;
  /** A byte offset into the statement. */
  position?: string;
}

type Cast = [operand: Token[], type: string];

const isText = (type: string): boolean => /^(VARCHAR|STRING_LITERAL)$/.test(type);
const isNumber = (type: string): boolean => /^(U?\w*INT(EGER)?(_LITERAL)?|DECIMAL(\(.*\))?|DOUBLE|FLOAT)$/.test(type);
const isTime = (type: string): boolean => /^(DATE|TIMESTAMP[\w ]*)$/.test(type);
/** The types that a string argument may be cast to, the likeliest first. */
const FROM_TEXT = ['DOUBLE', 'TIMESTAMP', 'DATE', 'BIGINT', 'INTEGER'];
/** A cast to a string is the last resort, so it costs more than any cast from a string. */
const TO_TEXT_COST = 10;

/** Returns the statement with the casts that fix the error, or undefined if no cast does. */
export function coerce(sql: string, { exception_message: message, position }: DuckdbErrorJson): string | undefined {
  const all = tokenLists(tokenize(sql, 'duckdb'));
  if (/^Cannot mix.*VARCHAR.* in COALESCE/.test(message)) return coalesceAsCase(sql, all);
  if (position === undefined && / in BETWEEN /.test(message)) return negationInFront(sql, all);
  if (position === undefined) return undefined;
  const offset = Buffer.from(sql).toString('utf8', 0, Number(position)).length;
  const isAtError = ({ start }: Token): boolean => start === offset;
  const tokens = all.find((list) => list.some(isAtError));
  if (!tokens) return undefined;

  const casts = castsFor(message, tokens, tokens.findIndex(isAtError));
  const isNew = ([operand, type]: Cast): boolean =>
    operand.length > 0 && !(is(operand[0], 'try_cast') && toSql(operand).endsWith(` AS ${type})`));
  const changed = casts.filter(isNew).reduceRight((text, [operand, type]) => {
    const { start } = operand[0];
    const { end } = operand.at(-1)!;
    return `${text.slice(0, start)} TRY_CAST(${text.slice(start, end)} AS ${type})${text.slice(end)}`;
  }, sql);
  return changed === sql ? undefined : changed;
}

/**
 * DuckDB accepts `=` and IN between a string and a number, but rounds `'9.6'` to 10 and fails on `'n/a'`. This returns
 * the statement with `<` in those places and all offsets unchanged. DuckDB refuses `<`, and its errors then show where
 * the original statement needs casts.
 */
export function equalitiesAsLessThan(sql: string): string {
  const characters = sql.split('');
  const overwrite = (start: number, end: number, text: string): void => {
    characters.splice(start, end - start, ...text.padEnd(end - start));
  };
  for (const tokens of tokenLists(tokenize(sql, 'duckdb'))) {
    for (const [at, token] of tokens.entries()) {
      if (is(token, '=', '==', '<>', '!=')) overwrite(token.start, token.end, '<');
      const list = tokens[at + 1];
      if (!is(token, 'in') || !isGroup(list) || !/^-?[\d.]/.test(toSql(list.items))) continue;
      overwrite(tokens[is(tokens[at - 1], 'not') ? at - 1 : at].start, list.end, '< 0');
    }
  }
  return characters.join('');
}

/**
 * The casts that fix the error at `tokens[at]`: a comparison of different types, or a call or operator that matches no
 * signature.
 */
function castsFor(message: string, tokens: Token[], at: number): Cast[] {
  const isNegated = is(tokens[at], 'not');
  const left = tokens.slice(termStart(tokens, at), at);
  const termAt = (start: number): Token[] => tokens.slice(start, termEnd(tokens, start));
  const right = termAt(at + (isNegated ? 2 : 1));

  const [, first, second, clause] =
    /^Cannot (?:compare|mix) values of type (.+) and (?:type )?(.+?)(?: in (\w+) \w+)? - /.exec(message) ?? [];
  if (first) {
    const type = comparedAs(isText(first) ? second : first);
    if (!type || !(isText(first) || isText(second))) return [];
    if (clause === 'CASE') return branchesOf(tokens[at].items).map((branch) => [branch, 'VARCHAR']);
    if (isText(first)) return [[left, type]];
    const and = tokens.findIndex((token, index) => index > at && is(token, 'and'));
    return (clause === 'BETWEEN' ? [right, termAt(and + 1)] : [right]).map((operand) => [operand, type]);
  }

  const [, name, list] = /(?:argument types '|function call ")([^(]+)\((.*)\)['"]\./.exec(message) ?? [];
  if (!name) return [];
  const given = typesIn(list);
  const isCall = /^\w/.test(name) && isGroup(tokens[at + 1]);
  const operatorOperands = given.length === 1 ? [right] : [left, right];
  const operands = isCall ? splitTokens(tokens[at + 1].items) : operatorOperands;
  const signatures = Array.from(message.matchAll(/^\t[^(]+\((.*)\) -> /gm), ([, types]) => typesIn(types));
  const wanted = bestConversion(given, signatures);
  if (operands.length !== given.length) return [];
  return wanted.flatMap((type, index): Cast[] => {
    const operand = operands[index];
    return type ? [[is(operand[0], 'distinct') ? operand.slice(1) : operand, type]] : [];
  });
}

/** The type to cast a string to, so that it can be compared with a value of `type`. */
function comparedAs(type: string): string | undefined {
  // A double cannot tell large whole numbers apart.
  if (/(BIG|HUGE)INT/.test(type)) return 'DECIMAL(38, 10)';
  if (isNumber(type)) return 'DOUBLE';
  return isTime(type) || type === 'BOOLEAN' ? type : undefined;
}

function typesIn(list: string): string[] {
  return list.split(/, (?![^(]*\))/);
}

/**
 * Picks the signature with the cheapest casts. Returns each argument's target type, or undefined if it needs no cast.
 */
function bestConversion(given: string[], signatures: string[][]): (string | undefined)[] {
  const cost = (from: string, to: string): number => {
    if (from === to || to === 'ANY' || (isText(from) && isText(to))) return 0;
    if (isText(from)) return FROM_TEXT.includes(to) ? 1 + FROM_TEXT.indexOf(to) : Infinity;
    if (isText(to)) return isNumber(from) || isTime(from) ? TO_TEXT_COST : Infinity;
    return (isNumber(from) && isNumber(to)) || (isTime(from) && isTime(to)) ? 0 : Infinity;
  };
  const [best] = signatures
    .filter((signature) => signature.length === given.length)
    .map((signature) => ({ signature, total: signature.reduce((sum, to, at) => sum + cost(given[at], to), 0) }))
    .filter(({ total }) => total < Infinity)
    .sort((a, b) => a.total - b.total);
  return best?.signature.map((to, at) => (cost(given[at], to) > 0 ? to : undefined)) ?? [];
}

/** The THEN and ELSE values of a CASE. */
function branchesOf(items: Token[]): Token[][] {
  return items.flatMap((token, at) => {
    if (!is(token, 'then', 'else')) return [];
    const end = items.findIndex((other, index) => index > at && is(other, 'when', 'else'));
    return [items.slice(at + 1, end < 0 ? undefined : end)];
  });
}

/** Rewrites `a NOT BETWEEN` as `NOT a BETWEEN`, because DuckDB's error has a position only for the second form. */
function negationInFront(sql: string, all: Token[][]): string | undefined {
  for (const tokens of all) {
    for (const [at, token] of tokens.entries()) {
      if (!is(token, 'not') || !is(tokens[at + 1], 'between')) continue;
      const first = termStart(tokens, at);
      if (tokens[first - 1]?.kind === 'symbol' && !is(tokens[first - 1], ',')) continue;
      const { start } = tokens[first];
      return `${sql.slice(0, start)} NOT ${sql.slice(start, token.start)} ${sql.slice(token.end)}`;
    }
  }
  return undefined;
}

/** Rewrites COALESCE as the equivalent CASE, because DuckDB's error has a position only for a CASE. */
function coalesceAsCase(sql: string, all: Token[][]): string | undefined {
  for (const tokens of all) {
    const at = tokens.findIndex((token, index) => is(token, 'coalesce', 'ifnull') && isGroup(tokens[index + 1]));
    if (at < 0) continue;
    const values = splitTokens(tokens[at + 1].items).map(toSql);
    const branches = values.map((value) => `WHEN (${value}) IS NOT NULL THEN ${value}`).join(' ');
    return `${sql.slice(0, tokens[at].start)} CASE ${branches} END ${sql.slice(tokens[at + 1].end)}`;
  }
  return undefined;
}
