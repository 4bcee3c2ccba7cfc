import { EtlError } from '../../core/errors.js';
import type { SaveMode } from '../file/operators.js';
import {
  EXCERPT_LENGTH,
  is,
  isGroup,
  isIdentifier,
  spelling,
  splitTokens,
  type SqlDialect,
  type Token,
  tokenize,
  toSql,
} from './tokens.js';

export interface CreateTable {
  kind: 'table';
  name: string;
  mode: SaveMode;
  format: string;
  options: Map<string, string>;
  partitionBy: string[];
  location?: string;
  query: Token[];
}

export type Statement =
  { kind: 'query'; query: Token[] } | { kind: 'view'; name: string; query: Token[] } | CreateTable;

const QUERY_STARTS = 'select with from values table describe desc summarize pivot unpivot'.split(' ');
const CREATE_TABLE =
  "CREATE TABLE [IF NOT EXISTS] t USING format [OPTIONS (...)] [PARTITIONED BY (...)] [LOCATION '...'] AS SELECT ...";

/** Splits SQL at semicolons into queries, CREATE VIEW and CREATE TABLE statements. Any other statement is an error. */
export function parseStatements(sql: string, dialect: SqlDialect): Statement[] {
  const statements = splitTokens(tokenize(sql, dialect), ';').map(parseStatement);
  if (statements.length === 0) throw new EtlError('ETL_SQL', 'the query is empty.');
  return statements;
}

function parseStatement(tokens: Token[]): Statement {
  if (is(tokens[0], ...QUERY_STARTS) || isGroup(tokens[0])) return { kind: 'query', query: tokens };
  const rest = [...tokens];
  /** Consumes the words, if they come next. */
  const take = (...words: string[]): boolean => {
    if (!words.every((word, at) => is(rest[at], word))) return false;
    rest.splice(0, words.length);
    return true;
  };
  const fail = (): never => {
    const found = rest.length > 0 ? `at: ${toSql(rest).slice(0, EXCERPT_LENGTH)}` : 'which ends too early.';
    throw new EtlError('ETL_SQL', `this statement is not supported, ${found}`, {
      hint: `Write a query, CREATE VIEW v AS SELECT ..., or ${CREATE_TABLE}`,
    });
  };
  const next = (fits: (token: Token) => boolean): Token => (rest[0] && fits(rest[0]) ? rest.shift()! : fail());
  const dottedName = (): string => {
    const name = spelling(next(isIdentifier));
    return take('.') ? `${name}.${dottedName()}` : name;
  };
  const isString = (token: Token): boolean => token.kind === 'string' || token.kind === 'name';

  if (!take('create')) fail();
  const replaces = take('or', 'replace');
  const isTemporary = take('temporary') || take('temp');
  take('external');
  const saysView = take('view');
  if (!saysView && !take('table')) fail();
  // A temporary table is treated as a view.
  const isView = saysView || isTemporary;
  let mode: SaveMode = replaces ? 'overwrite' : 'error';
  if (take('if', 'not', 'exists')) mode = 'ignore';
  const name = dottedName();
  const table: CreateTable = {
    kind: 'table',
    name,
    mode,
    format: 'parquet',
    options: new Map(),
    partitionBy: [],
    query: rest,
  };
  while (!take('as')) {
    if (isView) fail();
    else if (take('using') || take('stored', 'as')) table.format = dottedName();
    else if (take('options')) table.options = new Map(splitTokens(next(isGroup).items).map(optionOf));
    else if (take('partitioned', 'by'))
      table.partitionBy = splitTokens(next(isGroup).items).map(([column]) => spelling(column));
    else if (take('location')) table.location = next(isString).value;
    else if (take('comment')) next(isString);
    else fail();
  }
  if (rest.length === 0) fail();
  return isView ? { kind: 'view', name, query: rest } : table;
}

/** `header true`, `'header' = 'true'` or `some.key 'value'`. */
function optionOf(tokens: Token[]): [string, string] {
  if (tokens.length < 2) throw new EtlError('ETL_SQL', `the option ${toSql(tokens)} has no value.`);
  const key = tokens.slice(0, -1).filter((token) => !is(token, '='));
  return [key.map(spelling).join(''), spelling(tokens.at(-1)!)];
}
