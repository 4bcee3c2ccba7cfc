import { randomBytes } from 'node:crypto';
import { realpath, rmdir } from 'node:fs/promises';
import { posix } from 'node:path';
import { EtlError } from '../../core/errors.js';
import { forFirstConnection, withRetry } from '../../core/retry.js';
import { SUCCESS_FILE } from '../../storage/data-files.js';
import { isUrl, pathIn } from '../../storage/address.js';
import { openStore, type StoreLocation } from '../../storage/open-store.js';
import { Publication } from '../../storage/publish.js';
import { listAll } from '../../storage/stored-json.js';
import type { JobContext } from '../context.js';
import type { JobTable } from '../duckdb-session.js';
import type { SaveMode } from '../file/operators.js';
import { JOURNAL } from '../formats/input-files.js';
import type { FileWriter } from '../formats/job-format.js';
import { PART_FILE, writePartFiles } from './part-files.js';

export interface FolderOutput {
  folder: string;
  writer: FileWriter;
  mode: SaveMode;
  partitionBy: string[];
  /** Whether an overwrite replaces only the partitions for which the table has rows. */
  dynamic: boolean;
}

/** What is at the output path before the write. */
interface ExistingOutput {
  exists: boolean;
  isFile: boolean;
  /** The files in the folder, relative to it. */
  paths: string[];
}

/** A file of a write that has not been committed. */
const STAGED_FILE = /^_temporary\/etl-[\da-f]+\//;

/** Writes all the part files in the scratch folder, and only then changes the output folder, in one commit. */
export async function writeFolder(table: JobTable, output: FolderOutput, context: JobContext): Promise<void> {
  const { folder, mode, partitionBy, writer, dynamic } = output;
  const place = await openStore(folder);
  const name = isUrl(folder) ? place.store.locate(place.path) : folder;
  const local = isUrl(folder) ? undefined : await realpath(place.path).catch(() => undefined);
  try {
    const existing = await inspectFolder(place, local !== undefined, context);
    if (existing.exists && mode === 'ignore') return context.notify(`${name} exists, so it is left as it is.`);
    if (existing.exists) checkMode(name, mode, existing);
    await context.fetchInputsFor(`SELECT * FROM ${table.sql}`);
    const { files, rows } = await writePartFiles(table, partitionBy, writer, context.duckdb);

    const partitions = new Set(files.map(({ path }) => posix.dirname(path)));
    const isReplaced = (path: string): boolean =>
      mode === 'overwrite' && path !== SUCCESS_FILE && (!dynamic || partitions.has(posix.dirname(path)));
    if (local && mode === 'overwrite') await context.pinInputsAt({ folder: local });
    const publication = publicationIn(place, `_temporary/etl-${randomBytes(8).toString('hex')}`, context);
    try {
      await publication.add(files);
      context.duckdb.checkStop();
      await publication.commit({ remove: existing.paths.filter(isReplaced), note: true });
    } catch (error) {
      await publication.recover().catch(() => {});
      if (!local && !isUrl(folder)) await rmdir(place.path).catch(() => {});
      throw error;
    }
    context.summary.outputs.push({ name, rows, files: files.length });
  } finally {
    await place.store.close();
  }
}

function publicationIn(place: StoreLocation, pendingFolder: string, { retry }: JobContext): Publication<true> {
  return new Publication(place, {
    pendingFolder,
    retry,
    record: () => place.store.write(pathIn(place.path, SUCCESS_FILE), Buffer.alloc(0)),
  });
}

/** Lists what is at the output path, after finishing any commit that a killed job had begun. */
async function inspectFolder(place: StoreLocation, isOnDisk: boolean, context: JobContext): Promise<ExistingOutput> {
  const { retry } = context;
  const file = await withRetry(forFirstConnection(retry), () => place.store.stat(place.path));
  if (file) return { exists: true, isFile: true, paths: [] };
  const list = (): Promise<string[]> => withRetry(retry, () => listAll(place, '', Infinity));
  let paths = await list();
  const interrupted = paths.filter((path) => STAGED_FILE.test(path)).flatMap((path) => JOURNAL.exec(path)?.[1] ?? []);
  for (const stagingFolder of interrupted) await publicationIn(place, stagingFolder, context).recover();
  if (interrupted.length > 0) paths = await list();
  // An empty local folder counts as an existing output, but a folder with only staged files does not.
  const exists = paths.length === 0 ? isOnDisk : paths.some((path) => !STAGED_FILE.test(path));
  return { exists, isFile: false, paths };
}

function checkMode(name: string, mode: SaveMode, { isFile, paths }: ExistingOutput): void {
  const fail = (reason: string, hint: string): never => {
    throw new EtlError('ETL_EXISTS', `${name} ${reason}.`, { hint });
  };
  if (mode === 'error') fail('already exists', 'Set mode to overwrite, append or ignore, or give another path.');
  if (isFile) fail('is a file, and an output is a folder of part files', 'Give another path.');
  const foreign = paths.find((path) => !PART_FILE.test(path) && !STAGED_FILE.test(path) && path !== SUCCESS_FILE);
  if (mode === 'overwrite' && foreign) {
    fail(`holds ${foreign}, which no job wrote, so it is not overwritten`, 'Move that away, or give another path.');
  }
}
