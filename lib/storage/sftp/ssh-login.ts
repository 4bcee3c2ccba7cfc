import { readFile } from 'node:fs/promises';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import ssh2, { type AnyAuthMethod } from 'ssh2';
import { EtlError, messageOf } from '../../core/errors.js';
import type { Address, Environment } from '../address.js';
import { sshFolder } from './host-keys.js';

const DEFAULT_KEY_FILES = ['id_ed25519', 'id_ecdsa', 'id_rsa'];

export const LOGIN_HINT =
  'Give the user in the URL or SFTP_USER, and a password (SFTP_PASSWORD), a key (SFTP_PRIVATE_KEY) or an agent.';

/** The ways to log in, in the order to try them. What the user named comes first: servers allow only a few tries. */
export async function loginsFor(address: Address, env: Environment): Promise<AnyAuthMethod[]> {
  const username = address.user ?? (env.SFTP_USER || userInfo().username);
  const password = address.password ?? env.SFTP_PASSWORD;
  const passphrase = env.SFTP_PASSPHRASE || undefined;
  const logins: AnyAuthMethod[] = [];
  if (env.SFTP_PRIVATE_KEY) {
    logins.push({ type: 'publickey', username, key: await namedKey(env.SFTP_PRIVATE_KEY, passphrase), passphrase });
  }
  if (password) {
    logins.push(
      { type: 'password', username, password },
      {
        type: 'keyboard-interactive',
        username,
        prompt: (_name, _instructions, _language, prompts, answer) => answer(prompts.map(() => password)),
      },
    );
  }
  if (env.SSH_AUTH_SOCK) logins.push({ type: 'agent', username, agent: env.SSH_AUTH_SOCK });
  for (const name of DEFAULT_KEY_FILES) {
    const key = await readFile(join(sshFolder(env), name)).catch(() => undefined);
    if (key && !keyProblem(key, passphrase)) logins.push({ type: 'publickey', username, key, passphrase });
  }
  return logins.length > 0 ? logins : [{ type: 'none', username }];
}

/** `setting` is the path of a key, or the key itself. Errors never quote it, since it may be a badly pasted key. */
async function namedKey(setting: string, passphrase: string | undefined): Promise<Buffer> {
  const key = /PRIVATE KEY|^PuTTY/.test(setting)
    ? Buffer.from(setting)
    : await readFile(setting).catch(() => undefined);
  const problem = key ? keyProblem(key, passphrase) : 'its file cannot be read';
  if (!problem) return key!;
  throw new EtlError('ETL_USAGE', `the key in SFTP_PRIVATE_KEY cannot be used: ${problem}.`, {
    hint: 'Give the path or the text of a private key, and its passphrase in SFTP_PASSPHRASE.',
  });
}

function keyProblem(key: Buffer, passphrase: string | undefined): string | undefined {
  const parsed = ssh2.utils.parseKey(key, passphrase);
  if (parsed instanceof Error) return messageOf(parsed);
  return parsed.isPrivateKey() ? undefined : 'it is a public key';
}
