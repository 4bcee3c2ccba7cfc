import { once } from 'node:events';
import { posix } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { FTPError } from 'basic-ftp';
import pLimit from 'p-limit';
import { type ErrorCode, type EtlError, messageOf } from '../../core/errors.js';
import { type Address, type Environment, escapePath } from '../address.js';
import { fileChanged, fileNotFound, networkError, ServerReplyError, storageError } from '../errors.js';
import { datedEntry, type FolderEntry, foldersDownTo, waitForStableMtime, walk, writeThenMove } from '../folders.js';
import type { Entry, Store } from '../store.js';
import { checkedDownload } from '../transfer.js';
import { type FtpConnection, FtpConnections } from './ftp-connections.js';

/** Servers allow each client few connections. Transfers use further connections, outside this limit. */
const MAX_CONCURRENT_COMMANDS = 2;
const BUFFER_BYTES = 512 * 1024;
const LOGIN_HINT =
  'Give the login in the URL, or in FTP_USER and FTP_PASSWORD. Use ftps:// if, and only if, it has TLS.';
const PASSIVE_HINT = 'On the server, allow EPSV, or set the passive address to the address that clients connect to.';

// The reply codes of FTP.
const RESTART_ACCEPTED = 350;
const FIRST_PERMANENT_ERROR = 500;
const UNAVAILABLE = 550;
const NAME_NOT_ALLOWED = 553;
const NOT_IMPLEMENTED = [500, 502, 504];
const OUT_OF_SPACE = [452, 552];
const LOGIN_REFUSED = [530, 532, 534];

/** An FTP server, with or without TLS. Paths start at the login's folder, and at the root if they start with `//`. */
export class FtpStore implements Store {
  private readonly connections: FtpConnections;
  private readonly limit = pLimit(MAX_CONCURRENT_COMMANDS);

  constructor(
    private readonly address: Address,
    env: Environment,
  ) {
    this.connections = new FtpConnections(address, env);
  }

  locate(path: string): string {
    return this.address.origin + escapePath(path);
  }

  stat(path: string): Promise<Entry | undefined> {
    return this.command(path, (connection) => statOn(connection, path));
  }

  list(folder: string, depth: number, wanted?: (path: string) => boolean): Promise<Entry[]> {
    const children = async (path: string): Promise<FolderEntry[] | undefined> => {
      const listing = await this.command(path, async (connection) => {
        // LIST would treat a path as a pattern, so the folder is entered first. Only the top folder can be missing:
        // a subfolder was just listed, so an error there means that access is denied.
        const entered = connection.client.cd(serverPath(connection, path));
        const found = await (path === folder ? entered.catch(unlessReplied(UNAVAILABLE)) : entered);
        return found && connection.client.list().catch(unlessEmpty);
      });
      return listing?.map(({ name, isDirectory, isFile, size }) => ({
        name,
        isFolder: isDirectory,
        // A listing gives times only to the minute or the day.
        // A file whose `stat` is refused is kept, and fails when read.
        entry: async (file) => (await this.stat(file)) ?? (isFile ? datedEntry(file, size, undefined) : undefined),
      }));
    };
    return walk(children, folder, depth, wanted);
  }

  async checkFolder(folder: string): Promise<void> {
    const entered = await this.command(folder, (connection) =>
      connection.client.cd(serverPath(connection, folder)).catch(unlessReplied(UNAVAILABLE)),
    );
    if (entered) return;
    // FTP has one reply code for both.
    const reason = 'there is no such folder, or it may not be entered';
    throw storageError('ETL_NO_INPUT', this.locate(folder), reason, 'Check the path and its permissions.');
  }

  async read(file: Entry, offset: number): Promise<Readable> {
    const { path, size, version } = file;
    const source = this.locate(path);
    const classify = (error: unknown): EtlError => this.classify(path, error);
    await waitForStableMtime(file);
    const connection = await this.connections.acquire().catch((error: unknown) => Promise.reject(classify(error)));
    const { client } = connection;
    const checkVersion = async (): Promise<void> => {
      const now = await statOn(connection, path);
      if (!now) throw fileNotFound(source);
      if (version !== undefined && now.version !== version) throw fileChanged(source);
    };
    let isComplete = false;
    const release = (): void => {
      if (!isComplete) client.close();
      this.connections.release(connection);
    };
    try {
      await checkVersion();
      const canRestart = offset > 0 && (await client.sendIgnoringError(`REST ${offset}`)).code === RESTART_ACCEPTED;
      const start = canRestart ? offset : 0;
      const body = new PassThrough({ highWaterMark: BUFFER_BYTES });
      const transfer = client.downloadTo(body, serverPath(connection, path), start);
      transfer.catch(() => {});
      const verify = async (): Promise<void> => {
        await transfer;
        await checkVersion();
        isComplete = true;
      };
      const length = size === undefined ? undefined : size - start;
      const { timeoutMs } = this.connections;
      return checkedDownload(body, { source, timeoutMs, length, skip: offset - start, classify, verify, release });
    } catch (error) {
      release();
      throw classify(error);
    }
  }

  write(path: string, content: Readable | Buffer): Promise<void> {
    return writeThenMove(this, path, content, (temporary, stream) =>
      this.withConnection(path, async (connection) => {
        await makeFolders(connection, path);
        await connection.client.uploadFrom(
          Readable.from(afterHandshake(connection, stream)),
          serverPath(connection, temporary),
        );
      }),
    );
  }

  move(from: string, to: string): Promise<void> {
    return this.command(from, async (connection) => {
      const { client } = connection;
      const origin = serverPath(connection, from);
      const destination = serverPath(connection, to);
      if (!(await statOn(connection, from))) throw fileNotFound(this.locate(from));
      await makeFolders(connection, to);
      await client.rename(origin, destination).catch(async (error: unknown) => {
        // Servers on Windows do not rename onto an existing file.
        // Only their message says so, as FTP has no code for it.
        if (!(error instanceof FTPError && /exists/i.test(error.message)) || from === to) throw error;
        await client.remove(destination);
        await client.rename(origin, destination);
      });
    });
  }

  async remove(path: string): Promise<void> {
    await this.command(path, async (connection) => {
      // A refused deletion has the same reply code as a missing file, so the file is looked up first.
      if (await statOn(connection, path)) await connection.client.remove(serverPath(connection, path));
    });
  }

  async close(): Promise<void> {
    this.connections.close();
  }

  private command<T>(path: string, work: (connection: FtpConnection) => Promise<T>): Promise<T> {
    return this.limit(() => this.withConnection(path, work));
  }

  private async withConnection<T>(path: string, work: (connection: FtpConnection) => Promise<T>): Promise<T> {
    if (/[\r\n\0]/.test(path)) throw storageError('ETL_USAGE', this.locate(path), 'FTP has no names with line breaks');
    let connection;
    try {
      connection = await this.connections.acquire();
      return await work(connection);
    } catch (error) {
      connection?.client.close();
      throw this.classify(path, error);
    } finally {
      if (connection) this.connections.release(connection);
    }
  }

  private classify(path: string, error: unknown): EtlError {
    const source = this.locate(path);
    // basic-ftp refuses to connect to another host, and only its message says so.
    const [, announced] = /PASV returned another host \((.*?)\)/.exec(messageOf(error)) ?? [];
    if (announced) {
      const reason = `the server asks for transfers at another address, ${announced}, as it may behind NAT`;
      return storageError('ETL_STORAGE', source, reason, PASSIVE_HINT);
    }
    if (!(error instanceof FTPError)) return networkError(source, error, 'FTP_INSECURE');
    const { code, message } = error;
    const replied = (as: ErrorCode, hint?: string): EtlError => new ServerReplyError(as, source, message, hint);
    if (OUT_OF_SPACE.includes(code)) return replied('ETL_DISK_FULL');
    // A server with too many connections may send the code of a refused login, so only its message tells.
    if (code < FIRST_PERMANENT_ERROR || /too many|maximum number/i.test(message)) return replied('ETL_CONNECTION');
    if (code === UNAVAILABLE || code === NAME_NOT_ALLOWED) return replied('ETL_ACCESS', 'Check its permissions.');
    return LOGIN_REFUSED.includes(code) ? replied('ETL_ACCESS', LOGIN_HINT) : replied('ETL_STORAGE');
  }
}

/** The absolute path on the server. A path that already starts with the login's folder is used as it is. */
function serverPath({ home }: FtpConnection, path: string): string {
  if (path.startsWith('//')) return path.slice(1);
  return `${path}/`.startsWith(`${home}/`) ? path : home + path;
}

async function statOn(connection: FtpConnection, path: string): Promise<Entry | undefined> {
  const { client } = connection;
  const name = serverPath(connection, path);
  let size;
  try {
    size = await client.size(name).catch(unlessReplied(...NOT_IMPLEMENTED));
  } catch (error) {
    return unlessReplied(UNAVAILABLE)(error);
  }
  const modified = await client.lastMod(name).catch(unlessReplied(UNAVAILABLE, ...NOT_IMPLEMENTED));
  return datedEntry(path, size, modified?.getTime() || undefined);
}

async function makeFolders(connection: FtpConnection, file: string): Promise<void> {
  const { client } = connection;
  const folder = posix.dirname(serverPath(connection, file));
  if (await client.cd(folder).catch(unlessReplied(UNAVAILABLE))) return;
  for (const each of foldersDownTo(folder)) await client.sendIgnoringError(`MKD ${each}`);
}

/**
 * Delays an upload until the TLS handshake is over.
 * basic-ftp would end an empty upload during it, which servers refuse.
 */
async function* afterHandshake({ client }: FtpConnection, content: Readable): AsyncGenerator<Buffer> {
  const socket = client.ftp.dataSocket;
  if (socket instanceof TLSSocket && !socket.getFinished()) await once(socket, 'secureConnect');
  yield* content;
}

/** Some servers answer the listing of an empty folder with an error, which only its message identifies. */
function unlessEmpty(error: unknown): undefined {
  if (error instanceof FTPError && /no files found/i.test(error.message)) return undefined;
  throw error;
}

/** For `catch`: an error with one of these reply codes gives undefined. */
function unlessReplied(...codes: number[]): (error: unknown) => undefined {
  return (error) => {
    if (error instanceof FTPError && codes.includes(error.code)) return undefined;
    throw error;
  };
}
