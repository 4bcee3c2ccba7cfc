/** Translates calls of Spark's functions into DuckDB's SQL. */
import { EtlError } from '../../core/errors.js';
import { sqlType } from '../../db/duckdb/data-type.js';
import { quoteStandard, quoteText } from '../../db/quote.js';
import { parseType } from '../types/spark-schema.js';
import { strftimePattern } from './date-patterns.js';
import { is, isGroup, isIdentifier, spelling, type SqlDialect, type Token, toSql } from './tokens.js';

/** A template in which `$1` is the first argument, or a function that returns undefined to leave the call unchanged. */
type Translation = string | ((parts: Token[][]) => string | undefined);

/** Keyed by `name/argumentCount`, or by the name alone for any number of arguments. */
type Translations = Record<string, Translation>;

const DATE = 'TRY_CAST($1 AS DATE)';
const TIME = 'TRY_CAST($1 AS TIMESTAMP)';
const TEXT = 'CAST($1 AS VARCHAR)';
const SECONDS = 'make_timestamp(TRY_CAST($1 AS BIGINT) * 1000000)';
const DISTINCT = 'list_filter($1, lambda _etl_item, _etl_at: list_position($1, _etl_item) = _etl_at)';
const INTEGER_TYPE = /^(byte|tinyint|short|smallint|int|integer|long|bigint)$/i;

/** Functions that DuckDB lacks, or has only with other arguments. These are translated in both dialects. */
const ADDED: Translations = {
  'monotonically_increasing_id/0': '(row_number() OVER () - 1)',
  'current_timestamp/0': 'CAST(now() AS TIMESTAMP)',
  'rand/0': 'random()',
  'nvl/2': 'coalesce($1, $2)',
  'nvl2/3': 'CASE WHEN ($1) IS NOT NULL THEN $2 ELSE $3 END',
  'isnull/1': '(($1) IS NULL)',
  'isnotnull/1': '(($1) IS NOT NULL)',
  'pmod/2': '((($1) % ($2) + ($2)) % ($2))',
  'size/1': 'coalesce(len($1), -1)',
  'array_join/2': 'array_to_string($1, $2)',
  'array_max/1': 'list_max($1)',
  'array_min/1': 'list_min($1)',
  'sort_array/1': "list_sort($1, 'ASC', 'NULLS FIRST')",
  'sort_array/2': "CASE WHEN $2 THEN list_sort($1, 'ASC', 'NULLS FIRST') ELSE list_sort($1, 'DESC', 'NULLS LAST') END",
  'sequence/2': 'generate_series($1, $2, CASE WHEN ($1) > ($2) THEN -1 ELSE 1 END)',
  'sequence/3': 'generate_series($1, $2, $3)',
  'collect_list/1': (parts) => collectSql(parts[0], is(parts[0][0], 'distinct')),
  'collect_set/1': (parts) => collectSql(parts[0], true),
  'percentile/2': 'quantile_cont($1, $2)',
  'percentile_approx/2': 'quantile_disc(($1) + 0, $2)',
  'locate/2': 'instr($2, $1)',
  'startswith/2': 'starts_with($1, $2)',
  'endswith/2': 'ends_with($1, $2)',
  'regexp_like/2': 'regexp_matches($1, $2)',
  'uppercase/1': `upper(${TEXT})`,
  'initcap/1': `array_to_string(list_transform(string_split(lower($1), ' '), lambda _etl_word: upper(_etl_word[1]) || _etl_word[2:]), ' ')`,
  'get_json_object/2': 'CASE WHEN json_valid($1) THEN json_extract_string($1, $2) END',
  'sha2/2': (parts) => (toSql(parts[1]) === '256' ? fill('sha256($1)', parts) : undefined),
  'datediff/2': `(${DATE} - TRY_CAST($2 AS DATE))`,
  'date_sub/2': `(${DATE} - CAST($2 AS INTEGER))`,
  'add_months/2': `CAST(${DATE} + to_months(CAST($2 AS INTEGER)) AS DATE)`,
  'to_date/1': DATE,
  'to_date/2': withDatePattern(`CAST(try_strptime(${TEXT}, $2) AS DATE)`, 'parse'),
  'to_timestamp/2': withDatePattern(`CAST(try_strptime(${TEXT}, $2) AS TIMESTAMP)`, 'parse'),
  'date_format/2': withDatePattern(`strftime(${TIME}, $2)`, 'format'),
  'unix_timestamp/0': 'CAST(floor(epoch(now())) AS BIGINT)',
  'unix_timestamp/1': `CAST(floor(epoch(${TIME})) AS BIGINT)`,
  'unix_timestamp/2': withDatePattern(`CAST(floor(epoch(try_strptime(${TEXT}, $2))) AS BIGINT)`, 'parse'),
  'from_unixtime/1': `CAST(${SECONDS} AS VARCHAR)`,
  'from_unixtime/2': withDatePattern(`strftime(${SECONDS}, $2)`, 'format'),
  array: (parts) =>
    is(parts[0]?.[0], 'select', 'from', 'with') ? undefined : `list_value(${parts.map(toSql).join(', ')})`,
  named_struct: (parts) => `{${inPairs(parts)}}`,
  map: (parts) =>
    parts.length > 2 || ['string', 'number'].includes(parts[0]?.[0].kind) ? `MAP {${inPairs(parts)}}` : undefined,
};

/** Functions whose results differ between Spark and DuckDB. These are translated only in the Spark dialect. */
const CHANGED: Translations = {
  'cast/1': ([part]) => cast(part),
  'try_cast/1': ([part]) => cast(part),
  ...Object.fromEntries(
    ['int', 'bigint', 'double', 'float', 'string', 'boolean', 'date', 'timestamp'].map((type) => [
      `${type}/1`,
      (parts: Token[][]) => castTo(toSql(parts[0]), type),
    ]),
  ),
  // IF means the same in both, but DuckDB's error has a position only for a CASE, and coercion.ts needs the position.
  'if/3': 'CASE WHEN $1 THEN $2 ELSE $3 END',
  concat: (parts) => (parts.length > 1 ? `(${parts.map((part) => `(${toSql(part)})`).join(' || ')})` : undefined),
  map: (parts) => (isGroup(parts[0]?.[0], '[') ? undefined : `MAP {${inPairs(parts)}}`),
  struct: (parts) => `struct_pack(${parts.map(structField).join(', ')})`,
  'concat_ws/2': `CASE WHEN typeof($2) LIKE '%]' THEN coalesce(array_to_string(TRY_CAST($2 AS VARCHAR[]), $1), '') ELSE concat_ws($1, $2) END`,
  count: (parts) => {
    if (parts.length < 2 || !is(parts[0][0], 'distinct')) return undefined;
    const values = [parts[0].slice(1), ...parts.slice(1)].map((part) => `(${toSql(part)})`);
    return `count(DISTINCT CASE WHEN ${values.join(' IS NOT NULL AND ')} IS NOT NULL THEN row(${values.join(', ')}) END)`;
  },
  'split/2': `string_split_regex(${TEXT}, $2)`,
  'regexp_extract/2': `regexp_extract(${TEXT}, $2, 1)`,
  'regexp_replace/3': ([text, pattern, replacement]) => {
    const groups = replacement.map((token) =>
      token.kind === 'string' ? { ...token, text: groupReferences(token) } : token,
    );
    return fill(`regexp_replace(${TEXT}, $2, $3, 'g')`, [text, pattern, groups]);
  },
  'substr/3': (parts) => (toSql(parts[1]) === '0' ? fill('substr($1, 1, $3)', parts) : undefined),
  'substring/3': (parts) => (toSql(parts[1]) === '0' ? fill('substr($1, 1, $3)', parts) : undefined),
  'log/1': 'ln($1)',
  'first/2': (parts) => (is(parts[1][0], 'true') ? fill('any_value($1)', parts) : undefined),
  'element_at/2': '($1)[$2]',
  'array_distinct/1': DISTINCT,
  'array_position/2': 'CASE WHEN ($1) IS NOT NULL THEN coalesce(list_position($1, $2), 0) END',
  'date_add/2': `(${DATE} + CAST($2 AS INTEGER))`,
  'dayofweek/1': `(dayofweek(${DATE}) + 1)`,
  'weekday/1': `(isodow(${DATE}) - 1)`,
  'to_timestamp/1': `CASE WHEN typeof($1) SIMILAR TO 'VARCHAR|DATE|TIMESTAMP.*' THEN ${TIME}
    ELSE CAST(to_timestamp(TRY_CAST($1 AS DOUBLE)) AS TIMESTAMP) END`,
  'trunc/2': (parts) => {
    const [literal] = parts[1];
    if (literal.kind !== 'string' || literal.value === '') return undefined;
    const unit = literal.value.replace(/^y+$/i, 'year').replace(/^m+$/i, 'month');
    return `CAST(date_trunc(${quoteText(unit)}, ${fill(DATE, parts)}) AS DATE)`;
  },
};

/** Returns DuckDB's SQL for the call, or undefined if the call needs no change. `parts` are its arguments. */
export function translateCall(name: string, parts: Token[][], dialect: SqlDialect): string | undefined {
  for (const table of dialect === 'spark' ? [CHANGED, ADDED] : [ADDED]) {
    const key = [`${name}/${parts.length}`, name].find((each) => Object.hasOwn(table, each));
    const translation = key && table[key];
    if (translation) return typeof translation === 'string' ? fill(translation, parts) : translation(parts);
  }
  return undefined;
}

function fill(template: string, parts: Token[][]): string {
  return template.replace(/\$(\d)/g, (_, number: string) => toSql(parts[Number(number) - 1]));
}

/** The translation of a function whose second argument is a date pattern. */
function withDatePattern(template: string, purpose: 'format' | 'parse'): Translation {
  return ([value, [pattern, ...more]]) => {
    if (pattern.kind !== 'string' || more.length > 0)
      throw new EtlError('ETL_SQL', 'a date pattern must be a literal.');
    return fill(template, [value, [{ ...pattern, text: quoteText(strftimePattern(pattern.value, purpose)) }]]);
  };
}

function collectSql(part: Token[], distinct: boolean): string {
  const value = toSql(is(part[0], 'distinct') ? part.slice(1) : part);
  return `list(${distinct ? 'DISTINCT ' : ''}${value}) FILTER (WHERE (${value}) IS NOT NULL)`;
}

/** Turns the arguments `k1, v1, k2, v2` into `k1: v1, k2: v2`. */
function inPairs(parts: Token[][]): string {
  const separatorBefore = (at: number): string => (at % 2 === 1 ? ': ' : ', ');
  return parts.map((part, at) => (at > 0 ? separatorBefore(at) : '') + toSql(part)).join('');
}

function structField(part: Token[], index: number): string {
  const before = part.at(-2);
  const last = part.at(-1)!;
  const name = isIdentifier(last) && (!before || is(before, '.', 'as')) ? spelling(last) : `col${index + 1}`;
  return `${quoteStandard(name)} := ${toSql(is(before, 'as') ? part.slice(0, -2) : part)}`;
}

/** Java writes `$1` where RE2 writes `\1`. */
function groupReferences({ value }: Token): string {
  const convert = (_: string, plain?: string, group?: string): string =>
    plain === undefined ? `\\${group}` : plain.replace('\\', '\\\\');
  return quoteText(value.replace(/\\([^])|\$(\d)/g, convert));
}

function cast(part: Token[]): string | undefined {
  const as = part.findLastIndex((token) => is(token, 'as'));
  return as < 0 ? undefined : castTo(toSql(part.slice(0, as)), toSql(part.slice(as + 1)));
}

/**
 * Casts as Spark does: an invalid value becomes NULL. To an integer, a fraction is truncated and a timestamp is
 * seconds.
 */
function castTo(value: string, type: string): string {
  const target = /^(array|map|struct) ?<|^(byte|decimal)$/i.test(type) ? sqlType(parseType(type)) : type;
  if (!INTEGER_TYPE.test(type)) return `TRY_CAST(${value} AS ${target})`;
  const whole = (from: string): string => `TRY_CAST(${from} AS ${target})`;
  return `CASE WHEN typeof(${value}) IN ('DOUBLE', 'FLOAT') THEN ${whole(`trunc(TRY_CAST(${value} AS DOUBLE))`)}
    WHEN typeof(${value}) SIMILAR TO 'VARCHAR|DECIMAL.*' THEN ${whole(`regexp_replace(CAST(${value} AS VARCHAR), '\\.\\d*\\s*$', '.0')`)}
    WHEN typeof(${value}) LIKE 'TIMESTAMP%' THEN ${whole(`floor(epoch(TRY_CAST(${value} AS TIMESTAMP)))`)}
    ELSE ${whole(value)} END`;
}
