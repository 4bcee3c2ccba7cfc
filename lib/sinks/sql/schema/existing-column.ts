/** How inference sees a stored column. */
import type { ValueType } from '../../../core/schema.js';
import type { LocalZone } from '../../../db/local-zone.js';
import type { StoredColumn } from '../../../db/stored-table.js';
import { holdsInstants, itemTypeOf, type StoredType } from '../../../db/stored-type.js';
import type { ExistingColumn } from '../../sink.js';

export function existingColumn({ name, type, holdsJson }: StoredColumn, zone: LocalZone | undefined): ExistingColumn {
  if (holdsJson) return { name, type: 'json' };
  const item = itemTypeOf(type);
  return {
    name,
    ...valueTypeOf(type, zone),
    ...(item && { item: valueTypeOf(item, zone), isSet: type.kind === 'set' }),
  };
}

function valueTypeOf(type: StoredType, zone: LocalZone | undefined): ValueType {
  const { nearest, verbatim } = type;
  const instants = zone && holdsInstants(type) ? { zone: zone.requested } : undefined;
  return { type: nearest, ...(verbatim && { verbatim }), ...(instants && { instants }) };
}
