// Finds the programs that tests and benchmarks need, and installs them where that is possible.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

export const isRoot = process.getuid?.() === 0;

export class MissingProgram extends Error {}

/** Debian keeps servers off the PATH: in sbin, and Postgres in a folder for each version. */
function folders() {
  const postgres = '/usr/lib/postgresql';
  const versions = existsSync(postgres) ? readdirSync(postgres).sort((a, b) => b - a) : [];
  return [
    ...versions.map((version) => join(postgres, version, 'bin')),
    ...process.env.PATH.split(delimiter),
    '/usr/sbin',
  ];
}

function findProgram(name) {
  return folders()
    .map((folder) => join(folder, name))
    .find((path) => existsSync(path));
}

export function findLibrary(name) {
  const multiarch = readdirSync('/usr/lib').filter((folder) => folder.includes('-linux-'));
  return [...multiarch, '.', '../lib64']
    .map((folder) => join('/usr/lib', folder, name))
    .find((path) => existsSync(path));
}

function install(packages) {
  if (!isRoot || !findProgram('apt-get')) return;
  console.log(`Installing ${packages.join(' ')} with apt.`);
  const options = {
    stdio: ['ignore', 'ignore', 'inherit'],
    env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' },
  };
  spawnSync('apt-get', ['update', '-qq'], options);
  spawnSync('apt-get', ['install', '-y', '-qq', '--no-install-recommends', ...packages], options);
}

/** Makes `isThere()` true by installing Debian packages, or throws a MissingProgram that names them. */
export function ensure(isThere, packages) {
  if (!isThere()) install(packages);
  if (!isThere()) throw new MissingProgram(`install the Debian package ${packages.join(' and ')}, or its equivalent`);
}

export function program(name, debianPackage) {
  ensure(() => findProgram(name), [debianPackage]);
  return findProgram(name);
}

/** What the test files need, by Debian package. */
const SUITE = {
  postgresql: 'postgres',
  'mariadb-server': 'mariadbd',
  'redis-server': 'redis-server',
  prometheus: 'promtool',
  vsftpd: 'vsftpd',
  'openssh-server': 'sshd',
  'openssh-client': 'ssh-keygen',
  'libnss-wrapper': 'libnss_wrapper.so',
  chromium: 'chromium',
  openssl: 'openssl',
  zip: 'zip',
  bzip2: 'bzip2',
  zstd: 'zstd',
};

/** Installs it all at once, since apt cannot run twice at a time. Returns the packages that are still missing. */
export function installForSuite() {
  const isThere = (name) => (name.endsWith('.so') ? findLibrary(name) : findProgram(name));
  const missing = () => Object.keys(SUITE).filter((name) => !isThere(SUITE[name]));
  if (missing().length > 0) install(missing());
  return missing();
}
