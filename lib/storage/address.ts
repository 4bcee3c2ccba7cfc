/** Parses the URLs of file servers and buckets, and builds paths in them. */
import { EtlError } from '../core/errors.js';

export type Environment = Record<string, string | undefined>;

/** The parts of a server's URL. */
export interface Address {
  scheme: string;
  user: string | undefined;
  password: string | undefined;
  /** An IPv6 address is without its brackets. */
  host: string;
  port: number | undefined;
  /** The URL up to its path, without the password. */
  origin: string;
  /** All that follows the host, as it was written. */
  rest: string;
}

const URL_PARTS =
  /^([a-z][a-z\d+.-]+):\/\/(?:([^/:]*)(?::([^/]*))?@)?([^/:?#[\]\s]+|\[[\da-f:.]+\])(?::(\d{1,5}))?([/?].*)?$/is;

export function isUrl(text: string): boolean {
  return /^[a-z][a-z\d+.-]+:\/\//i.test(text);
}

/** `new URL` would take the `?` of a pattern for a query, and drop all after the `#` in a file's name. */
export function parseAddress(url: string): Address {
  const [, written, user, password, host, port, rest = '/'] = URL_PARTS.exec(url) ?? [];
  if (!host || Number(port) > 65535) {
    // Any part of a malformed URL may be its password, so only the scheme is shown.
    throw new EtlError('ETL_USAGE', `a URL that starts with ${url.split('//')[0]}// has no valid host and port.`, {
      hint: 'In a user name or a password, write / as %2F.',
    });
  }
  const scheme = written.toLowerCase();
  return {
    scheme,
    user: user ? percentDecode(user) : undefined,
    password: password === undefined ? undefined : percentDecode(password),
    host: host.replace(/^\[|\]$/g, ''),
    port: port ? Number(port) : undefined,
    origin: `${scheme}://${user ? `${user}@` : ''}${host}${port ? `:${port}` : ''}`,
    rest,
  };
}

/** Undoes percent-encoding. A `%` that starts no valid code stands for itself. */
export function percentDecode(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (codes) => {
    try {
      return decodeURIComponent(codes);
    } catch {
      return codes;
    }
  });
}

/** Encodes only what `percentDecode` would otherwise change, so that names stay readable. */
export function escapePath(path: string): string {
  return path.replace(/%(?=[\da-f]{2})/gi, '%25');
}

/** The path of a name in a folder. Unlike `posix.join` it keeps `//` and `..`, which are plain text in a bucket. */
export function pathIn(folder: string, name: string): string {
  return folder.endsWith('/') ? folder + name : `${folder}/${name}`;
}

/** Whether the value of an environment variable means "true". */
export function isOn(setting: string | undefined): boolean {
  return /^(1|true|yes|on)$/i.test(setting ?? '');
}
