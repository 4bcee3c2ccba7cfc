import { isIP } from 'node:net';
import { Client } from 'basic-ftp';
import { systemCode } from '../../core/errors.js';
import { type Address, type Environment, isOn } from '../address.js';
import { IDLE_MS, timeoutMs, withTimeout } from '../transfer.js';

const PORT = 21;
const IMPLICIT_TLS_PORT = 990;

export interface FtpConnection {
  client: Client;
  /** The folder that the login starts in, without a trailing slash. */
  home: string;
}

/** A pool of logged-in connections to one FTP server. A connection runs one command or transfer at a time. */
export class FtpConnections {
  readonly timeoutMs: number;
  private readonly idle = new Map<FtpConnection, NodeJS.Timeout>();
  private readonly busy = new Set<Client>();
  /** As in basic-ftp: `true` asks for TLS after a plain greeting, and `implicit` starts with TLS. */
  private secure: boolean | 'implicit';

  constructor(
    private readonly address: Address,
    private readonly env: Environment,
  ) {
    this.timeoutMs = timeoutMs(env);
    const tlsMode = (address.port ?? PORT) === PORT ? true : 'implicit';
    this.secure = address.scheme === 'ftps' ? tlsMode : false;
  }

  async acquire(): Promise<FtpConnection> {
    for (const [connection, timer] of this.idle) {
      clearTimeout(timer);
      this.idle.delete(connection);
      if (connection.client.closed) continue;
      connection.client.ftp.socket.ref();
      this.busy.add(connection.client);
      return connection;
    }
    return this.connect();
  }

  /** Call this after each `acquire`. A connection that is in an unknown state must be closed first. */
  release(connection: FtpConnection): void {
    const { client } = connection;
    this.busy.delete(client);
    if (client.closed) return client.close();
    client.ftp.socket.unref();
    const expire = (): void => {
      this.idle.delete(connection);
      client.close();
    };
    this.idle.set(connection, setTimeout(expire, IDLE_MS).unref());
  }

  close(): void {
    for (const client of [...this.busy, ...[...this.idle.keys()].map((each) => each.client)]) client.close();
  }

  private async connect(): Promise<FtpConnection> {
    const { address, env, secure } = this;
    const { host, port = PORT } = address;
    const user = address.user ?? (env.FTP_USER || undefined);
    const password = user && (address.password ?? env.FTP_PASSWORD);
    const secureOptions = { servername: isIP(host) ? undefined : host, rejectUnauthorized: !isOn(env.FTP_INSECURE) };
    const client = new Client(this.timeoutMs);
    this.busy.add(client);
    try {
      await withTimeout(
        client.access({ host, port, user, password, secure, secureOptions }),
        this.timeoutMs,
        address.origin,
      );
      // basic-ftp ignores a refusal of this command, and would then transfer files unencrypted.
      if (secure) await client.send('PROT P');
      const home = (await client.pwd()).replaceAll('""', '"').replace(/\/$/, '');
      return { client, home };
    } catch (error) {
      this.busy.delete(client);
      client.close();
      // On an unusual port, only an unencrypted greeting shows that the server expects explicit TLS.
      const gotPlainGreeting = /WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(systemCode(error));
      if (!gotPlainGreeting || secure !== 'implicit' || port === IMPLICIT_TLS_PORT) throw error;
      this.secure = true;
      return this.connect();
    }
  }
}
