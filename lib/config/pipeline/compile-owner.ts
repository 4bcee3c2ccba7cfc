/** Finds the owner of a table: the record's main table, whose new version of a record supersedes this table's rows. */
import type { ColumnSchema, Owner, TableSchema } from '../../core/schema.js';
import type { TableMapping } from '../../mapping/mapping.js';
import { ConfigError, type KeyPath } from '../config-error.js';
import type { TableSpec } from './pipeline-schema.js';

/** `compiled` must hold the tables that this table references. */
export function ownerOf(
  { columns, key, merging }: TableSchema,
  { replace }: TableSpec,
  compiled: Map<string, TableMapping>,
  keyPath: KeyPath,
): Owner | undefined {
  const copies = columns.filter(({ reference }) => reference?.copied);
  const parents = new Set(copies.map(({ reference }) => compiled.get(reference!.table)!));
  let owner: Owner | undefined;
  for (const parent of parents) {
    const { name: table, key: parentKey, main } = parent.schema;
    const parentId = copies.find(({ serial }) => serial === table)?.reference!.column;
    const ownerColumns = parentId ? [parentId] : parentKey;
    const foreignKey = ownerColumns.map((column) => copyOf(copies, table, column, keyPath));
    const parentIsKeyedRecord = main && parent.each === undefined && parentKey.length > 0;
    const rowsHaveOneParent = key.length === 0 || foreignKey.every((column) => key.includes(column));
    // A merged row combines several records, so no single record owns it or has a new version of it.
    const isMerged = merging || parent.schema.merging;
    if (parentIsKeyedRecord && rowsHaveOneParent && !isMerged) {
      owner = { table, columns: foreignKey, ownerColumns, replace: replace ?? key.length === 0 };
    }
  }
  if (replace && !owner) {
    const hint = "Reference the key of the pipeline's first table, and have it in this table's key if there is one.";
    throw new ConfigError([...keyPath, 'replace'], 'the rows of this table belong to no record.', hint);
  }
  // Rows that have no key and are not replaced are simply appended, however often their record comes.
  return key.length === 0 && !owner?.replace ? undefined : owner;
}

/** The name of the column that copies `table.column`. */
function copyOf(copies: ColumnSchema[], table: string, column: string, keyPath: KeyPath): string {
  const copy = copies.find(({ reference }) => reference!.table === table && reference!.column === column);
  if (copy) return copy.name;
  throw new ConfigError(
    [...keyPath, 'columns'],
    `a part of the key of ${table} is missing.`,
    `Add a column that references ${table}.${column}.`,
  );
}
