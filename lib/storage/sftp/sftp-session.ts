import { Socket } from 'node:net';
import ssh2, { type AnyAuthMethod, type ServerHostKeyAlgorithm, type SFTPWrapper } from 'ssh2';
import type { Address, Environment } from '../address.js';
import { storageError } from '../errors.js';
import { IDLE_MS, timeoutError, timeoutMs } from '../transfer.js';
import { type HostKeys, hostKeysOf, SSH_PORT } from './host-keys.js';
import { LOGIN_HINT, loginsFor } from './ssh-login.js';

export type SftpReply<T> = (error?: Error | null, result?: T) => void;

const CLOSE_TIMEOUT_MS = 2000;
const HOST_KEY_ALGORITHMS: ServerHostKeyAlgorithm[] = [
  ...(['ssh-ed25519', 'ecdsa-sha2-nistp256', 'ecdsa-sha2-nistp384', 'ecdsa-sha2-nistp521'] as const),
  ...(['rsa-sha2-512', 'rsa-sha2-256', 'ssh-rsa'] as const),
];

/**
 * One SSH connection, which all requests share.
 * The session ends when the server times out, or after a while without use.
 */
export class SftpSession {
  /** Set once the session has ended. */
  endReason: Error | undefined;
  /** Settles when the login has ended. Await this before any request. */
  readonly ready: Promise<void>;
  private readonly timeoutMs: number;
  private readonly socket = new Socket().setNoDelay().setKeepAlive(true);
  private sftp!: SFTPWrapper;
  private readonly pendingRequests = new Set<(error: Error) => void>();
  private openFiles = 0;

  constructor(
    private readonly address: Address,
    env: Environment,
  ) {
    this.timeoutMs = timeoutMs(env);
    this.socket.on('timeout', () => this.end(timeoutError(address.origin, this.timeoutMs)));
    this.socket.on('error', (error) => this.end(error)).on('close', () => this.end());
    this.ready = this.open(env).catch((error: Error) => {
      this.end(error);
      throw error;
    });
  }

  /** Sends one request. Rejects if the session ends first, which ssh2's own callbacks do not always report. */
  call<T = void>(request: (sftp: SFTPWrapper, reply: SftpReply<T>) => void): Promise<T> {
    if (this.endReason) return Promise.reject(this.endReason);
    let fail: (error: Error) => void;
    return new Promise<T>((resolve, reject) => {
      fail = reject;
      this.pendingRequests.add(fail);
      if (this.pendingRequests.size === 1) this.updateTimeout();
      request(this.sftp, (error, result) => (error ? reject(error) : resolve(result!)));
    }).finally(() => {
      this.pendingRequests.delete(fail);
      if (this.pendingRequests.size === 0) this.updateTimeout();
    });
  }

  async openFile(path: string, flags: 'r' | 'w'): Promise<Buffer> {
    const handle = await this.call<Buffer>((sftp, reply) => sftp.open(path, flags, reply));
    this.openFiles++;
    this.updateTimeout();
    return handle;
  }

  closeFile(handle: Buffer): Promise<void> {
    this.openFiles--;
    return this.call((sftp, reply) => sftp.close(handle, reply));
  }

  /** Closes a file that was only read. A server that has stalled must not keep the process waiting for the reply. */
  abandonFile(handle: Buffer): void {
    const timer = setTimeout(() => {
      if (this.openFiles === 0) this.end();
    }, CLOSE_TIMEOUT_MS);
    const done = (): void => clearTimeout(timer);
    this.closeFile(handle).then(done, done);
  }

  end(reason = new Error('the server closed it')): void {
    this.endReason ??= reason;
    this.socket.destroy();
    for (const fail of this.pendingRequests) fail(this.endReason);
  }

  /** There is no time-out while a file is open and no request is pending, since that only means a slow consumer. */
  private updateTimeout(): void {
    if (this.pendingRequests.size > 0) this.socket.ref().setTimeout(this.timeoutMs);
    else this.socket.unref().setTimeout(this.openFiles > 0 ? 0 : IDLE_MS);
  }

  private async open(env: Environment): Promise<void> {
    const { host, port = SSH_PORT } = this.address;
    const hostKeys = await hostKeysOf(host, port, env);
    const logins = await loginsFor(this.address, env);
    this.sftp = await this.call<SFTPWrapper>((_, reply) => {
      this.socket.connect({ host, port });
      this.logIn(hostKeys, logins, reply);
    });
    this.sftp.on('error', (error: Error) => this.end(error)).on('end', () => this.end());
  }

  private logIn(hostKeys: HostKeys, logins: AnyAuthMethod[], reply: SftpReply<SFTPWrapper>): void {
    const { origin } = this.address;
    const client = new ssh2.Client();
    client.on('ready', () =>
      client.sftp((error, sftp) => (error ? this.end(storageError('ETL_STORAGE', origin, error)) : reply(null, sftp))),
    );
    client.on('error', (error) => {
      // After a failure of the agent, the next way to log in is tried.
      if (error.level === 'agent') return;
      // A server that disconnects after too many tries says so only in its message.
      if (error.level === 'client-authentication' || /too many authentication/i.test(error.message)) {
        this.end(
          storageError('ETL_ACCESS', origin, `the server refuses the login of ${logins[0].username}`, LOGIN_HINT),
        );
      } else this.end(error.level === 'handshake' ? storageError('ETL_STORAGE', origin, error) : error);
    });
    const isTrusted = (algorithm: string): boolean => hostKeys.types.includes(algorithm.replace(/^rsa-.*/, 'ssh-rsa'));
    const trustedFirst = HOST_KEY_ALGORITHMS.toSorted((a, b) => Number(isTrusted(b)) - Number(isTrusted(a)));
    client.connect({
      sock: this.socket,
      username: logins[0].username,
      authHandler: logins,
      readyTimeout: 0,
      algorithms: { serverHostKey: trustedFirst },
      hostVerifier: (key: Buffer): boolean => {
        const problem = hostKeys.problem(key);
        if (problem) this.end(storageError('ETL_ACCESS', origin, problem.reason, problem.hint));
        return !problem;
      },
    });
  }
}
