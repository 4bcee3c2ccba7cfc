import { createRequire } from 'node:module';
import type driver from 'pg';

export const pg = withNavigator(() => createRequire(import.meta.url)('pg') as typeof driver);

/** Node 20 has no `navigator`, so pg tells what it runs on by making a Response, which loads all of `fetch`. */
function withNavigator<T>(load: () => T): T {
  if ('navigator' in globalThis) return load();
  Object.assign(globalThis, { navigator: { userAgent: 'Node.js' } });
  try {
    return load();
  } finally {
    Reflect.deleteProperty(globalThis, 'navigator');
  }
}
