/** How a job names its inputs, and how a worker finds them again. */
import { posix } from 'node:path';
import pLimit from 'p-limit';
import { EtlError } from '../core/errors.js';
import { type RetryPolicy, withRetry } from '../core/retry.js';
import { type Input, isPipe } from '../sources/input.js';
import { inputsOfEntry } from '../sources/inputs.js';
import { isUrl, parseAddress } from '../storage/address.js';
import { openStore } from '../storage/open-store.js';
import type { Entry, Store } from '../storage/store.js';

/** An input as a job names it. A location holds no password. */
export type SharedInput = Pick<Input, 'name' | 'location' | 'size'>;

const LOOKUPS_AT_ONCE = 8;

export function shareInput(input: Input): SharedInput {
  const { name, location, size } = input;
  if (isPipe(input)) throw pipeRefused(name);
  return { name, location: unlessSecret(location), size };
}

/** A path or a URL as a job names it. */
export async function shareLocation(urlOrPath: string): Promise<string> {
  const { store, path } = await openStore(urlOrPath);
  await store.close();
  return unlessSecret(store.locate(path));
}

/** Refuses a location in whose query a secret was replaced by `***`, since no worker could fetch that URL. */
function unlessSecret(location: string): string {
  if (!isUrl(location) || !/\?.*\*\*\*/.test(location)) return location;
  throw new EtlError('ETL_USAGE', `with --queue, ${location} cannot be an input: no job may carry the secret in it.`, {
    hint: 'Give the workers HTTP_TOKEN, or HTTP_USER and HTTP_PASSWORD. For a signed URL of a bucket, use s3:// instead.',
  });
}

export function pipeRefused(name: string): EtlError {
  const reason = `with --queue, ${name} cannot be an input: it is a pipe, which the workers cannot reach or read again.`;
  return new EtlError('ETL_USAGE', reason, {
    hint: 'Put the data where every worker reaches it, such as a shared folder, S3 or HTTP. Or leave --queue out.',
  });
}

/** A file, with the inputs that it stands for: itself, or the members of an archive. */
interface FoundFile {
  store: Store;
  entry: Entry;
  inputs: Input[];
}

/** Finds the submitter's inputs from a worker, with the worker's own credentials. */
export class InputFinder {
  /** By server. A store keeps the query of the URL that it was opened with, so a URL with a query has its own store. */
  private readonly stores = new Map<string, Store>();
  private readonly files = new Map<string, Promise<FoundFile | undefined>>();

  constructor(private readonly policy: RetryPolicy) {}

  findAll(shared: SharedInput[]): Promise<Input[]> {
    return pLimit(LOOKUPS_AT_ONCE).map(shared, (each) => this.find(each));
  }

  async find({ name, location, size }: SharedInput): Promise<Input> {
    const input = (await this.fileOf(location))?.inputs.find((each) => each.location === location);
    if (input && input.size === size) return { ...input, name };
    if (input) throw changed(name);
    throw new EtlError('ETL_STORAGE', `a worker cannot find ${location}.`, {
      hint: 'With --queue, every worker must reach the inputs under the same path or URL.',
    });
  }

  /** Whether the input can be read from an offset. An archive's member cannot, nor can a file on some web servers. */
  async seeks({ location }: Input): Promise<boolean> {
    const { store, entry } = (await this.fileOf(location))!;
    if (store.locate(entry.path) !== location) return false;
    return withRetry(this.policy, async () => (await store.seeks?.(entry)) ?? true);
  }

  /** Throws if a file has changed since it was found, because its ranges may then come from two versions. */
  async verify({ name, location }: Input): Promise<void> {
    const { store, entry } = (await this.fileOf(location))!;
    const now = await withRetry(this.policy, () => store.stat(entry.path));
    if (now?.version !== entry.version) throw changed(name);
  }

  async close(): Promise<void> {
    await Promise.allSettled(Array.from(this.stores.values(), (store) => store.close()));
  }

  /** The file at a location or above it: the location of an archive's member is a path below that of the archive. */
  private async fileOf(location: string): Promise<FoundFile | undefined> {
    const root = originOf(location).length + 1;
    for (let file = location; file.length > root; file = posix.dirname(file)) {
      if (!this.files.has(file)) this.files.set(file, this.lookUp(file));
      const found = await this.files.get(file);
      if (found) return found;
    }
    return undefined;
  }

  private async lookUp(location: string): Promise<FoundFile | undefined> {
    const { store: opened, path } = await openStore(location);
    const server = location.includes('?') ? location : originOf(location);
    const store = this.stores.get(server) ?? opened;
    this.stores.set(server, store);
    if (store !== opened) await opened.close();
    const entry = await withRetry(this.policy, () => store.stat(path));
    return entry && { store, entry, inputs: await inputsOfEntry(store, entry, this.policy) };
  }
}

function originOf(location: string): string {
  return isUrl(location) ? parseAddress(location).origin : '';
}

function changed(source: string): EtlError {
  return new EtlError('ETL_CHANGED', 'it has changed during the load, or the machines see different files.', {
    position: { source },
    hint: 'Run the command again when the file is complete.',
  });
}
