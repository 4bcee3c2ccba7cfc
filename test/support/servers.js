// Throwaway servers on free loopback ports. A new kind of server is one more entry in SERVERS.
import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  chownSync,
  mkdtempSync,
  openSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { connect, MYSQL_ADMIN, PASSWORD } from './clients.js';
import { isRoot, program } from './programs.js';

const run = promisify(execFile);

/** MariaDB and MySQL have no account that the tests could use until this has run. */
const ADMIN_SQL = [
  `CREATE USER IF NOT EXISTS ${MYSQL_ADMIN}@'%' IDENTIFIED BY '${PASSWORD}';`,
  `GRANT ALL ON *.* TO ${MYSQL_ADMIN}@'%' WITH GRANT OPTION;\n`,
].join('\n');

const postgresFamily = {
  stopSignal: 'SIGINT',
  url: (port) => `postgres://etl:${PASSWORD}@127.0.0.1:${port}/postgres`,
  // SCRAM is made to be slow, and the tests connect thousands of times.
  initCommand: ({ program, folder, data, durable }) => [
    join(dirname(realpathSync(program)), 'initdb'),
    ...['-D', data, '-U', 'etl', '-A', durable ? 'scram-sha-256' : 'md5', `--pwfile=${join(folder, 'password')}`],
    ...['-E', 'UTF8', '--locale=C.UTF-8', '--no-sync'],
  ],
  serverArguments: ({ folder, data, port, durable, tls }) => [
    ...['-D', data, '-h', '127.0.0.1', '-p', port, '-k', folder, '--max_connections=200'],
    ...['--ssl=on', `--ssl_cert_file=${tls.certificate}`, `--ssl_key_file=${tls.key}`],
    ...(durable ? [] : ['--fsync=off', '--full_page_writes=off', '--autovacuum=off', '--deadlock_timeout=100ms']),
  ],
};

const mysqlFamily = {
  stopSignal: 'SIGTERM',
  url: (port) => `mysql://${MYSQL_ADMIN}:${PASSWORD}@127.0.0.1:${port}/mysql`,
  commonArguments: ({ folder, data, port }) => [
    ...['--no-defaults', `--datadir=${data}`, '--bind-address=127.0.0.1', `--port=${port}`, `--tmpdir=${folder}`],
    ...[`--socket=${join(folder, 'socket')}`, `--init-file=${join(folder, 'admin.sql')}`],
  ],
  withoutSync: ['--innodb-flush-log-at-trx-commit=0', '--innodb-flush-method=nosync', '--innodb-file-per-table=0'],
};

/**
 * Servers run with their own defaults, but for two things: they get a certificate that the tests can verify, and they
 * do not wait for the disk. `durable` keeps the waiting, and leaves MySQL exactly as it is shipped.
 */
const SERVERS = {
  postgres: { ...postgresFamily, program: 'postgres' },
  postgres18: { ...postgresFamily, program: 'postgres18' },
  mysql: {
    ...mysqlFamily,
    program: 'mysqld',
    initCommand: ({ program, data, durable }) => [
      ...[program, '--no-defaults', '--initialize-insecure', `--datadir=${data}`],
      ...(durable ? [] : ['--innodb-flush-method=nosync', '--innodb-doublewrite=off', '--auto-generate-certs=off']),
    ],
    serverArguments: (setting) => [
      ...mysqlFamily.commonArguments(setting),
      '--mysqlx=off',
      ...(setting.durable
        ? []
        : [
            ...[`--ssl-cert=${setting.tls.certificate}`, `--ssl-key=${setting.tls.key}`],
            ...[...mysqlFamily.withoutSync, '--sync-binlog=0', '--innodb-doublewrite=off'],
          ]),
    ],
  },
  mariadb: {
    ...mysqlFamily,
    program: 'mariadbd',
    initCommand: ({ folder, data }) => [
      ...[program('mariadb-install-db'), '--no-defaults', `--datadir=${data}`],
      ...[`--tmpdir=${folder}`, '--skip-test-db', '--innodb-flush-method=nosync'],
    ],
    serverArguments: (setting) => [
      ...[...mysqlFamily.commonArguments(setting), '--skip-name-resolve', '--character-set-server=utf8mb4'],
      ...[`--ssl-cert=${setting.tls.certificate}`, `--ssl-key=${setting.tls.key}`],
      ...(setting.durable ? [] : [...mysqlFamily.withoutSync, '--debug-no-sync']),
    ],
  },
};

/** The servers that all test files share. */
export const SERVER_NAMES = ['postgres', 'mysql', 'mariadb'];

/**
 * Resolves with `{ url, certificate, folder, halt, resume, stop }`; `halt` and `resume` keep the data and the port.
 * Throws a MissingProgram if the server is not installed.
 */
export async function startServer(name, { durable = false, extraArguments = [] } = {}) {
  const kind = SERVERS[name];
  const path = program(kind.program);
  const options = serverHome(name);
  const folder = options.cwd;
  const tls = await makeCertificate(options);
  writeFileSync(join(folder, 'password'), PASSWORD);
  writeFileSync(join(folder, 'admin.sql'), ADMIN_SQL);
  const setting = { program: path, folder, data: join(folder, 'data'), port: String(await freePort()), durable, tls };
  const [init, ...initArguments] = kind.initCommand(setting);
  await run(init, initArguments, options);

  const url = kind.url(setting.port);
  const log = join(folder, 'log');
  let child;
  const resume = async () => {
    const output = openSync(log, 'a');
    child = spawn(path, [...kind.serverArguments(setting), ...extraArguments], {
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
  return { url, certificate: tls.certificate, folder, halt, resume, stop };
}

/** Makes a folder for a server, and gives the options to run its programs there. Root runs them as nobody. */
export function serverHome(name) {
  const cwd = mkdtempSync(join(tmpdir(), `etl-${name}-`));
  if (!isRoot) return { cwd };
  const owner = { uid: idOfNobody('-u'), gid: idOfNobody('-g') };
  chownSync(cwd, owner.uid, owner.gid);
  return { ...owner, cwd };
}

/** The paths of a new self-signed certificate for loopback, and of its key. */
export async function makeCertificate(options) {
  const tls = { certificate: join(options.cwd, 'server.crt'), key: join(options.cwd, 'server.key') };
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1'];
  await run(
    program('openssl'),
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
