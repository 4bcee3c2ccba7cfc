// Logins, certificates and host keys.
import { execFileSync, spawn } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import tap from 'tap';
import { openStore } from '../../dist/storage/open-store.js';
import { command, file, folder } from '../support/harness.js';
import { NEEDS_FTP, NEEDS_FTPS, NEEDS_SFTP, PASSWORD, startFtp, startSftp } from '../support/remote-servers.js';
import { freePort } from '../support/servers.js';
import { until } from '../support/until.js';
import { loadFrom, put } from './support.js';

const CSV = 'id,v\n1,a\n2,b\n';

async function started(t, starting) {
  const server = await starting;
  t.teardown(server.stop);
  await put(server, 'a.csv', CSV);
  return server;
}

/** The size of the file, or the error. */
async function tryStat(url, env) {
  const { store, path } = await openStore(url, { HOME: folder(), ...env });
  try {
    return (await store.stat(path)).size;
  } catch (error) {
    return error;
  } finally {
    await store.close();
  }
}

tap.test('URLs are taken apart, and the error for a malformed URL does not quote it', async (t) => {
  const { store, path } = await openStore('FTP://me@work:p@ss%2F@[::1]:2121/in box/n%C3%A4me #1?.csv');
  t.equal(path, '/in box/näme #1?.csv');
  t.equal(store.locate(path), 'ftp://me@work@[::1]:2121/in box/näme #1?.csv');
  for (const url of ['ftp://me:hun/ter2@127.0.0.1/a', 'sftp://me:hunter2/a', 'ftp://me:hunter2@/a']) {
    const error = await openStore(url).catch((thrown) => thrown);
    t.equal(error.code, 'ETL_USAGE');
    t.notMatch(error.message, /hun|ter2/);
  }
  await t.rejects(openStore('gopher://127.0.0.1/a'), { code: 'ETL_USAGE', hint: /sftp/ });
});

tap.test('a server that is not there fails with the name of the file', async (t) => {
  const port = await freePort();
  for (const scheme of ['ftp', 'ftps', 'sftp', 'http', 'https']) {
    const error = await tryStat(`${scheme}://me:${PASSWORD}@127.0.0.1:${port}/a.csv`, {});
    t.match(error, { code: 'ETL_CONNECTION', message: /a\.csv: .*ECONNREFUSED/ }, scheme);
    t.notMatch(error.message, PASSWORD);
  }
});

tap.test('FTP takes its login from the URL or the environment', NEEDS_FTP, async (t) => {
  const { url, port, root } = await started(t, startFtp());
  t.equal(await tryStat(`ftp://ftp:${PASSWORD}@127.0.0.1:${port}/a.csv`, { FTP_PASSWORD: 'wrong' }), CSV.length);
  const env = { FTP_USER: 'ftp', FTP_PASSWORD: PASSWORD };
  for (const path of ['/a.csv', `${root}/a.csv`, `/${root}/a.csv`]) {
    t.equal(await tryStat(`ftp://127.0.0.1:${port}${path}`, env), CSV.length, path);
  }
  t.match(await tryStat(`${url}/a.csv`, { FTP_PASSWORD: 'wrong' }), { code: 'ETL_ACCESS', hint: /FTP_PASSWORD/ });
  t.match(await tryStat(`ftps://127.0.0.1:${port}/a.csv`, env), { code: 'ETL_ACCESS' }, 'ftps never does without TLS');
});

tap.test('an FTP server that knows neither REST nor MDTM can be read from an offset', NEEDS_FTP, async (t) => {
  const { url, env } = await started(t, startFtp({ settings: { cmds_denied: 'REST,MDTM' } }));
  const { store, path } = await openStore(`${url}/a.csv`, env);
  const entry = await store.stat(path);
  t.equal(entry.version, undefined);
  t.equal(String(Buffer.concat(await (await store.read(entry, 5)).toArray())), CSV.slice(5));
  await store.close();
});

tap.test('a file that is rewritten within its second is not taken for the one before', NEEDS_FTP, async (t) => {
  const server = await started(t, startFtp());
  t.intercept(process, 'env', { value: { ...process.env, ...server.env } });
  const to = join(folder(), 'a.duckdb');
  for (const text of ['id,v\n1,a\n', 'id,v\n2,b\n']) {
    file('fresh.csv', text, server.root);
    t.match(await loadFrom(`${server.url}/fresh.csv`, to), { loaded: 1 });
  }
});

for (const tls of ['explicit', 'implicit']) {
  tap.test(`${tls} FTPS needs a trusted certificate before it sends the password`, NEEDS_FTPS, async (t) => {
    const { url, env, certificate, commands } = await started(t, startFtp({ tls }));
    t.match(await tryStat(`${url}/a.csv`, env), { code: 'ETL_ACCESS', hint: /NODE_EXTRA_CA_CERTS.*FTP_INSECURE/ });
    t.notMatch(commands().join(), /USER|PASS/);
    const words = [`${url}/*.csv`, '--to', 'null', '--json'];
    t.match(await command(words, { env: { ...env, NODE_EXTRA_CA_CERTS: certificate } }), { summary: { loaded: 2 } });
    t.ok(commands().includes('PROT P'));
  });
}

await tap.test('SFTP', NEEDS_SFTP, async (t) => {
  const { url, env, port, hostKeys } = await started(t, startSftp());
  const at = `${url}/a.csv`;
  const host = `[127.0.0.1]:${port}`;
  const stranger = readFileSync(`${env.SFTP_PRIVATE_KEY}.pub`, 'utf8').trim();
  const knowing = (text) => tryStat(at, { ...env, SFTP_KNOWN_HOSTS: file('known_hosts', text) });

  await t.test('trusts the keys in known_hosts, and no others', async (t) => {
    const home = folder();
    const hashed = file('.ssh/known_hosts', `${host} ${hostKeys.ed25519}\n`, home);
    execFileSync('ssh-keygen', ['-H', '-f', hashed], { stdio: 'ignore' });
    t.notMatch(readFileSync(hashed, 'utf8'), '127.0.0.1');
    t.equal(await tryStat(at, { HOME: home, SFTP_PRIVATE_KEY: env.SFTP_PRIVATE_KEY }), CSV.length, 'hashed');
    t.equal(await knowing(`# ours\r\nother,${host} ${hostKeys.ecdsa} note\r\n`), CSV.length, 'of a second type');
    t.equal(await knowing(`[127.0.?.*]:${port} ${hostKeys.ed25519}`), CSV.length, 'by a pattern');
    const refused = {
      '': /is not in/,
      [`[127.0.0.1]:1 ${hostKeys.ed25519}`]: /is not in/,
      [`[*]:${port},!${host} ${hostKeys.ed25519}`]: /is not in/,
      [`@cert-authority ${host} ${hostKeys.ed25519}`]: /is not in/,
      [`${host} ${stranger}`]: /differs from/,
      [`${host} ${hostKeys.ed25519}\n@revoked * ${hostKeys.ed25519}`]: /revoked/,
    };
    for (const [text, message] of Object.entries(refused))
      t.match(await knowing(text), { code: 'ETL_ACCESS', message });
  });

  await t.test('names in its error the ways to trust a key, and they work', async (t) => {
    const unknown = { ...env, SFTP_KNOWN_HOSTS: file('known_hosts', '') };
    const { hint } = await tryStat(at, unknown);
    const [, SFTP_HOST_KEY] = /SFTP_HOST_KEY=(\S+)\. SFTP_INSECURE=true/.exec(hint);
    t.match(String(execFileSync('ssh-keygen', ['-lf', file('key.pub', hostKeys.ed25519)])), SFTP_HOST_KEY);
    t.equal(await tryStat(at, { ...unknown, SFTP_HOST_KEY }), CSV.length);
    t.equal(await tryStat(at, { ...unknown, SFTP_INSECURE: 'true' }), CSV.length);
    t.match(await tryStat(at, { ...unknown, SFTP_INSECURE: 'false' }), { code: 'ETL_ACCESS' });
    t.match(await tryStat(at, { ...env, SFTP_HOST_KEY: stranger }), { message: /differs from SFTP_HOST_KEY/ });
  });

  await t.test('logs in by password, key or agent', async (t) => {
    const { SFTP_KNOWN_HOSTS } = env;
    const using = (more, where = at) => tryStat(where, { SFTP_KNOWN_HOSTS, ...more });
    const key = readFileSync(env.SFTP_PRIVATE_KEY, 'utf8');
    t.equal(await using({}, `sftp://etl:${PASSWORD}@127.0.0.1:${port}/~/a.csv`), CSV.length);
    t.equal(await using({ SFTP_PRIVATE_KEY: key }), CSV.length);
    t.equal(await using({ HOME: join(file('.ssh/id_ed25519', key), '../..') }), CSV.length);
    t.match(await using({ SFTP_PASSWORD: 'wrong' }), { code: 'ETL_ACCESS', hint: /SFTP_PRIVATE_KEY/ });
    t.match(await using({}), { code: 'ETL_ACCESS' });

    const copy = file('key', key);
    execFileSync('chmod', ['600', copy]);
    const SSH_AUTH_SOCK = join(folder(), 'agent');
    const agent = spawn('ssh-agent', ['-D', '-a', SSH_AUTH_SOCK], { stdio: 'ignore' });
    t.teardown(() => agent.kill());
    await until(() => existsSync(SSH_AUTH_SOCK));
    execFileSync('ssh-add', ['-q', copy], { env: { ...process.env, SSH_AUTH_SOCK } });
    t.equal(await using({ SSH_AUTH_SOCK }), CSV.length);
    t.match(await using({ SSH_AUTH_SOCK: `${SSH_AUTH_SOCK}-gone` }), { code: 'ETL_ACCESS' });

    execFileSync('ssh-keygen', ['-q', '-p', '-a', '1', '-N', 'open sesame', '-f', copy]);
    t.equal(await using({ SFTP_PRIVATE_KEY: copy, SFTP_PASSPHRASE: 'open sesame' }), CSV.length);
    t.match(await using({ SFTP_PRIVATE_KEY: copy }), { code: 'ETL_USAGE', hint: /SFTP_PASSPHRASE/ });
  });
});
