/**
 * Paths in the installed package. Once built, this code is two folders below the package's root, both in `dist/core/`
 * and in `dist/bundle/`.
 */
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

export const BUNDLED_PIPELINES = fileURLToPath(new URL('../../pipelines', import.meta.url));

export function packageVersion(): string {
  return (createRequire(import.meta.url)('../../package.json') as { version: string }).version;
}
