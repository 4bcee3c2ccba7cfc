/** Schemas as Spark writes them: `id INT, tags ARRAY<STRING>`, or the JSON of a StructType. */
import { EtlError, quoteValue } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import {
  type Column,
  type DataType,
  MAX_DECIMAL_DIGITS,
  repeatedName,
  type ScalarKind,
} from '../../db/duckdb/data-type.js';
import { type DeclaredField, type DeclaredType, readFields, readType } from '../../mapping/schema-text.js';

const SCALARS = new Map<string, ScalarKind>(
  Object.entries({
    ...{ string: 'varchar', varchar: 'varchar', char: 'varchar', text: 'varchar', boolean: 'boolean', binary: 'blob' },
    ...{ byte: 'tinyint', tinyint: 'tinyint', short: 'smallint', smallint: 'smallint', int: 'integer' },
    ...{ integer: 'integer', long: 'bigint', bigint: 'bigint', float: 'float', real: 'float', double: 'double' },
    ...{ date: 'date', timestamp: 'timestamp', timestamp_ntz: 'timestamp' },
  } as const),
);

type JsonType = string | { fields?: { name: string; type: JsonType }[]; [key: `${string}Type`]: JsonType };

export function parseSchema(text: string): Column[] {
  const ddl = text.trimStart().startsWith('{') ? fromJson(text) : text;
  const isStruct = /^\s*struct\s*</i.test(ddl);
  return columnsOf(isStruct ? (readType(ddl, fail) as { fields: DeclaredField[] }).fields : readFields(ddl, fail));
}

export function parseType(text: string): DataType {
  return typeOf(readType(text, fail));
}

function columnsOf(fields: DeclaredField[]): Column[] {
  const names = fields.map(({ name }) => name);
  if (names.includes('')) fail('a name is empty');
  const repeated = repeatedName(names);
  if (repeated !== undefined) fail(`it names ${quoteValue(repeated)} twice`);
  return fields.map(({ name, type }) => ({ name, type: typeOf(type) }));
}

function typeOf(declared: DeclaredType): DataType {
  switch (declared.kind) {
    case 'struct':
      return { kind: 'struct', fields: columnsOf(declared.fields) };
    case 'list':
      return { kind: 'list', item: typeOf(declared.item) };
    case 'map':
      return { kind: 'map', key: typeOf(declared.key), value: typeOf(declared.value) };
    case 'scalar':
      return scalarOf(declared.word.toLowerCase(), declared.sizes);
  }
}

function scalarOf(word: string, [precision = 10, scale = 0]: number[]): DataType {
  if (/^(dec|decimal|numeric)$/.test(word)) {
    const fits = precision >= 1 && precision <= MAX_DECIMAL_DIGITS && scale <= precision;
    return fits ? { kind: 'decimal', precision, scale } : fail('a decimal has from 1 to 38 digits');
  }
  return { kind: SCALARS.get(word) ?? fail(`${quoteValue(word)} is no type`, suggest(word, [...SCALARS.keys()])) };
}

function fromJson(text: string): string {
  const ddl = (type: JsonType): string => {
    if (typeof type === 'string') return type;
    if (type.elementType) return `array<${ddl(type.elementType)}>`;
    if (type.keyType) return `map<${ddl(type.keyType)}, ${ddl(type.valueType)}>`;
    return `struct<${type.fields!.map((field) => `\`${field.name.replaceAll('`', '``')}\`: ${ddl(field.type)}`).join(', ')}>`;
  };
  try {
    return ddl(JSON.parse(text) as JsonType);
  } catch {
    return fail('it is not the JSON of a StructType');
  }
}

function fail(reason: string, hint = 'A schema looks like: id INT, name STRING, tags ARRAY<STRING>'): never {
  throw new EtlError('ETL_JOB', `the schema cannot be read: ${reason}.`, { hint });
}
