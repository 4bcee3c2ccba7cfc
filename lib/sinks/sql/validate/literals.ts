/** Finds the values in the literals of arrays, ranges and composites. Their syntax is left to the database to judge. */

const QUOTED = String.raw`"(?:[^"\\]|\\.|"")*"`;
const ITEM = new RegExp(String.raw`${QUOTED}|[^\s,()[\]{}][^,()[\]{}]*`, 'gs');
const FIELD = new RegExp(String.raw`(?<=^\(|,)(?:${QUOTED}|[^,"])*(?=,|\)$)`, 'gs');
const DIMENSIONS = /^\s*(\[[\d:+-]+\])+\s*=/;

/** The items of an array of any depth, or the bounds of ranges, that are not NULL. */
export function itemsOf(literal: string): string[] {
  const items = literal.replace(DIMENSIONS, '').match(ITEM) ?? [];
  return items.filter((item) => !/^(null|empty)\s*$/i.test(item)).map(unquoted);
}

/** The fields of a composite, in order. */
export function fieldsOf(literal: string): (string | null)[] {
  return (literal.trim().match(FIELD) ?? []).map((field) => (field === '' ? null : unquoted(field)));
}

/** DuckDB also has single quotes. */
function unquoted(text: string): string {
  const inner = /^(["'])(.*)\1$/s.exec(text.trim())?.[2];
  return inner === undefined ? text.trim() : inner.replace(/\\(.)|"(")/gs, '$1$2');
}
