/** How inference sees a stored column. */
import type { ValueType } from '../../../core/schema.js';
import type { StoredColumn } from '../../../db/stored-table.js';
import { itemTypeOf, type StoredType } from '../../../db/stored-type.js';
import type { ExistingColumn } from '../../sink.js';

export function existingColumn({ name, type, holdsJson }: StoredColumn): ExistingColumn {
  if (holdsJson) return { name, type: 'json' };
  const item = itemTypeOf(type);
  return { name, ...valueTypeOf(type), ...(item && { item: valueTypeOf(item), isSet: type.kind === 'set' }) };
}

function valueTypeOf({ nearest, verbatim }: StoredType): ValueType {
  return { type: nearest, ...(verbatim && { verbatim }) };
}
