// Throwaway servers on free loopback ports. A new kind of server is one more entry in KINDS.
import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, chownSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { connect } from './clients.js';
import { isRoot, program } from './programs.js';

const run = promisify(execFile);
const PASSWORD = 's3cret-Pw';

/** `durable` keeps the server's own settings for writing to disk, which a benchmark needs and a test does not. */
const KINDS = {
  postgres: {
    programs: () => ({ init: program('initdb', 'postgresql'), server: program('postgres', 'postgresql') }),
    stopSignal: 'SIGINT',
    url: (port) => `postgres://etl:${PASSWORD}@127.0.0.1:${port}/postgres`,
    // SCRAM is made to be slow, and the tests connect thousands of times.
    initArguments: ({ folder, data, durable }) => [
      ...['-D', data, '-U', 'etl', '-A', durable ? 'scram-sha-256' : 'md5', `--pwfile=${join(folder, 'password')}`],
      ...['-E', 'UTF8', '--locale=C.UTF-8', '--no-sync'],
    ],
    serverArguments: ({ folder, data, port, durable, tls }) => [
      ...['-D', data, '-h', '127.0.0.1', '-p', port, '-k', folder, '--max_connections=200'],
      ...['--ssl=on', `--ssl_cert_file=${tls.certificate}`, `--ssl_key_file=${tls.key}`],
      ...(durable ? [] : ['--fsync=off', '--full_page_writes=off', '--autovacuum=off', '--deadlock_timeout=100ms']),
    ],
  },
  mysql: {
    programs: () => ({
      init: program('mariadb-install-db', 'mariadb-server'),
      server: program('mariadbd', 'mariadb-server'),
    }),
    stopSignal: 'SIGTERM',
    url: (port) => `mysql://etl:${PASSWORD}@127.0.0.1:${port}/mysql`,
    initArguments: ({ data }) => [
      '--no-defaults',
      `--datadir=${data}`,
      '--skip-test-db',
      '--innodb-flush-method=nosync',
    ],
    serverArguments: ({ folder, data, port, durable, tls }) => [
      ...['--no-defaults', `--datadir=${data}`, '--bind-address=127.0.0.1', `--port=${port}`, '--skip-name-resolve'],
      ...[`--socket=${join(folder, 'socket')}`, `--init-file=${join(folder, 'user.sql')}`, `--tmpdir=${folder}`],
      ...['--character-set-server=utf8mb4', `--ssl-cert=${tls.certificate}`, `--ssl-key=${tls.key}`],
      ...(durable
        ? []
        : [
            '--innodb-flush-log-at-trx-commit=0',
            '--innodb-flush-method=nosync',
            '--debug-no-sync',
            '--innodb-file-per-table=0',
          ]),
    ],
  },
};

export const SERVER_KINDS = Object.keys(KINDS);

/**
 * Resolves with `{ url, certificate, halt, resume, stop }`; `halt` and `resume` keep the data and the port.
 * Throws a MissingProgram if the server is not installed and cannot be.
 */
export async function startServer(name, { durable = false, extraArguments = [] } = {}) {
  const kind = KINDS[name];
  const programs = kind.programs();
  const options = serverHome(name);
  const folder = options.cwd;
  const tls = await makeCertificate(options);
  writeFileSync(join(folder, 'password'), PASSWORD);
  writeFileSync(
    join(folder, 'user.sql'),
    `GRANT ALL ON *.* TO etl@'%' IDENTIFIED BY '${PASSWORD}' WITH GRANT OPTION;\n`,
  );
  const setting = { folder, data: join(folder, 'data'), port: String(await freePort()), durable, tls };
  await run(programs.init, kind.initArguments(setting), options);

  const url = kind.url(setting.port);
  const log = join(folder, 'log');
  let child;
  const resume = async () => {
    const output = openSync(log, 'a');
    child = spawn(programs.server, [...kind.serverArguments(setting), ...extraArguments], {
      ...options,
      stdio: ['ignore', output, output],
    });
    for (const deadline = Date.now() + 60_000; !(await answers(url)); await setTimeout(50)) {
      if (child.exitCode !== null || Date.now() > deadline)
        throw new Error(`${name} did not start:\n${readFileSync(log, 'utf8')}`);
    }
  };
  const halt = async () => {
    if (child.exitCode === null && child.signalCode === null && child.kill(kind.stopSignal)) await once(child, 'exit');
  };
  const stop = async () => {
    await halt();
    rmSync(folder, { recursive: true, force: true });
  };
  process.once('exit', () => child.kill(kind.stopSignal));
  await resume();
  return { url, certificate: tls.certificate, halt, resume, stop };
}

/** Makes a folder for a server, and gives the options to run its programs there. No server runs as root. */
export function serverHome(name) {
  const cwd = mkdtempSync(join(tmpdir(), `etl-${name}-`));
  const owner = isRoot ? { uid: idOfNobody('-u'), gid: idOfNobody('-g') } : {};
  if (isRoot) chownSync(cwd, owner.uid, owner.gid);
  return { ...owner, cwd };
}

/** The paths of a new self-signed certificate for loopback, and of its key. */
export async function makeCertificate(options) {
  const tls = { certificate: join(options.cwd, 'server.crt'), key: join(options.cwd, 'server.key') };
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1'];
  await run(
    program('openssl', 'openssl'),
    ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', tls.key, '-out', tls.certificate, ...subject],
    options,
  );
  chmodSync(tls.key, 0o600);
  return tls;
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await promisify(server.close).call(server);
  return port;
}

function idOfNobody(flag) {
  return Number(execFileSync('id', [flag, 'nobody']));
}

function answers(url) {
  return connect(url).then(
    (client) => client.close().then(() => true),
    () => false,
  );
}
