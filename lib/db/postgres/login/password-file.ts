/** Reads libpq's password file. The driver's own reader is deprecated, and cannot be given a `passfile`. */
import { readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { messageOf, systemCode } from '../../../core/errors.js';

/** The host `localhost` also stands for the default folder of sockets, which differs between builds of libpq. */
const DEFAULT_SOCKET_FOLDERS = ['/var/run/postgresql', '/run/postgresql', '/tmp'];
const GROUP_AND_OTHERS = 0o077;
const FIELD = /(?:^|:)((?:\\.?|[^\\:])*)/gy;

export interface Login {
  host: string;
  port: number;
  database: string;
  user: string;
}

/** The password on the first line that matches, or else a sentence that says why there is none. */
export function lookUpPassword(login: Login, path = defaultPath()): { password: string } | { missing: string } {
  let text: string;
  try {
    const stats = statSync(path);
    if (!stats.isFile()) return { missing: `${path} is ignored, since it is not a plain file.` };
    if (process.platform !== 'win32' && stats.mode & GROUP_AND_OTHERS)
      return { missing: `${path} is ignored, since others have access to it: run chmod 600 on it.` };
    text = readFileSync(path, 'utf8');
  } catch (error) {
    return { missing: systemCode(error) === 'ENOENT' ? `There is no ${path}.` : `${messageOf(error)}.` };
  }

  const { host, port, database, user } = login;
  const hosts = DEFAULT_SOCKET_FOLDERS.includes(host) ? [host, 'localhost'] : [host];
  const wanted = [hosts, [String(port)], [database], [user]];
  const match = text
    .split(/\r?\n/)
    .filter((line) => !line.startsWith('#'))
    .map((line) => Array.from(line.matchAll(FIELD), ([, field]) => field))
    .filter((fields) => fields.length > wanted.length)
    .find((fields) => wanted.every((values, at) => fields[at] === '*' || values.includes(unescape(fields[at]))));
  const password = unescape(match?.[wanted.length] ?? '');
  return password ? { password } : { missing: `${path} has no line for ${host}:${port}:${database}:${user}.` };
}

function defaultPath(): string {
  if (process.platform === 'win32') return join(process.env.APPDATA ?? '', 'postgresql', 'pgpass.conf');
  return join(homedir(), '.pgpass');
}

function unescape(field: string): string {
  return field.replace(/\\(.)/g, '$1');
}
