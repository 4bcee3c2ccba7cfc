// Finds the programs that tests and benchmarks need. Only `install` changes the machine.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';

export const isRoot = process.getuid?.() === 0;
export const CI = process.env.CI === 'true';

export class MissingProgram extends Error {}

/** Where each program comes from, and which build of it will do. A `service` is one that Debian also sets up to run on the machine. */
const PROGRAMS = {
  postgres: { debian: 'postgresql' },
  postgres18: { conda: 'postgresql=18', file: 'postgres', accepts: isPostgres18 },
  mariadbd: { debian: 'mariadb-server' },
  'mariadb-install-db': { debian: 'mariadb-server' },
  // MariaDB also installs itself under MySQL's names.
  mysqld: { conda: 'mysql-server=8.4', accepts: isOraclesMysql },
  minio: { conda: 'minio-server' },
  pgbouncer: { debian: 'pgbouncer' },
  'redis-server': { debian: 'redis-server' },
  prometheus: { debian: 'prometheus' },
  promtool: { debian: 'prometheus' },
  vsftpd: { debian: 'vsftpd', service: true },
  sshd: { debian: 'openssh-server', service: true },
  'ssh-keygen': { debian: 'openssh-client' },
  'libnss_wrapper.so': { debian: 'libnss-wrapper' },
  chromium: { debian: 'chromium' },
  openssl: { debian: 'openssl' },
  logrotate: { debian: 'logrotate', service: true },
  zip: { debian: 'zip' },
  bzip2: { debian: 'bzip2' },
  zstd: { debian: 'zstd' },
  psql: { debian: 'postgresql-client' },
  mariadb: { debian: 'mariadb-client' },
  mysql: { conda: 'mysql-client=8.4', accepts: isOraclesMysql, benchmark: true },
  time: { debian: 'time', benchmark: true },
};

export const SUITE_PROGRAMS = Object.keys(PROGRAMS).filter((name) => !PROGRAMS[name].benchmark);
export const BENCHMARK_PROGRAMS = [
  ...['postgres', 'mariadbd', 'mysqld', 'redis-server', 'openssl', 'psql', 'mariadb'],
  ...Object.keys(PROGRAMS).filter((name) => PROGRAMS[name].benchmark),
];

function versionOf(path) {
  return spawnSync(path, ['--version'], { encoding: 'utf8' }).stdout ?? '';
}

function isOraclesMysql(path) {
  return /^(?!.*MariaDB).*Ver \d/.test(versionOf(path));
}

function isPostgres18(path) {
  return Number(/\d+/.exec(versionOf(path))) >= 18;
}

/** What all clones share. Root runs servers as another user, who cannot read root's home. */
export const CACHE = join(
  isRoot ? '/var/cache' : process.env.XDG_CACHE_HOME || join(homedir(), '.cache'),
  'etl-stream',
);

function condaPrefix(spec) {
  return join(CACHE, spec.replace('=', '-'));
}

/** The PATH comes first. Debian keeps servers off it: in sbin, and Postgres in a folder for each version. */
function programFolders({ conda }) {
  const postgres = '/usr/lib/postgresql';
  const versions = existsSync(postgres) ? readdirSync(postgres).sort((a, b) => b - a) : [];
  return [
    ...process.env.PATH.split(delimiter),
    ...versions.map((version) => join(postgres, version, 'bin')),
    '/usr/sbin',
    ...(conda ? [join(condaPrefix(conda), 'bin')] : []),
  ];
}

function libraryFolders() {
  const multiarch = readdirSync('/usr/lib').filter((folder) => folder.includes('-linux-'));
  return [...multiarch, '.', '../lib64'].map((folder) => join('/usr/lib', folder));
}

function find(name) {
  const { file = name, accepts = () => true } = PROGRAMS[name];
  return (name.endsWith('.so') ? libraryFolders() : programFolders(PROGRAMS[name]))
    .map((folder) => join(folder, file))
    .find((path) => existsSync(path) && accepts(path));
}

export function missingPrograms(names) {
  return names.filter((name) => !find(name));
}

function missingMessage(name) {
  const { debian, conda } = PROGRAMS[name];
  const command = debian
    ? `sudo apt-get install ${debian}`
    : `micromamba create -y -c conda-forge -p ${condaPrefix(conda)} ${conda}`;
  return `${name} is not installed: ${command}`;
}

/** The path of a program, or a MissingProgram that says how to install it. */
export function program(name) {
  const path = find(name);
  if (!path) throw new MissingProgram(missingMessage(name));
  return path;
}

/** The options of a test that runs these programs: it is skipped, with the reason, if one cannot run. */
export function needsPrograms(...names) {
  const service = names.find((name) => PROGRAMS[name].service);
  if (service && !CI) return { skip: `${service} is a system service, which runs only with CI=true` };
  const [missing] = missingPrograms(names);
  return { skip: missing !== undefined && missingMessage(missing) };
}

const QUIET = { stdio: ['ignore', 'ignore', 'inherit'], env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' } };

/** Does nothing for a user who is not root. */
export function installDebian(packages) {
  if (packages.length === 0 || !isRoot) return;
  console.log(`Installing ${packages.join(' ')} with apt.`);
  spawnSync('apt-get', ['update', '-qq'], QUIET);
  spawnSync('apt-get', ['install', '-y', '-qq', '--no-install-recommends', ...packages], QUIET);
}

/** Installs those of the programs that are missing, as far as this user can. Returns a message for each of the rest. */
export function install(names) {
  const sources = missingPrograms(names).map((name) => PROGRAMS[name]);
  installDebian([...new Set(sources.flatMap(({ debian }) => debian ?? []))]);
  for (const spec of sources.flatMap(({ conda }) => conda ?? [])) {
    console.log(`Installing ${spec} with micromamba.`);
    const channel = ['--override-channels', '-c', 'conda-forge'];
    spawnSync('micromamba', ['create', '-y', '-q', ...channel, '-p', condaPrefix(spec), spec], QUIET);
  }
  return missingPrograms(names).map(missingMessage);
}
