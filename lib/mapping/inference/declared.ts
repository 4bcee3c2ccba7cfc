/** Types that the user declares, in the words of SQL and Spark: `a INT, b STRING, c ARRAY<INT>`. */
import { EtlError } from '../../core/errors.js';
import type { ColumnType, ValueType } from '../../core/schema.js';
import { suggest } from '../../core/suggest.js';
import { folded } from './naming.js';
import { type FieldShape, newField } from './shape.js';

export interface Declaration {
  name: string;
  type?: ValueType;
  repeats?: boolean;
  fields?: Declaration[];
}

const WORDS: Record<ColumnType, string> = {
  text: 'STRING TEXT VARCHAR CHAR',
  integer: 'INT INTEGER SMALLINT TINYINT SHORT BYTE',
  bigint: 'BIGINT LONG',
  decimal: 'DECIMAL NUMERIC DEC',
  float: 'DOUBLE FLOAT REAL',
  boolean: 'BOOLEAN BOOL',
  date: 'DATE',
  timestamp: 'TIMESTAMP DATETIME TIMESTAMP_NTZ',
  json: 'JSON VARIANT',
};
const TYPES = new Map(
  Object.entries(WORDS).flatMap(([type, words]) => words.split(' ').map((word) => [word, type as ColumnType])),
);

export function parseDeclaredTypes(text: string): Declaration[] {
  const tokens: string[] = text.match(/`[^`]*`|"[^"]*"|[<>(),:]|[^\s<>(),:]+/g) ?? [];
  const fail = (wanted: string, hint = 'It looks like "id BIGINT, price DECIMAL(9,2), tags ARRAY<STRING>".'): never => {
    throw new EtlError(
      'ETL_USAGE',
      `--schema needs ${wanted} ${tokens.length > 0 ? `at "${tokens[0]}"` : 'at its end'}.`,
      { hint },
    );
  };
  const skip = (token: string): boolean => tokens[0]?.toUpperCase() === token && Boolean(tokens.shift());
  const expect = (token: string): boolean => skip(token) || fail(`"${token}"`);
  const list = <T>(item: () => T): T[] => [item(), ...(skip(',') ? list(item) : [])];
  const within = <T>(open: string, read: () => T, close: string): T => {
    expect(open);
    const inner = read();
    expect(close);
    return inner;
  };

  const type = (): Omit<Declaration, 'name'> => {
    if (skip('STRUCT')) return { fields: within('<', () => list(field), '>') };
    if (skip('MAP')) return within('<', () => list(type), '>') && { type: { type: 'json' } };
    if (skip('ARRAY')) {
      const item = within('<', type, '>');
      return item.repeats ? { repeats: true, fields: [{ name: '', ...item }] } : { ...item, repeats: true };
    }
    const word = tokens[0]?.toUpperCase() ?? '';
    const found = TYPES.get(word) ?? fail('a type', suggest(word, [...TYPES.keys(), 'ARRAY', 'STRUCT', 'MAP']));
    tokens.shift();
    const number = (): number => (/^\d+$/.test(tokens[0]) ? Number(tokens.shift()) : fail('a number'));
    const [size, scale] = tokens[0] === '(' ? within('(', () => list(number), ')') : [];
    if (found === 'decimal') return { type: { type: found, precision: size, scale } };
    return { type: { type: found, length: found === 'text' ? size : undefined } };
  };
  const field = (): Declaration => {
    if (!/^[^<>(),:]/.test(tokens[0] ?? ',')) fail('a name');
    const name = tokens.shift()!.replace(/^([`"])(.*)\1$/, '$2');
    skip(':');
    return { name, ...type() };
  };

  const declarations = list(field);
  return tokens.length === 0 ? declarations : fail('a comma');
}

/** Gives the fields their declared types, and adds those that were not seen. A field that has its column keeps it. */
export function applyDeclarations(parent: FieldShape, declarations: Declaration[], aliases: Map<string, string>): void {
  for (const { name, type, repeats, fields } of declarations) {
    const nameOf = (child: FieldShape): string => aliases.get(child.name) ?? child.name;
    let field =
      parent.children.find((child) => nameOf(child) === name) ??
      parent.children.find((child) => folded(nameOf(child)) === folded(name));
    if (!field) parent.children.push((field = newField([...aliases].find(([, alias]) => alias === name)?.[0] ?? name)));
    if (fields) applyDeclarations(field, fields, new Map());
    if (field.settled) continue;
    if (repeats) field.repeats = true;
    field.declared = type;
    if (type?.type === 'json') Object.assign(field, { opaque: true, repeats, children: [] });
  }
}
