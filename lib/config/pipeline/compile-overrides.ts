/** Checks what a short pipeline says about single fields, and compiles it to overrides. */
import { MAX_NAME_BYTES } from '../../core/names.js';
import type { ValueType } from '../../core/schema.js';
import { checkAt, ConfigError, type KeyPath } from '../config-error.js';
import { parseDeclaredType } from '../declared-types.js';
import { type FieldOverride, parseOverridePath } from '../field-override.js';
import { TableCompiler } from './compile-tables.js';
import { ValueCompiler } from './compile-values.js';
import type { ColumnSpec } from './pipeline-schema.js';
import type { FieldSpecs, FieldTypeSpec } from './short-pipeline-schema.js';

interface WrittenOverride {
  override: FieldOverride;
  keyPath: KeyPath;
}

/** Throws a ConfigError. */
export function compileOverrides(specs: FieldSpecs): FieldOverride[] {
  const written = [...writtenOverrides(specs)];
  const overrides = written.map(({ override }) => override);
  for (const { override, keyPath } of written) {
    checkPath(override, keyPath);
    checkReachable(override, overrides, keyPath);
  }
  return overrides;
}

function* writtenOverrides(specs: FieldSpecs): Iterable<WrittenOverride> {
  for (const key of ['drop', 'json', 'lists'] as const) {
    for (const [index, path] of (specs[key] ?? []).entries()) yield { override: { key, path }, keyPath: [key, index] };
  }
  for (const [path, spec] of Object.entries(specs.types ?? {})) {
    const keyPath = ['types', path];
    for (const override of typeOverrides(path, spec, keyPath)) yield { override, keyPath };
  }
  for (const [path, name] of Object.entries(specs.rename ?? {})) {
    const keyPath = ['rename', path];
    checkName(name, keyPath);
    yield { override: { key: 'rename', path, name }, keyPath };
  }
  for (const [path, spec] of Object.entries(specs.entities ?? {})) {
    const keyPath = ['entities', path];
    const details = typeof spec === 'boolean' ? {} : spec;
    if (details.table !== undefined) checkName(details.table, keyPath);
    yield { override: { key: 'entities', path, isEntity: spec !== false, ...details }, keyPath };
  }
}

/** A type is written as in `--schema`, so it may also say that the field is a list, or JSON. */
function typeOverrides(path: string, { type: word, ...keys }: FieldTypeSpec, keyPath: KeyPath): FieldOverride[] {
  const declared = checkAt([...keyPath, 'type'], () => parseDeclaredType(word));
  if (!declared.type) throw new ConfigError(keyPath, 'this type has fields.', 'Give each of them a line of its own.');
  const sizes = Object.entries(declared.type).filter(([, value]) => value !== undefined);
  const type = columnType({ ...Object.fromEntries(sizes), ...keys }, keyPath);
  const { length: _length, precision: _precision, scale: _scale, ...reading } = keys;
  const typed: FieldOverride = type.type === 'json' ? { key: 'json', path } : { key: 'types', path, type, reading };
  return declared.repeats ? [{ key: 'lists', path }, typed] : [typed];
}

/** Checks the keys of a type as those of a pipeline's column are checked. */
function columnType(column: ColumnSpec, keyPath: KeyPath): ValueType {
  const columnPath = ['tables', 'table', 'columns', 'column'];
  try {
    const spec = { tables: { table: { keep: 'last' as const, columns: { column } } } };
    const [{ schema }] = new TableCompiler(spec, new ValueCompiler('.')).all();
    const { type, length, precision, scale, zoned } = schema.columns[0];
    return { type, length, precision, scale, zoned };
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    throw new ConfigError([...keyPath, ...error.keyPath.slice(columnPath.length)], error.message, error.hint);
  }
}

/** A leading underscore is kept for the columns that a load adds, such as `_id`. */
function checkName(name: string, keyPath: KeyPath): void {
  if (/^\p{L}[\p{L}\p{N}\p{M}_]*$/u.test(name) && Buffer.byteLength(name) <= MAX_NAME_BYTES) return;
  const hint = `Start it with a letter, and go on with letters, digits and underscores, up to ${MAX_NAME_BYTES} bytes.`;
  throw new ConfigError(keyPath, `"${name}" cannot name a table or a column.`, hint);
}

function checkPath({ key, path }: FieldOverride, keyPath: KeyPath): void {
  const { scope, names, column } = parseOverridePath(path);
  const fail = (reason: string, hint: string): never => {
    throw new ConfigError(keyPath, reason, hint);
  };
  if (column && key !== 'rename' && !(key === 'types' && column === 'value')) {
    fail(`${path} is a column, and this key needs a field.`, 'Leave out the last step.');
  }
  if (key === 'drop' && names.at(-1) === '*') fail('a path to drop cannot end in *.', 'Drop the field around it.');
  if (key === 'entities' && scope.in === 'document') fail(`${path} is outside the records.`, 'Name a field of theirs.');
  if (names.length > 0 || column || key === 'types') return;
  if (key !== 'rename') fail(`${path} is no field.`, 'Choose the records with record, and the rest with envelope.');
  if (scope.in === 'record' && scope.tag === undefined) fail('this is the record.', 'Name its table with table: NAME.');
}

function checkReachable(override: FieldOverride, all: FieldOverride[], keyPath: KeyPath): void {
  const { path } = override;
  for (const other of all) {
    const isInside = path.startsWith(`${other.path}/`);
    if (other.key === 'drop' && override.key !== 'drop' && (isInside || path === other.path)) {
      throw new ConfigError(keyPath, `${other.path} is dropped.`, 'Take out one of the two.');
    }
    const isOwnColumn = isInside && parseOverridePath(path.slice(other.path.length + 1)).names.length === 0;
    if (other.key === 'json' && ((isInside && !isOwnColumn) || (path === other.path && override.key === 'types'))) {
      throw new ConfigError(keyPath, `${other.path} is kept whole, as JSON.`, 'Take out one of the two.');
    }
  }
}
