/** The installed package. This file is two folders below its root, in `dist/core/` as well as in `dist/bundle/`. */
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

export const BUNDLED_PIPELINES = fileURLToPath(new URL('../../pipelines', import.meta.url));

export function packageVersion(): string {
  return (createRequire(import.meta.url)('../../package.json') as { version: string }).version;
}
