/** A string with a backslash is left out, since what it means depends on the server's settings. */
const STRING = String.raw`'((?:[^'\\]|'')*)'`;
const TYPE = String.raw`(?:[\w .]|"[^"]*"|\([\d,]+\)|\[\])+`;
const CONSTANT = new RegExp(`^(?:${STRING}(?:::${TYPE})?|CAST\\(${STRING} AS ${TYPE}\\)|(-?[\\d.]+|true|false))$`);

/** The value of a column's default, as a row would have it, if its SQL is a constant. */
export function constantDefault(sql: string | null): string | undefined {
  const [, text, cast, bare] = CONSTANT.exec(sql ?? '') ?? [];
  return (text ?? cast)?.replaceAll("''", "'") ?? bare;
}
