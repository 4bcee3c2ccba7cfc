/** How far a table has been extracted. The format must stay compatible: docs/extract.md describes it. */
import type { StoredRows } from './window-rows.js';

export const CHECKPOINT_VERSION = 1;

/** A file from another tool has only the first four fields. */
export interface TableCheckpoint {
  table_name: string;
  last_checkpoint: string | number | null;
  last_updated: string;
  row_count: number;
  format_version?: number;
  /** Null for a full refresh. */
  cursor?: string | null;
  key?: string[];
  /** Rows from this value of the cursor on are read again. Those that `recent` does not list are new. */
  window_start?: string;
  recent?: StoredRows;
  /** In a lake, the latest run that the checkpoint covers. The names of files have the number of their run. */
  run?: number;
}

/** Keeps every digit of an id that is written as a number. */
export function parseCheckpoint(json: string): TableCheckpoint {
  return JSON.parse(json.replace(/("last_checkpoint"\s*:\s*)(-?\d+)(\.0+)?(?=\s*[,}])/, '$1"$2"')) as TableCheckpoint;
}
