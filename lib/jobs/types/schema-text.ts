/** Schemas as Spark writes them: `id INT, tags ARRAY<STRING>`, or the JSON of a StructType. */
import { EtlError, quoteValue } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { type Column, type DataType, distinctNames, type ScalarKind } from '../../sources/tables/data-type.js';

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
  const type = parseType(/^\s*struct\s*</i.test(ddl) ? ddl : `struct<${ddl}>`);
  return type.kind === 'struct' ? type.fields : [];
}

export function parseType(text: string): DataType {
  const words = text.match(/`(?:[^`]|``)*`|"(?:[^"]|"")*"|'[^']*'|[^\s<>(),:]+|\S/g) ?? [];
  let at = 0;
  const take = (word: string): boolean => words[at]?.toLowerCase() === word && ++at > 0;
  const expect = (word: string): true =>
    take(word) || fail(`"${word}" is missing before ${quoteValue(words[at] ?? 'its end')}`);

  const field = (): Column => {
    const name = (words[at++] ?? '').replace(/^([`"])(.*)\1$/s, (_, mark: string, inner: string) =>
      inner.replaceAll(mark + mark, mark),
    );
    take(':');
    const column = { name, type: type() };
    if (take('not')) expect('null');
    if (take('comment')) at++;
    return column;
  };
  const nested = (word: string): DataType => {
    if (word === 'array') return { kind: 'list', item: type() };
    if (word === 'map') return { kind: 'map', key: type(), value: expect(',') && type() };
    const fields = [field()];
    while (take(',')) fields.push(field());
    const repeated = distinctNames(fields.map(({ name }) => name)).findIndex((name, at) => name !== fields[at].name);
    return repeated < 0 ? { kind: 'struct', fields } : fail(`it names ${quoteValue(fields[repeated].name)} twice`);
  };
  const type = (): DataType => {
    const word = (words[at++] ?? '').toLowerCase();
    if (['array', 'map', 'struct'].includes(word)) {
      const inner = expect('<') && nested(word);
      return expect('>') && inner;
    }
    const sizes = [];
    if (take('(')) {
      do sizes.push(Number(words[at++]));
      while (take(','));
      expect(')');
    }
    const [precision = 10, scale = 0] = sizes;
    if (/^(dec|decimal|numeric)$/.test(word)) {
      const fits = precision >= 1 && precision <= 38 && scale >= 0 && scale <= precision;
      return fits ? { kind: 'decimal', precision, scale } : fail('a decimal has from 1 to 38 digits');
    }
    return { kind: SCALARS.get(word) ?? fail(`${quoteValue(word)} is no type`, suggest(word, [...SCALARS.keys()])) };
  };
  const whole = type();
  return at < words.length ? fail(`${quoteValue(words[at])} follows its end`) : whole;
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
