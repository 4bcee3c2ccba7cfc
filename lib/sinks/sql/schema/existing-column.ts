/** How inference sees a stored column. */
import type { StoredColumn } from '../../../db/stored-table.js';
import { itemTypeOf } from '../../../db/stored-type.js';
import type { ExistingColumn } from '../../sink.js';

export function existingColumn({ name, type, holdsJson }: StoredColumn): ExistingColumn {
  const item = itemTypeOf(type);
  return { name, type: holdsJson ? 'json' : type.nearest, ...(item && { item: { type: item.nearest } }) };
}
