import { existsSync } from 'node:fs';
import { EtlError } from '../../core/errors.js';
import type { Dialect } from '../../db/dialect.js';
import { isUrl } from '../../storage/address.js';
import { openStore } from '../../storage/open-store.js';
import { LakePublisher } from './lake-publisher.js';
import { StagingDatabase } from './staging-database.js';

/**
 * Lets `work` treat a Parquet target as a database. With `writing`, all tables are restored first and published
 * afterwards. Without it, only the system tables have their rows. `without rows` publishes but restores nothing,
 * which is enough to drop tables.
 */
export async function useLake<T>(
  location: string,
  writing: boolean | 'without rows',
  work: (dialect: Dialect) => Promise<T>,
): Promise<T> {
  if (!isUrl(location) && !existsSync(location)) {
    throw new EtlError('ETL_USAGE', `there is no ${location}.`, { hint: 'Name the target with --to.' });
  }
  const staging = new StagingDatabase(await openStore(location));
  try {
    await staging.open();
    if (!writing) return await work(staging.dialect);
    if (writing === true) await staging.restore();
    return await work(staging.dialect).finally(() => new LakePublisher(staging).publish());
  } finally {
    await staging.close();
  }
}
