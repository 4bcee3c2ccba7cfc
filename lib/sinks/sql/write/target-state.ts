import type { Dialect } from '../../../db/dialect.js';
import type { RowIds } from '../../row-ids.js';
import type { BoundTable } from '../schema/bound-table.js';
import type { LookupCache } from './lookups.js';
import type { WriteStrategy } from './write-strategy.js';

/** What a SQL sink knows about its target. The writers of all its batches share one instance. */
export interface TargetState {
  readonly dialect: Dialect;
  /** In the order of the pipeline's schema. The sink replaces the list whenever it binds the tables again. */
  tables: BoundTable[];
  /** By the name of the look-up table. */
  readonly lookups: Map<string, LookupCache>;
  readonly ids: RowIds;
  readonly strategy: WriteStrategy;
  /** The ordinal of the next row that goes to a table of pending upserts (`_etl_late_*`). */
  nextPendingOrdinal: number;
  /** This process is a member of a team, so another process may be writing the previous batch. */
  readonly isTeamMember: boolean;
}
