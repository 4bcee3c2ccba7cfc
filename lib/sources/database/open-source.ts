import { EtlError } from '../../core/errors.js';
import { redactAddress } from '../../core/secrets.js';
import type { Dialect } from '../../db/dialect.js';
import { dialectFor, SERVER_TARGET, SERVER_TARGET_FORMS } from '../../db/registry.js';
import type { Snapshot } from '../../db/snapshot.js';

export const SOURCE_HINT = `Use ${SERVER_TARGET_FORMS.slice(0, -1).join(', ')} or ${SERVER_TARGET_FORMS.at(-1)}.`;

/** A source is named as a target is: by a URL, or by a bare name such as `postgres`. */
export function sourceDialect(url: string): Promise<Dialect> {
  if (!SERVER_TARGET.test(url)) throw unreadable(redactAddress(url));
  return dialectFor(url);
}

export async function openSnapshot(dialect: Dialect): Promise<Snapshot> {
  if (!dialect.openSnapshot) throw unreadable(dialect.label);
  return dialect.openSnapshot();
}

function unreadable(source: string): EtlError {
  return new EtlError('ETL_USAGE', `"${source}" is not a database that can be read.`, { hint: SOURCE_HINT });
}
