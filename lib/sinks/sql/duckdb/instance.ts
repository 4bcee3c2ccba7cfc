import { createRequire } from 'node:module';
import type * as api from '@duckdb/node-api';

/** Left to itself, DuckDB downloads extensions. */
const OFFLINE = { autoinstall_known_extensions: 'false', autoload_known_extensions: 'false' };

export function openDuckdb(path: string, settings: Record<string, string> = {}): Promise<api.DuckDBInstance> {
  // An import would scan each of its hundred modules for exports, which takes a tenth of a second.
  const { DuckDBInstance } = createRequire(import.meta.url)('@duckdb/node-api') as typeof api;
  return DuckDBInstance.create(path, { ...OFFLINE, ...settings });
}
