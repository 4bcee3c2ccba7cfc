/** The part of a pipeline that makes tables merge their rows. */
import { type ColumnSchema, type ColumnType, isAdditive, type MergeRule, type TableSchema } from '../../core/schema.js';
import type { TableMapping, ValueMapping } from '../../mapping/mapping.js';
import { ConfigError, type KeyPath } from '../config-error.js';
import type { ColumnSpec } from './pipeline-schema.js';

const NEEDED_TYPES: Partial<Record<MergeRule, ColumnType[]>> = {
  count: ['bigint', 'integer'],
  sum: ['decimal', 'integer', 'bigint', 'float'],
};

export function defaultType({ merge }: ColumnSpec): ColumnType {
  return (merge && NEEDED_TYPES[merge]?.[0]) ?? 'text';
}

export function checkMerging({ name, columns, key }: TableSchema, place: KeyPath): void {
  for (const column of columns) {
    const [reason, hint] = mistakeIn(column, key) ?? [];
    if (reason)
      throw new ConfigError([...place, 'columns', column.name, column.merge ? 'merge' : 'list'], reason, hint);
  }
  if (key.length === 0 && columns.some(({ merge }) => merge)) {
    throw new ConfigError(place, `${name} merges rows, but has no key.`, 'Give it the key that its groups share.');
  }
}

function mistakeIn(column: ColumnSchema, key: string[]): [reason: string, hint?: string] | undefined {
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

/** Under all other rules a row that comes again changes nothing, so nothing need be remembered. */
export function needsIdentities({ merging, columns, key, keep }: TableSchema): boolean {
  const others = columns.slice(key.length);
  return merging === true && others.some((column) => isAdditive(column) || (column.merge ?? keep) === 'last');
}

/** The table that remembers which records a merging table has had. The sink fills all but its key. */
export function identitiesOf({ schema, record }: TableMapping, identity: ValueMapping): TableMapping {
  const columns = ['identity', 'digest', 'shares'].map((name, position): ColumnSchema => ({
    name,
    position,
    type: 'text',
    required: position === 0,
  }));
  const nothing = { constant: null, clean: [] };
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
    columns: [{ ...identity, clean: [...identity.clean, { nullIf: [''] }] }, nothing, nothing].map((value) => ({
      value,
      onInvalid: 'reject',
    })),
  };
}
