// Throwaway file servers on free loopback ports.
import { execFile, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { connect } from 'node:net';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { isRoot, program } from './programs.js';
import { freePort, makeCertificate, serverHome } from './servers.js';

const run = promisify(execFile);
export const PASSWORD = 's3cret-Pw';

/**
 * Starts s3rver with an empty bucket. Resolves with `{ url, env, port, folder, stop }`: `url` is `s3://BUCKET`, and `env` has
 * the variables that lead to it, for a command, for `openStore(url, env)` or to be put into `process.env`.
 */
export async function startS3({ bucket = 'bucket' } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'etl-s3-'));
  const port = await freePort();
  const s3rver = fileURLToPath(new URL('../../node_modules/s3rver/bin/s3rver.js', import.meta.url));
  const words = ['-d', folder, '-a', '127.0.0.1', '-p', port, '--silent', '--configure-bucket', bucket];
  // Its tokens for paged listings are made with DES.
  const stop = await serve(process.execPath, ['--openssl-legacy-provider', s3rver, ...words], port, folder);
  const env = {
    AWS_ENDPOINT_URL: `http://127.0.0.1:${port}`,
    AWS_ACCESS_KEY_ID: 'S3RVER',
    AWS_SECRET_ACCESS_KEY: 'S3RVER',
    AWS_REGION: 'us-east-1',
    AWS_EC2_METADATA_DISABLED: 'true',
  };
  return { url: `s3://${bucket}`, env, port, folder, stop };
}

/**
 * Starts vsftpd. Resolves with `{ url, env, port, root, certificate, commands, stop }`: `url` stands for the folder
 * `root`, and `commands()` gives the lines that clients have sent. `tls` is `explicit` or `implicit`, and `settings`
 * go into vsftpd.conf.
 */
export async function startFtp({ tls, settings = {} } = {}) {
  const vsftpd = program('vsftpd');
  const { options, root, write } = fileServerHome('ftp');
  const port = await freePort();
  const { certificate, key } = tls ? await makeCertificate(options) : {};
  const log = write('log', '');
  const configuration = {
    ...{ listen: 'YES', listen_address: '127.0.0.1', listen_port: port, background: 'NO' },
    ...{ run_as_launching_user: 'YES', seccomp_sandbox: 'NO', isolate: 'NO', isolate_network: 'NO' },
    // A list of passwords for the anonymous user gives a real login without an account on the machine.
    ...{
      anonymous_enable: 'YES',
      secure_email_list_enable: 'YES',
      email_password_file: write('passwords', `${PASSWORD}\n`),
    },
    ...{ anon_root: root, anon_world_readable_only: 'NO', anon_umask: '022', delay_failed_login: 0 },
    ...{
      write_enable: 'YES',
      anon_upload_enable: 'YES',
      anon_mkdir_write_enable: 'YES',
      anon_other_write_enable: 'YES',
    },
    ...{ xferlog_enable: 'YES', log_ftp_protocol: 'YES', vsftpd_log_file: log },
    ...(tls && { ssl_enable: 'YES', rsa_cert_file: certificate, rsa_private_key_file: key, allow_anon_ssl: 'YES' }),
    ...(tls && { force_anon_logins_ssl: 'YES', force_anon_data_ssl: 'YES' }),
    ...(tls === 'implicit' && { implicit_ssl: 'YES' }),
    ...settings,
  };
  const lines = Object.entries(configuration).map(([name, value]) => `${name}=${value}\n`);
  const stop = await serve(vsftpd, [write('vsftpd.conf', lines.join(''))], port, options.cwd, options);
  const commands = () => [...readFileSync(log, 'utf8').matchAll(/FTP command: .*?, "(.*)"/g)].map(([, line]) => line);
  const url = `${tls ? 'ftps' : 'ftp'}://ftp@127.0.0.1:${port}`;
  return { url, env: { FTP_PASSWORD: PASSWORD }, port, root, certificate, commands, stop };
}

/**
 * Starts OpenSSH, which also takes PASSWORD. Resolves with `{ url, env, port, root, hostKeys, stop }`: `url` stands for the folder `root`, `env`
 * names the user's key and a known_hosts file, and `hostKeys` has the server's public keys by type.
 */
export async function startSftp() {
  const sshd = program('sshd');
  const { options, root, write } = fileServerHome('sftp');
  const port = await freePort();
  const at = (name) => join(options.cwd, name);
  const makeKey = async (name, type) => {
    await run(program('ssh-keygen'), ['-q', '-t', type, '-N', '', '-C', '', '-f', name], options);
    return readFileSync(at(`${name}.pub`), 'utf8').trim();
  };
  const hostKeys = { ed25519: await makeKey('ed25519', 'ed25519'), ecdsa: await makeKey('ecdsa', 'ecdsa') };
  await makeKey('user', 'ed25519');
  const configuration = [
    ...[`ListenAddress 127.0.0.1:${port}`, `HostKey ${at('ed25519')}`, `HostKey ${at('ecdsa')}`, 'PidFile none'],
    ...[`AuthorizedKeysFile ${at('user.pub')}`, 'StrictModes no', 'UsePAM no', 'ForceCommand internal-sftp'],
    ...['Subsystem sftp internal-sftp', 'DisableForwarding yes', 'KexAlgorithms curve25519-sha256'],
  ];
  const words = ['-D', '-e', '-f', write('sshd_config', configuration.join('\n'))];
  // The server gets a list of users of its own, so that no account of the machine takes part.
  const { uid, gid } = { ...userInfo(), ...options };
  const { stdout: hash } = await run(program('openssl'), ['passwd', '-6', PASSWORD]);
  const users = {
    LD_PRELOAD: program('libnss_wrapper.so'),
    NSS_WRAPPER_PASSWD: write('passwd', `etl:${hash.trim()}:${uid}:${gid}::${root}:/bin/sh\n`),
    NSS_WRAPPER_GROUP: write('group', `etl:x:${gid}:\n`),
  };
  const stop = await serve(sshd, words, port, options.cwd, { ...options, env: users });
  const env = {
    SFTP_PRIVATE_KEY: at('user'),
    SFTP_KNOWN_HOSTS: write('known_hosts', `[127.0.0.1]:${port} ${hostKeys.ed25519}\n`),
  };
  const url = `sftp://etl@127.0.0.1:${port}${root}`;
  return { url, env, port, root, hostKeys, stop };
}

/**
 * Starts a web server in this process. Resolves with `{ url, port, certificate, requests, stop }`, where `requests`
 * collects the `{ method, url, headers }` that `handle(request, response)` was given.
 */
export async function startHttp(handle, { tls = false } = {}) {
  const home = tls && serverHome('https');
  const { certificate, key } = tls ? await makeCertificate(home) : {};
  const server = tls
    ? https.createServer({ cert: readFileSync(certificate), key: readFileSync(key) })
    : http.createServer();
  const requests = [];
  server.on('request', ({ method, url, headers }) => requests.push({ method, url, headers })).on('request', handle);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const stop = async () => {
    server.close().closeAllConnections();
    if (home) rmSync(home.cwd, { recursive: true });
  };
  return { url: `${tls ? 'https' : 'http'}://127.0.0.1:${port}`, port, certificate, requests, stop };
}

/** Answers as a server of static files does, with a strong ETag and ranges. */
export function sendBytes(
  request,
  response,
  bytes,
  headers = { etag: `"${createHash('md5').update(bytes).digest('hex')}"` },
) {
  const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? '') ?? [];
  const [start, end] = [Number(first ?? 0), Math.min(bytes.length, last ? Number(last) + 1 : Infinity)];
  if (first && start >= bytes.length) return void response.writeHead(416).end();
  const range = first && { 'content-range': `bytes ${start}-${end - 1}/${bytes.length}` };
  response.writeHead(first ? 206 : 200, { 'content-length': end - start, ...range, ...headers });
  response.end(bytes.subarray(start, end));
}

/** A server's home, with the folder `root` for its files, and a way to write others that belong to the server. */
function fileServerHome(name) {
  const options = serverHome(name);
  const own = (path) => (isRoot && chownSync(path, options.uid, options.gid), path);
  const root = join(options.cwd, 'files');
  mkdirSync(root);
  const write = (file, text) => (writeFileSync(join(options.cwd, file), text), own(join(options.cwd, file)));
  return { options, root: own(root), write };
}

/** Runs a server until its port answers. Resolves with the function that ends it and removes its folder. */
async function serve(command, words, port, folder, options = {}) {
  const child = spawn(command, words.map(String), { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const kill = () => child.kill();
  process.once('exit', kill);
  for (const deadline = Date.now() + 60_000; !(await answers(port)); await setTimeout(25)) {
    if (child.exitCode !== null || Date.now() > deadline) throw new Error(`${command} did not start:\n${output}`);
  }
  return async () => {
    process.off('exit', kill);
    if (child.exitCode === null && child.signalCode === null && kill()) await once(child, 'exit');
    for (const stream of [child.stdout, child.stderr]) stream.destroy();
    rmSync(folder, { recursive: true, force: true });
  };
}

function answers(port) {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(() => true)
    .catch(() => false)
    .finally(() => socket.destroy());
}
