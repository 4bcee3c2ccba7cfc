import { hasCode, systemCode } from '../../../core/errors.js';
import { postgresConfig } from '../config.js';
import { connect } from './connect.js';

const NO_SUCH_DATABASE = '3D000';

/** Each choice is made once, so that a daemon does not change its target when a server comes or goes. */
const choices = new Map<string, Promise<string>>();

/**
 * The target to use. A bare `postgres` means the same as it does to psql. DATABASE_URL, which often belongs to another
 * program, is used only if nothing names a host or a database and the user has no default database.
 */
export async function resolveTarget(target: string): Promise<string> {
  const { DATABASE_URL = '' } = process.env;
  if (target.includes('://') || !/^postgres(ql)?:\/\//.test(DATABASE_URL)) return target;
  const config = postgresConfig(target);
  const { host, hostaddr, dbname, service } = config.settings;
  if (host || hostaddr || dbname || service) return target;

  const choose = async (): Promise<string> => {
    try {
      await (await connect(config)).end();
      return target;
    } catch (error) {
      return showsNoDefault(error) ? DATABASE_URL : target;
    }
  };
  const key = `${config.label} ${DATABASE_URL}`;
  if (!choices.has(key)) choices.set(key, choose());
  return choices.get(key)!;
}

/**
 * Whether the error shows that the user has no default database. A server that is full, slow or starting up is still
 * the default.
 */
function showsNoDefault(error: unknown): boolean {
  const code = systemCode((error as Error).cause);
  return hasCode(error, 'ETL_ACCESS') || ['ECONNREFUSED', 'EADDRNOTAVAIL', NO_SUCH_DATABASE].includes(code);
}
