import { existsSync } from 'node:fs';
import { EtlError } from '../../core/errors.js';
import type { Dialect } from '../../db/dialect.js';
import { isUrl } from '../../storage/address.js';
import { openStore } from '../../storage/open-store.js';
import type { TargetAccess } from '../sink.js';
import { LakePublisher } from './lake-publisher.js';
import { StagingDatabase } from './staging-database.js';

/** Lets `work` treat a Parquet target as a database. Unless it needs the rows, only the system tables have theirs. */
export async function useLake<T>(
  location: string,
  { needsRows, writes }: TargetAccess,
  work: (dialect: Dialect) => Promise<T>,
): Promise<T> {
  if (!isUrl(location) && !existsSync(location)) {
    throw new EtlError('ETL_USAGE', `there is no ${location}.`, { hint: 'Name the target with --to.' });
  }
  const staging = new StagingDatabase(await openStore(location));
  try {
    await staging.open();
    if (needsRows) await staging.restore();
    if (!writes) return await work(staging.dialect);
    return await work(staging.dialect).finally(() => new LakePublisher(staging).publish());
  } finally {
    await staging.close();
  }
}
