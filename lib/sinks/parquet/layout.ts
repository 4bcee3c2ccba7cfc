/** The files and folders of a Parquet target (a lake), below its root folder. docs/parquet.md describes them. */
import { sha256 } from '../../core/digest.js';
import { isPart } from '../../formats/parquet/write-parts.js';
import { pathIn } from '../../storage/address.js';
import type { StoreLocation } from '../../storage/open-store.js';
import { Publication } from '../../storage/publish.js';
import { listAll, readJson } from '../../storage/stored-json.js';

export const MANIFEST_VERSION = 1;
export const MANIFEST = '_etl/manifest.json';
const PUBLICATION_FOLDER = '_etl/loading';

export interface Manifest {
  format_version: number;
  /** A UUID, which is new at each publication. */
  revision: string;
  /** Counts the publications. */
  run: number;
  /** Every table, with the highest id that was generated for it, or 0. */
  tables: [name: string, highestId: number][];
}

export interface PublishedContents {
  manifest: Manifest;
  /** The files of each table that has any. */
  files: Map<string, string[]>;
  /** A digest that changes whenever the manifest or the list of files does. */
  signature: string;
}

export async function readContents(root: StoreLocation): Promise<PublishedContents> {
  const stored = await readJson<Manifest>(root.store, pathIn(root.path, MANIFEST), MANIFEST_VERSION);
  const manifest = stored ?? { format_version: MANIFEST_VERSION, revision: '', run: 0, tables: [] };
  const files = new Map<string, string[]>();
  for (const [table] of manifest.tables) {
    const paths = isSystemTable(table) ? [systemFileOf(table)] : await partsOf(root, table);
    if (paths.length > 0) files.set(table, paths);
  }
  return { manifest, files, signature: sha256(JSON.stringify([manifest.revision, [...files]])) };
}

export function newPublication(root: StoreLocation, retrySeconds: number): Publication {
  return new Publication(root, { pendingFolder: PUBLICATION_FOLDER, retry: { seconds: retrySeconds, notify() {} } });
}

export async function partsOf(root: StoreLocation, table: string, depth = 0): Promise<string[]> {
  return (await listAll(root, folderOf(table), depth)).filter(isPart);
}

export function isSystemTable(table: string): boolean {
  return table.startsWith('_etl_');
}

/** A system table is a Parquet file named `.pq`, so that a reader of every `.parquet` below the root gets only data. */
export function systemFileOf(table: string): string {
  return `_etl/${folderOf(table)}.pq`;
}

/** The table's name, percent-encoded wherever it could leave the root, hide the folder or clash with `_etl`. */
export function folderOf(table: string): string {
  return table.replace(
    /^\.|^_(?=etl$)|[/\\%\p{Cc}]/gu,
    (character) => `%${character.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
}
