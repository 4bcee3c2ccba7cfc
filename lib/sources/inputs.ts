import { open, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { EtlError } from '../core/errors.js';
import type { RetryPolicy } from '../core/retry.js';
import type { Entry, Store } from '../storage/store.js';
import { chooseDataFiles } from './data-files.js';
import { cannotOpen, fileInput, type Input, streamInput } from './input.js';
import { standardInput } from './stdin.js';
import { storedInput } from './stored-input.js';
import { zipInputs } from './zip-archive.js';

type Notify = (message: string) => void;

/** The inputs that paths, globs, folders, zip archives, `-` and streams stand for, in order. It reads no pipe. */
export async function resolveInputs(given: (string | Readable | Input)[], notify: Notify): Promise<Input[]> {
  if (given.indexOf('-') !== given.lastIndexOf('-')) throw new EtlError('ETL_USAGE', 'standard input is given twice.');
  const inputs: Input[][] = [];
  for (const each of given) {
    if (typeof each !== 'string') inputs.push(['location' in each ? each : streamInput(each)]);
    else if (each === '-') inputs.push([standardInput()]);
    else for (const path of await filesAt(each, notify)) inputs.push(await inputsIn(path, notify));
  }
  return inputs.flat();
}

/** The inputs that a file of a store stands for: itself, or the members of a zip archive. */
export async function inputsOfEntry(store: Store, file: Entry, policy: RetryPolicy): Promise<Input[]> {
  const input = storedInput(store, file, policy);
  return input.remote ? [input] : inputsIn(file.path, policy.notify);
}

/** A name that exists is never taken for a pattern. */
async function filesAt(path: string, notify: Notify): Promise<string[]> {
  const stats = await stat(path).catch(() => undefined);
  if (stats ? !stats.isDirectory() : !/[*?[{]/.test(path)) return [path];

  const { glob } = await import('tinyglobby');
  if (stats) {
    const files = chooseDataFiles(path, await glob('**', { cwd: path }), notify);
    return atLeastOne(path, 'the folder holds no data file.', files).map((file) => join(path, file));
  }
  const options = { onlyFiles: false, expandDirectories: false, absolute: path.startsWith('/') };
  const matches = (await glob(path, options)).sort();
  // What `**` matches includes both a folder and its files.
  const named = matches.filter((match) => !match.endsWith('/') || !path.includes('**'));
  const files = [];
  for (const match of atLeastOne(path, 'no file matches this pattern.', named))
    files.push(await filesAt(match, notify));
  return files.flat();
}

function atLeastOne(source: string, reason: string, paths: string[]): string[] {
  if (paths.length > 0) return paths;
  throw new EtlError('ETL_NO_INPUT', reason, { position: { source }, hint: 'Check the path.' });
}

async function inputsIn(path: string, notify: Notify): Promise<Input[]> {
  const input = await fileInput(path);
  return input.size !== undefined && (await isZip(path)) ? zipInputs(input, notify) : [input];
}

async function isZip(path: string): Promise<boolean> {
  let file;
  try {
    file = await open(path);
    const { buffer } = await file.read(Buffer.alloc(4), 0, 4, 0);
    return /^504b(0304|0506)/.test(buffer.toString('hex'));
  } catch (cause) {
    throw cannotOpen(path, cause);
  } finally {
    await file?.close();
  }
}
