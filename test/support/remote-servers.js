// Throwaway file servers on free loopback ports.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { serve } from './processes.js';
import { isRoot, needsPrograms, program } from './programs.js';
import { freePort, makeCertificate, serverHome } from './servers.js';
import { until } from './until.js';

const run = promisify(execFile);
export const PASSWORD = 's3cret-Pw';

/** The options of the tests that start these servers. */
export const NEEDS_S3 = needsPrograms('minio');
export const NEEDS_FTP = needsPrograms('vsftpd');
export const NEEDS_FTPS = needsPrograms('vsftpd', 'openssl');
export const NEEDS_SFTP = needsPrograms('sshd', 'ssh-keygen', 'libnss_wrapper.so', 'openssl');
export const NEEDS_HTTPS = needsPrograms('openssl');

/**
 * Starts MinIO with an empty bucket. Resolves with `{ url, env, port, bucket, client, stop }`: `url` is `s3://BUCKET`,
 * `env` has the variables that lead to it, for a command, for `openStore(url, env)` or to be put into `process.env`,
 * and `client` is the AWS SDK's.
 */
export async function startS3({ bucket = 'bucket' } = {}) {
  const minio = program('minio');
  const options = serverHome('s3');
  const { cwd } = options;
  const port = await freePort();
  const endpoint = `http://127.0.0.1:${port}`;
  const credentials = { accessKeyId: 'etl-test', secretAccessKey: PASSWORD };
  // It inherits no variables, and neither looks for updates nor reports to its makers.
  const settings = {
    HOME: cwd,
    MINIO_ROOT_USER: credentials.accessKeyId,
    MINIO_ROOT_PASSWORD: credentials.secretAccessKey,
    MINIO_UPDATE: 'off',
    MINIO_BROWSER: 'off',
    MINIO_CALLHOME_ENABLE: 'off',
  };
  const words = ['server', 'data', '--address', `127.0.0.1:${port}`, '--config-dir', 'config', '--certs-dir', 'certs'];
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  const [halt, { S3 }] = await Promise.all([
    serve(minio, words, port, cwd, { ...options, env: settings }),
    import('@aws-sdk/client-s3'),
  ]);
  const region = 'us-east-1';
  const client = new S3({ endpoint, region, credentials, forcePathStyle: true, maxAttempts: 1 });
  const stop = () => (client.destroy(), halt());
  // It answers 503 between opening its port and being ready.
  await until(() => client.createBucket({ Bucket: bucket }));
  const env = {
    AWS_ENDPOINT_URL: endpoint,
    AWS_ACCESS_KEY_ID: credentials.accessKeyId,
    AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
    AWS_REGION: region,
    AWS_EC2_METADATA_DISABLED: 'true',
  };
  return { url: `s3://${bucket}`, env, port, bucket, client, stop };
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
