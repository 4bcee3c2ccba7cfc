import { posix } from 'node:path';
import { Readable } from 'node:stream';
import type { FileEntryWithStats, Stats } from 'ssh2';
import { type EtlError, hasKind, systemCode } from '../../core/errors.js';
import { type Address, type Environment, escapePath } from '../address.js';
import { changed, fault, missing, networkFault, unlessMissing } from '../errors.js';
import { type Child, datedEntry, foldersDownTo, outlastSecond, walk, writeThenMove } from '../folders.js';
import type { Entry, Store } from '../store.js';
import { guarded, timeoutMs } from '../transfer.js';
import { SftpSession } from './sftp-session.js';

/** One request at a time would move only one block for each round trip. */
const BLOCKS_AHEAD = 32;
const BLOCK_BYTES = 64 * 1024;
const NO_SUCH_FILE = '2';
const PERMISSION_DENIED = '3';

/** A server of SFTP. Paths start at its root, or at the user's home if they start with `/~/`. */
export class SftpStore implements Store {
  private session: SftpSession | undefined;

  constructor(
    private readonly address: Address,
    private readonly env: Environment,
  ) {}

  locate(path: string): string {
    return this.address.origin + escapePath(path);
  }

  async stat(path: string): Promise<Entry | undefined> {
    const stats = await this.using(path, (session) => statOn(session, onServer(path))).catch(unlessMissing);
    return stats?.isFile() || stats?.isSymbolicLink() ? entryOf(path, stats) : undefined;
  }

  list(folder: string, depth: number, wanted?: (path: string) => boolean): Promise<Entry[]> {
    const children = async (path: string): Promise<Child[] | undefined> => {
      const listing = await this.using(path, (session) =>
        session.call<FileEntryWithStats[]>((sftp, reply) => sftp.readdir(onServer(path), reply)),
      ).catch(unlessMissing);
      return listing?.map(({ filename, attrs }) => ({
        name: filename,
        isFolder: attrs.isDirectory(),
        entry: async (file) => (attrs.isFile() ? entryOf(file, attrs) : this.stat(file)),
      }));
    };
    return walk(children, folder, depth, wanted);
  }

  async read(file: Entry, offset: number): Promise<Readable> {
    const { path, size, version } = file;
    const source = this.locate(path);
    await outlastSecond(file);
    return this.using(path, async (session) => {
      const handle = await session.openFile(onServer(path), 'r');
      const release = (): void => session.abandonFile(handle);
      const confirm = async (): Promise<void> => {
        const stats = await session.call<Stats>((sftp, reply) => sftp.fstat(handle, reply));
        if (version !== undefined && entryOf(path, stats).version !== version) throw changed(source);
      };
      await confirm().catch((error: unknown) => {
        release();
        throw error;
      });
      return guarded(Readable.from(blocks(session, handle, offset, size), { highWaterMark: 1 }), {
        source,
        timeoutMs: timeoutMs(this.env),
        length: size === undefined ? undefined : size - offset,
        explain: (error) => this.explain(path, error, session),
        confirm,
        release,
      });
    });
  }

  write(path: string, content: Readable | Buffer): Promise<void> {
    return writeThenMove(this, path, content, (temporary, stream) =>
      this.using(path, async (session) => {
        await makeFolders(session, path);
        const handle = await session.openFile(onServer(temporary), 'w');
        try {
          let position = 0;
          for await (const piece of stream) {
            const bytes = Buffer.from(piece);
            await session.call((sftp, reply) => sftp.write(handle, bytes, 0, bytes.length, position, reply));
            position += bytes.length;
          }
        } finally {
          await session.closeFile(handle);
        }
      }),
    );
  }

  move(from: string, to: string): Promise<void> {
    const [origin, destination] = [onServer(from), onServer(to)];
    return this.using(from, async (session) => {
      await statOn(session, origin);
      if (from === to) return;
      await makeFolders(session, to);
      await session
        .call((sftp, reply) => sftp.ext_openssh_rename(origin, destination, reply))
        .catch(async (error: Error) => {
          // The protocol's own rename does not replace a file.
          if (!/does not support/.test(error.message)) throw error;
          await this.remove(to);
          await session.call((sftp, reply) => sftp.rename(origin, destination, reply));
        });
    });
  }

  async remove(path: string): Promise<void> {
    await this.using(path, (session) => session.call((sftp, reply) => sftp.unlink(onServer(path), reply))).catch(
      unlessMissing,
    );
  }

  async close(): Promise<void> {
    this.session?.end();
  }

  private async using<T>(path: string, work: (session: SftpSession) => Promise<T>): Promise<T> {
    if (!this.session || this.session.ending) this.session = new SftpSession(this.address, this.env);
    const { session } = this;
    try {
      await session.ready;
      return await work(session);
    } catch (error) {
      throw this.explain(path, error, session);
    }
  }

  /** Also ends a session that may be dead, so that the next try has a new one. */
  private explain(path: string, error: unknown, session: SftpSession): EtlError {
    const source = this.locate(path);
    const status = systemCode(error);
    if (!session.ending && status === NO_SUCH_FILE) return missing(source);
    if (!session.ending && status === PERMISSION_DENIED)
      return fault('ETL_ACCESS', source, error, 'Check its permissions.');
    if (!session.ending && /^[458]$/.test(status)) return fault('ETL_STORAGE', source, error);
    const explained = networkFault(source, error);
    if (hasKind(explained, 'transient')) session.end(explained);
    return explained;
  }
}

function onServer(path: string): string {
  return path.replace(/^\/~(?=\/|$)/, '.');
}

function entryOf(path: string, { size, mtime }: Stats): Entry {
  return datedEntry(path, size, mtime ? mtime * 1000 : undefined);
}

function statOn(session: SftpSession, name: string): Promise<Stats> {
  const ask = (method: 'stat' | 'lstat'): Promise<Stats> => session.call((sftp, reply) => sftp[method](name, reply));
  return ask('stat').catch((error: unknown) =>
    systemCode(error) === NO_SUCH_FILE ? Promise.reject(error) : ask('lstat'),
  );
}

async function makeFolders(session: SftpSession, file: string): Promise<void> {
  const folder = posix.dirname(onServer(file));
  if (await statOn(session, folder).catch(() => undefined)) return;
  for (const each of foldersDownTo(folder)) {
    await session
      .call((sftp, reply) => sftp.mkdir(each, reply))
      .catch((error: unknown) => statOn(session, each).catch(() => Promise.reject(error)));
  }
}

async function* blocks(session: SftpSession, handle: Buffer, position: number, end = Infinity): AsyncGenerator<Buffer> {
  const ahead: Promise<Buffer>[] = [];
  for (;;) {
    for (; ahead.length < BLOCKS_AHEAD && position < end; position += BLOCK_BYTES) {
      ahead.push(readBlock(session, handle, position, Math.min(BLOCK_BYTES, end - position)));
      ahead.at(-1)!.catch(() => {});
    }
    const block = await ahead.shift();
    if (block?.length) yield block;
    if (block?.length !== BLOCK_BYTES) return;
  }
}

/** A server may answer with fewer bytes than were asked for. The block is short only at the end of the file. */
async function readBlock(session: SftpSession, handle: Buffer, position: number, length: number): Promise<Buffer> {
  const block = Buffer.allocUnsafe(length);
  let filled = 0;
  for (let count = -1; count !== 0 && filled < length; filled += count) {
    count = await session.call<number>((sftp, reply) =>
      sftp.read(handle, block, filled, length - filled, position + filled, reply),
    );
  }
  return block.subarray(0, filled);
}
