import { createRequire } from 'node:module';
import { join } from 'node:path';
import type * as api from '@duckdb/node-api';
import { expectInternal } from '../../core/library-internals.js';
import { OFFLINE_SETTINGS } from './config.js';

const PACKAGE = '@duckdb/node-api';

/** The private module with which the bindings read values out of DuckDB's memory. */
interface DataAccessors {
  textDecoder?: unknown;
  getString?(memory: DataView, offset: number): string;
}

/** The string U+FEFF as DuckDB stores it: its length in four bytes, and then its UTF-8. */
const STORED_BOM = Uint8Array.of(3, 0, 0, 0, 0xef, 0xbb, 0xbf);

export async function openDuckdb(path: string, settings: Record<string, string> = {}): Promise<api.DuckDBInstance> {
  // An import would scan each of the package's hundred modules for exports, which takes a tenth of a second.
  const require = createRequire(import.meta.url);
  const { DuckDBInstance } = require('@duckdb/node-api') as typeof api;
  keepLeadingBom(require.cache[join(require.resolve(PACKAGE), '../vectors/dataAccessors.js')]?.exports);
  return DuckDBInstance.create(path, { ...OFFLINE_SETTINGS, ...settings });
}

/**
 * The bindings' decoder removes a U+FEFF from the start of every string that is read, and no option turns that off.
 * Replacing the decoder also affects a host application that uses the same copy of the package: its strings keep a
 * leading U+FEFF too.
 */
function keepLeadingBom(accessors: DataAccessors | undefined): void {
  expectInternal(accessors?.textDecoder, PACKAGE, 'the `textDecoder` of vectors/dataAccessors.js');
  accessors.textDecoder = new TextDecoder('utf-8', { ignoreBOM: true });
  const decoded = accessors.getString?.(new DataView(STORED_BOM.buffer), 0);
  expectInternal(decoded === '\ufeff', PACKAGE, 'the way that strings are decoded');
}
