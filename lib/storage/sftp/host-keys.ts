/** Verifies the host key of an SSH server, as OpenSSH would. */
import { createHash, createHmac } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { type Environment, isOn } from '../address.js';

export const SSH_PORT = 22;

export interface HostKeys {
  /** The types of the keys that are trusted. A server has several keys, and must be asked for a key of such a type. */
  types: string[];
  /** Why a key is not trusted, or undefined if it is trusted. */
  problem(key: Buffer): { reason: string; hint: string } | undefined;
}

interface KnownHost {
  marker: string | undefined;
  hosts: string;
  type: string;
  key: string;
}

export function sshFolder(env: Environment): string {
  return join(env.HOME || homedir(), '.ssh');
}

export async function hostKeysOf(host: string, port: number, env: Environment): Promise<HostKeys> {
  if (env.SFTP_HOST_KEY) return pinned(env.SFTP_HOST_KEY);
  if (isOn(env.SFTP_INSECURE)) return { types: [], problem: () => undefined };

  const defaultFiles = [join(sshFolder(env), 'known_hosts'), '/etc/ssh/ssh_known_hosts'];
  const files = env.SFTP_KNOWN_HOSTS ? env.SFTP_KNOWN_HOSTS.split(delimiter) : defaultFiles;
  const lines = parse((await Promise.all(files.map((file) => readFile(file, 'utf8').catch(() => '')))).join('\n'));
  const keysOf = (name: string): KnownHost[] =>
    lines.filter(({ marker, hosts }) => !marker && matchesHost(hosts, name));
  const withPort = port === SSH_PORT ? [] : keysOf(`[${host.toLowerCase()}]:${port}`);
  const trusted = withPort.length > 0 ? withPort : keysOf(host.toLowerCase());
  const isRecorded = (port === SSH_PORT ? trusted : withPort).length > 0;
  return {
    types: trusted.map(({ type }) => type),
    problem(key) {
      const matches = (line: KnownHost): boolean => line.key === key.toString('base64');
      if (lines.some((line) => line.marker === '@revoked' && matches(line))) {
        return { reason: `${describe(key)} is revoked`, hint: "Ask the server's owner for a new one." };
      }
      if (trusted.some(matches)) return undefined;
      const remedy = `put it in known_hosts (ssh-keyscan -p ${port} ${host}) or set SFTP_HOST_KEY=${fingerprint(key)}`;
      return {
        reason: `${describe(key)} ${isRecorded ? 'differs from the one in' : 'is not in'} ${files[0]}`,
        hint: `If the server's owner confirms this key, ${remedy}. SFTP_INSECURE=true skips the check.`,
      };
    },
  };
}

/** Trusts only the fingerprints or public keys in `setting`, which are separated by commas or spaces. */
function pinned(setting: string): HostKeys {
  const words = setting.split(/[\s,]+/);
  return {
    types: words,
    problem(key) {
      const matches = (word: string): boolean =>
        word === key.toString('base64') || word.replace(/=$/, '') === fingerprint(key);
      if (words.some(matches)) return undefined;
      const hint = "Ask the server's owner for its key of that type. Someone may be standing in between.";
      return { reason: `${describe(key)} differs from SFTP_HOST_KEY`, hint };
    },
  };
}

function parse(text: string): KnownHost[] {
  return [...text.matchAll(/^[ \t]*(?:(@\S+)[ \t]+)?([^#@\s]\S*)[ \t]+(\S+)[ \t]+(\S+)/gm)].map(
    ([, marker, hosts, type, key]) => ({ marker, hosts, type, key }),
  );
}

/** Whether a host name matches the first field of a known_hosts line, which is a hash or a list of patterns. */
function matchesHost(hosts: string, name: string): boolean {
  const [, salt, hash] = /^\|1\|(.+)\|(.+)$/.exec(hosts) ?? [];
  if (salt) return createHmac('sha1', Buffer.from(salt, 'base64')).update(name).digest('base64') === hash;
  const matching = hosts.split(',').filter((pattern) => {
    const literal = pattern.replace(/^!/, '').replace(/[^\w*?]/g, '\\$&');
    return new RegExp(`^${literal.replaceAll('*', '.*').replaceAll('?', '.')}$`, 'i').test(name);
  });
  return matching.length > 0 && !matching.some((pattern) => pattern.startsWith('!'));
}

function fingerprint(key: Buffer): string {
  return `SHA256:${createHash('sha256').update(key).digest('base64').replace(/=$/, '')}`;
}

function describe(key: Buffer): string {
  return `the server's host key (${key.toString('latin1', 4, 4 + key.readUInt32BE(0))} ${fingerprint(key)})`;
}
