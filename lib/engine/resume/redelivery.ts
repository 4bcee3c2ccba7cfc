/** What it means that an input, or its start, has been loaded before. */
import type { Settings } from '../../config/settings.js';
import type { TableSchema } from '../../core/schema.js';
import type { Ledger, StoredLoad } from '../../sinks/sink.js';
import type { Input } from '../../sources/input.js';

/** Whether loading a record twice leaves the tables as loading it once does. Each load has its own envelope. */
export function isIdempotent(schema: TableSchema[], { write = 'upsert' }: Settings): boolean {
  const replacesRows = ({ key, owner, merging, document }: TableSchema): boolean =>
    document !== undefined || (!merging && (key.length > 0 || owner?.replace === true));
  return write === 'upsert' && schema.some(({ main }) => main) && schema.every(replacesRows);
}

/**
 * Whether keyed content that `finished` has loaded must be applied again, since a later load may have changed its rows.
 * A folder or an inbox may still hold its old files, so among several inputs this holds only for a new delivery.
 */
export async function isSuperseded(
  finished: StoredLoad,
  { location, modified = 0 }: Input,
  ledger: Ledger,
  isOnlyInput: boolean,
): Promise<boolean> {
  const hasSameContent = (load: StoredLoad | undefined): boolean =>
    load?.state === 'finished' && load.reached.digest === finished.reached.digest;
  const isLatest = hasSameContent((await ledger.latest())?.load);
  if (isOnlyInput && !isLatest) return true;
  const previous = await ledger.latest(location);
  if (previous && hasSameContent(previous.load) && modified <= previous.time) return false;
  if (isLatest) await ledger.noteCopy(location, finished.id);
  return !isLatest;
}
