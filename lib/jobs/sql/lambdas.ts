/** Translates Spark's higher-order functions, which take a lambda. */
import { quoteStandard } from '../../db/quote.js';
import { is, isGroup, isIdentifier, spelling, splitTokens, type Token, toSql } from './tokens.js';

interface Lambda {
  parameters: string[];
  body: string;
}

/** Returns DuckDB's SQL for the call, or undefined if it is no higher-order call, as with `EXISTS (SELECT ...)`. */
export function higherOrderCall(name: string, parts: Token[][]): string | undefined {
  const [list, start] = parts.map(toSql);
  const [, second, third, fourth] = parts.map(lambdaOf);
  if (parts.length === 2 && second && !is(parts[0][0], 'select', 'from', 'with', 'where')) {
    const each = `${list}, ${perItem(second)}`;
    if (name === 'transform' || name === 'filter') return `list_${name}(${each})`;
    if (name === 'exists') return existsOrForall(`list_transform(${each})`, true);
    if (name === 'forall') return existsOrForall(`list_transform(${each})`, false);
  }
  if (third?.parameters.length === 2 && (name === 'reduce' || name === 'aggregate')) {
    const folded = fold(list, start, third);
    return fourth ? apply(fourth, [folded]) : folded;
  }
  if (third?.parameters.length === 2 && name === 'zip_with') {
    return `list_transform(list_zip(${list}, ${start}), lambda _etl_pair: ${apply(third, ['_etl_pair[1]', '_etl_pair[2]'])})`;
  }
  return undefined;
}

function lambdaOf([head, arrow, ...body]: Token[]): Lambda | undefined {
  if (!is(arrow, '->') || !(isIdentifier(head) || isGroup(head))) return undefined;
  const names = isGroup(head) ? splitTokens(head.items).map(([name]) => name) : [head];
  return { parameters: names.map((name) => quoteStandard(spelling(name))), body: toSql(body) };
}

/**
 * A lambda for `list_transform` or `list_filter`. Spark's optional index parameter counts from 0, and DuckDB's from 1.
 */
function perItem({ parameters: [item, index], body }: Lambda): string {
  if (!index) return `lambda ${item}: ${body}`;
  return `lambda ${item}, _etl_place: ${apply({ parameters: [index], body }, ['_etl_place - 1'])}`;
}

/** The body with its parameters bound. A list of one item is DuckDB's only way to name a value in an expression. */
function apply({ parameters, body }: Lambda, values: string[]): string {
  return parameters.reduceRight(
    (inner, name, at) => `list_transform([${values[at]}], lambda ${name}: ${inner})[1]`,
    body,
  );
}

/**
 * Three-valued logic over a list of booleans. The result is `decisive` if any item is: true for `exists`, false for
 * `forall`. Otherwise a NULL item makes the result NULL.
 */
function existsOrForall(tests: string, decisive: boolean): string {
  const body = `CASE WHEN list_contains(_etl_tests, ${decisive}) THEN ${decisive}
    WHEN list_count(_etl_tests) = len(_etl_tests) THEN ${!decisive} END`;
  return apply({ parameters: ['_etl_tests'], body }, [tests]);
}

/**
 * `list_reduce` needs one type for the items and the accumulator, so both are wrapped in a struct with a field for
 * each. The CASE branch that is never taken widens the start value to the lambda's result type, so that nothing is
 * rounded.
 */
function fold(list: string, start: string, step: Lambda): string {
  const widened = `CASE WHEN false THEN ${apply(step, [start, `(${list})[1]`])} ELSE ${start} END`;
  const pair = (running: string, item: string): string => `{'running': ${running}, 'item': ${item}}`;
  const items = `list_transform(${list}, lambda _etl_item: ${pair(widened, '_etl_item')})`;
  const next = pair(apply(step, ["_etl_left['running']", "_etl_right['item']"]), "_etl_right['item']");
  return `list_reduce(${items}, lambda _etl_left, _etl_right: ${next}, ${pair(widened, `(${list})[1]`)})['running']`;
}
