import { posix } from 'node:path';
import { Readable } from 'node:stream';
import type { FileEntryWithStats, Stats } from 'ssh2';
import { type EtlError, hasKind, systemCode } from '../../core/errors.js';
import { type Address, type Environment, escapePath } from '../address.js';
import { fileChanged, fileNotFound, folderNotFound, networkError, storageError, unlessMissing } from '../errors.js';
import { datedEntry, type FolderEntry, foldersDownTo, waitForStableMtime, walk, writeThenMove } from '../folders.js';
import type { Entry, Store } from '../store.js';
import { checkedDownload, timeoutMs } from '../transfer.js';
import { SftpSession } from './sftp-session.js';

/** One request at a time would move only one block for each round trip. */
const BLOCKS_AHEAD = 32;
const BLOCK_BYTES = 64 * 1024;

// The status codes of SFTP.
const NO_SUCH_FILE = '2';
const PERMISSION_DENIED = '3';
/** A general failure, a bad message, and an unsupported operation. */
const OTHER_FAILURES = ['4', '5', '8'];

/** An SFTP server. Paths start at its root, or at the user's home if they start with `/~/`. */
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
    const stats = await this.withSession(path, (session) => statOn(session, serverPath(path))).catch(unlessMissing);
    return stats?.isFile() || stats?.isSymbolicLink() ? entryOf(path, stats) : undefined;
  }

  list(folder: string, depth: number, wanted?: (path: string) => boolean): Promise<Entry[]> {
    const children = async (path: string): Promise<FolderEntry[] | undefined> => {
      const listing = await this.withSession(path, (session) =>
        session.call<FileEntryWithStats[]>((sftp, reply) => sftp.readdir(serverPath(path), reply)),
      ).catch(unlessMissing);
      return listing?.map(({ filename, attrs }) => ({
        name: filename,
        isFolder: attrs.isDirectory(),
        entry: async (file) => (attrs.isFile() ? entryOf(file, attrs) : this.stat(file)),
      }));
    };
    return walk(children, folder, depth, wanted);
  }

  async checkFolder(folder: string): Promise<void> {
    const stats = await this.withSession(folder, (session) => statOn(session, serverPath(folder))).catch(unlessMissing);
    if (!stats?.isDirectory()) throw folderNotFound(this.locate(folder));
  }

  async read(file: Entry, offset: number): Promise<Readable> {
    const { path, size, version } = file;
    const source = this.locate(path);
    await waitForStableMtime(file);
    return this.withSession(path, async (session) => {
      const handle = await session.openFile(serverPath(path), 'r');
      const release = (): void => session.abandonFile(handle);
      const verify = async (): Promise<void> => {
        const stats = await session.call<Stats>((sftp, reply) => sftp.fstat(handle, reply));
        if (version !== undefined && entryOf(path, stats).version !== version) throw fileChanged(source);
      };
      await verify().catch((error: unknown) => {
        release();
        throw error;
      });
      return checkedDownload(Readable.from(blocks(session, handle, offset, size), { highWaterMark: 1 }), {
        source,
        timeoutMs: timeoutMs(this.env),
        length: size === undefined ? undefined : size - offset,
        classify: (error) => this.classify(path, error, session),
        verify,
        release,
      });
    });
  }

  write(path: string, content: Readable | Buffer): Promise<void> {
    return writeThenMove(this, path, content, (temporary, stream) =>
      this.withSession(path, async (session) => {
        await makeFolders(session, path);
        const handle = await session.openFile(serverPath(temporary), 'w');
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
    const origin = serverPath(from);
    const destination = serverPath(to);
    return this.withSession(from, async (session) => {
      await statOn(session, origin);
      if (from === to) return;
      await makeFolders(session, to);
      await session
        .call((sftp, reply) => sftp.ext_openssh_rename(origin, destination, reply))
        .catch(async (error: Error) => {
          // ssh2 reports a server without OpenSSH's extension only by this message.
          if (!/does not support/.test(error.message)) throw error;
          // The protocol's own rename does not replace a file.
          await this.remove(to);
          await session.call((sftp, reply) => sftp.rename(origin, destination, reply));
        });
    });
  }

  async remove(path: string): Promise<void> {
    await this.withSession(path, (session) =>
      session.call((sftp, reply) => sftp.unlink(serverPath(path), reply)),
    ).catch(unlessMissing);
  }

  async close(): Promise<void> {
    this.session?.end();
  }

  private async withSession<T>(path: string, work: (session: SftpSession) => Promise<T>): Promise<T> {
    if (!this.session || this.session.endReason) this.session = new SftpSession(this.address, this.env);
    const { session } = this;
    try {
      await session.ready;
      return await work(session);
    } catch (error) {
      throw this.classify(path, error, session);
    }
  }

  /** Also ends a session that may be dead, so that the next attempt connects again. */
  private classify(path: string, error: unknown, session: SftpSession): EtlError {
    const source = this.locate(path);
    const status = systemCode(error);
    if (!session.endReason) {
      if (status === NO_SUCH_FILE) return fileNotFound(source);
      if (status === PERMISSION_DENIED) return storageError('ETL_ACCESS', source, error, 'Check its permissions.');
      if (OTHER_FAILURES.includes(status)) return storageError('ETL_STORAGE', source, error);
    }
    const classified = networkError(source, error);
    if (hasKind(classified, 'transient')) session.end(classified);
    return classified;
  }
}

function serverPath(path: string): string {
  return path.replace(/^\/~(?=\/|$)/, '.');
}

function entryOf(path: string, { size, mtime }: Stats): Entry {
  return datedEntry(path, size, mtime ? mtime * 1000 : undefined);
}

function statOn(session: SftpSession, name: string): Promise<Stats> {
  const request = (method: 'stat' | 'lstat'): Promise<Stats> =>
    session.call((sftp, reply) => sftp[method](name, reply));
  return request('stat').catch((error: unknown) =>
    systemCode(error) === NO_SUCH_FILE ? Promise.reject(error) : request('lstat'),
  );
}

async function makeFolders(session: SftpSession, file: string): Promise<void> {
  const folder = posix.dirname(serverPath(file));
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
    while (ahead.length < BLOCKS_AHEAD && position < end) {
      const reading = readBlock(session, handle, position, Math.min(BLOCK_BYTES, end - position));
      // An error is thrown when the block is awaited, and must not count as unhandled before that.
      reading.catch(() => {});
      ahead.push(reading);
      position += BLOCK_BYTES;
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
  while (filled < length) {
    const count = await session.call<number>((sftp, reply) =>
      sftp.read(handle, block, filled, length - filled, position + filled, reply),
    );
    if (count === 0) break;
    filled += count;
  }
  return block.subarray(0, filled);
}
