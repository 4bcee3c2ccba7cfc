import { type Dirent, readdir } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import type { GlobOptions } from 'tinyglobby';
import { EtlError, messageOf } from '../core/errors.js';
import { DEFAULT_RETRY_SECONDS, type RetryPolicy } from '../core/retry.js';
import { isUrl } from '../storage/address.js';
import { chooseDataFiles, type SkipNotifier } from '../storage/data-files.js';
import { fileNotFound } from '../storage/errors.js';
import type { Entry, Store } from '../storage/store.js';
import { storedInput } from './files/stored-input.js';
import { zipInputs } from './files/zip-archive.js';
import { cannotOpen, fileInput, type Input, mayBeMisread, streamInput } from './input.js';
import { standardInput } from './stdin.js';

/** How long a server's transient errors are retried, and the signal that stops the retries. */
type RetryOptions = Omit<RetryPolicy, 'notify'>;

/**
 * Expands paths, URLs, globs, folders, zip archives, `-` and streams into inputs, in order. Reads nothing from a pipe.
 */
export async function resolveInputs(
  given: (string | Readable | Input)[],
  notify: SkipNotifier,
  retry: RetryOptions = { seconds: DEFAULT_RETRY_SECONDS },
): Promise<Input[]> {
  if (given.indexOf('-') !== given.lastIndexOf('-')) throw new EtlError('ETL_USAGE', 'standard input is given twice.');
  const inputs: Input[][] = [];
  for (const each of given) {
    if (typeof each !== 'string') inputs.push(['location' in each ? each : streamInput(each)]);
    else if (each === '-') inputs.push([standardInput()]);
    else if (isUrl(each)) inputs.push(await inputsAtUrl(each, { ...retry, notify }));
    else for (const path of await expandPath(each, notify)) inputs.push(await inputsOfLocalFile(path, notify));
  }
  return inputs.flat();
}

/** The inputs in one file of a store: the file itself, or its members if it is a zip archive. */
export async function inputsOfEntry(store: Store, file: Entry, policy: RetryPolicy): Promise<Input[]> {
  const input = storedInput(store, file, policy);
  if (!input.remote) return inputsOfLocalFile(file.path, policy.notify);
  // A remote zip is recognised by name. Checking its first bytes would start a download even of files already loaded.
  return input.size !== undefined && /\.zip$/i.test(file.path) ? zipInputs(input, policy.notify) : [input];
}

/** The one file at a path or a URL. */
export async function oneInput(urlOrPath: string): Promise<Input> {
  if (!isUrl(urlOrPath)) return fileInput(urlOrPath);
  const [input, ...others] = await resolveInputs([urlOrPath], () => {});
  if (others.length === 0) return input;
  throw new EtlError('ETL_USAGE', `one file is needed, but the URL also stands for ${others[0].name}.`);
}

async function inputsAtUrl(url: string, policy: RetryPolicy): Promise<Input[]> {
  const { store, files } = await (await import('./files/remote-inputs.js')).filesAtUrl(url, policy);
  const inputs = [];
  for (const file of files) inputs.push(await inputsOfEntry(store, file, policy));
  return inputs.flat();
}

/** The files that a local file name, folder or glob refers to. A path that exists is never treated as a glob. */
async function expandPath(path: string, notify: SkipNotifier): Promise<string[]> {
  const stats = await stat(path).catch(() => undefined);
  if (stats ? !stats.isDirectory() : !/[*?[{]/.test(path)) return [path];

  if (stats) {
    const files = chooseDataFiles(path, await glob('**', { cwd: path }, notify), notify);
    return atLeastOne(path, 'the folder holds no data file.', files).map((file) => join(path, file));
  }
  const options = { onlyFiles: false, expandDirectories: false, absolute: path.startsWith('/') };
  const matches = (await glob(path, options, notify)).sort();
  // `**` matches both a folder and its files, so folders are dropped to avoid listing the files twice.
  const named = matches.filter((match) => !match.endsWith('/') || !path.includes('**'));
  const files = [];
  for (const match of atLeastOne(path, 'no file matches this pattern.', named))
    files.push(await expandPath(match, notify));
  return files.flat();
}

/** Runs tinyglobby with a notice for each folder that cannot be listed, which tinyglobby would treat as empty. */
async function glob(pattern: string, options: GlobOptions, notify: SkipNotifier): Promise<string[]> {
  const list = (folder: string, how: { withFileTypes: true }, done: (error: unknown, found: Dirent[]) => void): void =>
    readdir(folder, how, (error, found) => {
      if (error && error.code !== 'ENOENT' && error.code !== 'ENOTDIR')
        notify(`Skipping the folder ${folder}: ${messageOf(error)}.`);
      else if (error && mayBeMisread(folder)) notify(`Skipping the folder ${folder}: its name is not UTF-8.`);
      done(error, found);
    });
  return (await import('tinyglobby')).glob(pattern, { ...options, fs: { readdir: list as typeof readdir } });
}

function atLeastOne(source: string, reason: string, paths: string[]): string[] {
  if (paths.length > 0) return paths;
  throw fileNotFound(source, reason);
}

async function inputsOfLocalFile(path: string, notify: SkipNotifier): Promise<Input[]> {
  const input = await fileInput(path);
  return input.size !== undefined && (await isZip(path)) ? zipInputs(input, notify) : [input];
}

async function isZip(path: string): Promise<boolean> {
  let file;
  try {
    file = await open(path);
    const { buffer } = await file.read(Buffer.alloc(4), 0, 4, 0);
    // The signature of the first member, or of an empty archive.
    return /^504b(0304|0506)/.test(buffer.toString('hex'));
  } catch (cause) {
    throw cannotOpen(path, cause);
  } finally {
    await file?.close();
  }
}
