import { EtlError } from '../../dist/core/errors.js';
import { LocalStore } from '../../dist/storage/local/local-store.js';

const CHANGES = ['write', 'copyIn', 'move', 'remove'];

/**
 * Lets `work` make only `steps` changes to local stores. All later ones fail, as does any cleaning up, so the files
 * are left as a crash would leave them. Resolves with whether `work` came to its end all the same.
 */
export async function crashAfter(steps, work) {
  const real = Object.fromEntries(CHANGES.map((name) => [name, LocalStore.prototype[name]]));
  for (const name of CHANGES) {
    LocalStore.prototype[name] = async function (...parameters) {
      if (steps-- > 0) return real[name].apply(this, parameters);
      parameters[1]?.on?.('error', () => {}).destroy();
      throw new EtlError('ETL_STORAGE', 'crashed');
    };
  }
  try {
    await work();
    return true;
  } catch (error) {
    if (error.reason !== 'crashed') throw error;
    return false;
  } finally {
    Object.assign(LocalStore.prototype, real);
  }
}
