import { createRequire } from 'node:module';
import { join } from 'node:path';
import type * as api from '@duckdb/node-api';

/** Left to itself, DuckDB downloads extensions. */
const OFFLINE = { autoinstall_known_extensions: 'false', autoload_known_extensions: 'false' };

export function openDuckdb(path: string, settings: Record<string, string> = {}): Promise<api.DuckDBInstance> {
  // An import would scan each of its hundred modules for exports, which takes a tenth of a second.
  const require = createRequire(import.meta.url);
  const { DuckDBInstance } = require('@duckdb/node-api') as typeof api;
  // The bindings' own decoder takes a U+FEFF off the start of every text that is read.
  const accessors = require.cache[join(require.resolve('@duckdb/node-api'), '../vectors/dataAccessors.js')];
  if (accessors) accessors.exports.textDecoder = new TextDecoder('utf-8', { ignoreBOM: true });
  return DuckDBInstance.create(path, { ...OFFLINE, ...settings });
}
