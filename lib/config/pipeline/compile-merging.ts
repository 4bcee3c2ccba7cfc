/** Compiles and checks the keys of a pipeline that make a table merge its rows: `merge`, `list` and `identity`. */
import { type ColumnSchema, type ColumnType, isAdditive, type MergeRule, type TableSchema } from '../../core/schema.js';
import type { TableMapping, ValueMapping } from '../../mapping/mapping.js';
import { ConfigError, type KeyPath } from '../config-error.js';
import type { ColumnSpec } from './pipeline-schema.js';

/** The types that these rules work on. The first type is the default. */
const NEEDED_TYPES: Partial<Record<MergeRule, ColumnType[]>> = {
  count: ['bigint', 'integer'],
  sum: ['decimal', 'integer', 'bigint', 'float'],
};

export function defaultType({ merge }: ColumnSpec): ColumnType {
  return (merge && NEEDED_TYPES[merge]?.[0]) ?? 'text';
}

export function checkMerging({ name, columns, key }: TableSchema, keyPath: KeyPath): void {
  for (const column of columns) {
    const [reason, hint] = problemWith(column, key) ?? [];
    if (reason)
      throw new ConfigError([...keyPath, 'columns', column.name, column.merge ? 'merge' : 'list'], reason, hint);
  }
  if (key.length === 0 && columns.some(({ merge }) => merge)) {
    throw new ConfigError(keyPath, `${name} merges rows, but has no key.`, 'Give it the key that its groups share.');
  }
}

function problemWith(column: ColumnSchema, key: string[]): [reason: string, hint?: string] | undefined {
  const { name, type, merge, list, lookup, reference, serial, index } = column;
  const computed = merge === 'min' || merge === 'max' || isAdditive(column);
  const needed = merge && NEEDED_TYPES[merge];
  if ((merge ?? list) && key.includes(name)) return [`${name} is in the key, so it has one plain value.`];
  if (needed && !needed.includes(type)) return [`${merge} needs a number.`, `Set type: ${needed.join(' or ')}.`];
  if (list && computed) return [`${merge} does not apply to a list.`, 'Use each, so that every item gives a row.'];
  if ((list || computed) && (type === 'json' || (lookup ?? reference ?? serial) !== undefined)) {
    return [`${list ? 'a list' : merge} does not apply to JSON, a look-up, a reference or an id.`];
  }
  return list && index ? ['a list cannot have an index.'] : undefined;
}

/**
 * Whether the table must remember the records that it has merged. Only `count`, `sum` and `last` need that: under the
 * other rules, merging a record a second time changes nothing.
 */
export function needsIdentities({ merging, columns, key, keep }: TableSchema): boolean {
  const nonKeyColumns = columns.slice(key.length);
  return merging === true && nonKeyColumns.some((column) => isAdditive(column) || (column.merge ?? keep) === 'last');
}

/** The side table that lists the records merged into a table. The mapping fills its key, and the sink the rest. */
export function identitiesOf({ schema, record }: TableMapping, identity: ValueMapping): TableMapping {
  const columns = ['identity', 'digest', 'shares'].map((name, position): ColumnSchema => ({
    name,
    position,
    type: 'text',
    required: position === 0,
  }));
  const filledBySink = { constant: null, clean: [] };
  return {
    schema: {
      name: `${schema.name}__identities`,
      columns,
      key: ['identity'],
      keep: 'last',
      main: false,
      merging: true,
      identitiesOf: schema.name,
    },
    record,
    where: [],
    columns: [{ ...identity, clean: [...identity.clean, { nullIf: [''] }] }, filledBySink, filledBySink].map(
      (value) => ({
        value,
        onInvalid: 'reject',
      }),
    ),
  };
}
