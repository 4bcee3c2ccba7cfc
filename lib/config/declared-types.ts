/** Types that the user declares with `--schema`, in the syntax of SQL and Spark: `a INT, b STRING, c ARRAY<INT>`. */
import { EtlError, quoteValue } from '../core/errors.js';
import type { ColumnType, ValueType } from '../core/schema.js';
import { suggest } from '../core/suggest.js';
import { type DeclaredField, type DeclaredType, readFields, readType } from '../mapping/schema-text.js';

export interface Declaration {
  name: string;
  type?: ValueType;
  repeats?: boolean;
  fields?: Declaration[];
}

type Fail = (reason: string, hint?: string) => never;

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
  return readFields(text, failSchema).map((field) => declarationOf(field, failSchema));
}

/** Reads one type, as a short pipeline gives it. */
export function parseDeclaredType(text: string): Omit<Declaration, 'name'> {
  const fail: Fail = (reason, hint = 'Types look like bigint, decimal(9,2) or timestamp.') => {
    throw new EtlError('ETL_PIPELINE', `${reason}.`, { hint });
  };
  return interpretType(readType(text, fail), fail);
}

function declarationOf({ name, type, notNull }: DeclaredField, fail: Fail): Declaration {
  if (notNull) fail('it cannot declare NOT NULL', 'A pipeline file can mark a column as required.');
  return { name, ...interpretType(type, fail) };
}

function interpretType(written: DeclaredType, fail: Fail): Omit<Declaration, 'name'> {
  switch (written.kind) {
    case 'struct':
      return { fields: written.fields.map((field) => declarationOf(field, fail)) };
    case 'map':
      // A map is stored as JSON, so its key and value types are only validated.
      interpretType(written.key, fail);
      interpretType(written.value, fail);
      return { type: { type: 'json' } };
    case 'list': {
      const item = interpretType(written.item, fail);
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

function failSchema(
  reason: string,
  hint = 'It looks like "id BIGINT, price DECIMAL(9,2), tags ARRAY<STRING>".',
): never {
  throw new EtlError('ETL_USAGE', `--schema cannot be read: ${reason}.`, { hint });
}
