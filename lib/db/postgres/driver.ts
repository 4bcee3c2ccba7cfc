import { createRequire } from 'node:module';
import type driver from 'pg';

export const pg = withNavigator(() => createRequire(import.meta.url)('pg') as typeof driver);

/**
 * While it loads, pg checks whether it runs on Cloudflare Workers. Without a `navigator`, which Node 20 lacks, pg does
 * so by making a Response, and that loads all of `fetch`. A temporary `navigator` saves that time. If pg stops reading
 * it, only the start is slower, so nothing here needs `expectInternal`.
 */
function withNavigator<T>(load: () => T): T {
  if ('navigator' in globalThis) return load();
  Object.assign(globalThis, { navigator: { userAgent: 'Node.js' } });
  try {
    return load();
  } finally {
    Reflect.deleteProperty(globalThis, 'navigator');
  }
}
