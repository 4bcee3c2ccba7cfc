/**
 * An _open row_ is the row of an element that is read in parts, such as the root of a document. Later records refer to
 * it and later parts add values to it, so its id must outlast a batch, a crash and the wait of a reject.
 */

/** A load's open rows. A stored format, kept in the contexts of ranges and rejects: do not rename the properties. */
export interface OpenRows {
  /** The id of the latest row that a part has given each table. */
  ids: [table: string, id: number][];
  /**
   * The ids that the records of the current document have taken. If the document gets a table only later, say for a
   * trailer, these records must be linked to it.
   */
  records: IdRange[];
  /** The tables whose open row was made by a backfill, and is not yet linked to those records. */
  unlinked?: string[];
}

export type IdRange = [table: string, first: number, last: number];

export function noOpenRows(): OpenRows {
  return { ids: [], records: [] };
}

/** Adds the open rows to the context of a reader of parts, which ignores them. */
export function withOpenRows(context: string, openRows: OpenRows): string {
  return JSON.stringify({ frames: [], ...(JSON.parse(context || '{}') as object), openRows });
}

export function openRowsIn(context: string): OpenRows {
  const hasThem = context.startsWith('{"frames":');
  return (hasThem ? (JSON.parse(context) as { openRows?: OpenRows }).openRows : undefined) ?? noOpenRows();
}
