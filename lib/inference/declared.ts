/** Types that the user declares with `--schema`, in the syntax of SQL and Spark: `a INT, b STRING, c ARRAY<INT>`. */
import { EtlError, quoteValue } from '../core/errors.js';
import type { ColumnType, ValueType } from '../core/schema.js';
import { suggest } from '../core/suggest.js';
import { type DeclaredField, type DeclaredType, readFields } from '../mapping/schema-text.js';
import { folded } from './naming.js';
import type { FieldShape } from './shape.js';
import { NO_VALUE } from './values/value-shape.js';

export interface Declaration {
  name: string;
  type?: ValueType;
  repeats?: boolean;
  fields?: Declaration[];
}

const TYPE_NAMES: Record<ColumnType, string> = {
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
  Object.entries(TYPE_NAMES).flatMap(([type, words]) => words.split(' ').map((word) => [word, type as ColumnType])),
);

export function parseDeclaredTypes(text: string): Declaration[] {
  return readFields(text, fail).map(declarationOf);
}

function declarationOf({ name, type, notNull }: DeclaredField): Declaration {
  if (notNull) fail('it cannot declare NOT NULL', 'A pipeline file can mark a column as required.');
  return { name, ...interpretType(type) };
}

function interpretType(written: DeclaredType): Omit<Declaration, 'name'> {
  switch (written.kind) {
    case 'struct':
      return { fields: written.fields.map(declarationOf) };
    case 'map':
      // A map is stored as JSON, so its key and value types are only validated.
      interpretType(written.key);
      interpretType(written.value);
      return { type: { type: 'json' } };
    case 'list': {
      const item = interpretType(written.item);
      return item.repeats ? { repeats: true, fields: [{ name: '', ...item }] } : { ...item, repeats: true };
    }
    case 'scalar': {
      const { word, sizes } = written;
      const type =
        TYPES.get(word.toUpperCase()) ??
        fail(`${quoteValue(word)} is no type`, suggest(word, [...TYPES.keys(), 'ARRAY', 'STRUCT', 'MAP']));
      if (type === 'decimal') return { type: { type, precision: sizes[0], scale: sizes[1] } };
      return { type: { type, length: type === 'text' ? sizes[0] : undefined } };
    }
  }
}

function fail(reason: string, hint = 'It looks like "id BIGINT, price DECIMAL(9,2), tags ARRAY<STRING>".'): never {
  throw new EtlError('ETL_USAGE', `--schema cannot be read: ${reason}.`, { hint });
}

/** The declaration of the last field of `path`, which starts at the record. */
export function declarationAt(declarations: Declaration[], [, ...fields]: FieldShape[]): Declaration | undefined {
  let found: Declaration | undefined;
  for (const { name } of fields) {
    const among = found ? (found.fields ?? []) : declarations;
    found = among.find((each) => each.name === name) ?? among.find((each) => folded(each.name) === folded(name));
    if (!found) return undefined;
  }
  return found;
}

/**
 * Gives the fields their declared types, and adds declared fields that the input has not had. A field that already has
 * a column keeps its type.
 */
export function applyDeclarations(parent: FieldShape, declarations: Declaration[], aliases: Map<string, string>): void {
  for (const { name, type, repeats, fields } of declarations) {
    const nameOf = (child: FieldShape): string => aliases.get(child.name) ?? child.name;
    let field =
      parent.children.find((child) => nameOf(child) === name) ??
      parent.children.find((child) => folded(nameOf(child)) === folded(name));
    if (!field) {
      const inputName = [...aliases].find(([, alias]) => alias === name)?.[0];
      field = { name: inputName ?? name, children: [], value: NO_VALUE };
      parent.children.push(field);
    }
    if (fields) applyDeclarations(field, fields, new Map());
    if (field.settled) continue;
    if (repeats) field.repeats = true;
    field.declared = type;
    if (type?.type === 'json') Object.assign(field, { opaque: true, repeats, children: [] });
  }
}
