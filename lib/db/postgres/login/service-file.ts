/** Reads libpq's connection service files. */
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { EtlError } from '../../../core/errors.js';
import { readOptionFile } from '../../connecting.js';

/** libpq has its system folder compiled in. These are the folders of Debian and of the PostgreSQL project's RPMs. */
const SYSTEM_FOLDERS = ['/etc/postgresql-common', '/etc/sysconfig/pgsql'];

type Entry = [keyword: string, value: string];

/** The settings of a service, from the first file that has it. */
export function readService(name: string): { path: string; entries: Entry[] } {
  const { PGSERVICEFILE, PGSYSCONFDIR } = process.env;
  const paths = [
    PGSERVICEFILE || join(homedir(), '.pg_service.conf'),
    ...(PGSYSCONFDIR ? [PGSYSCONFDIR] : SYSTEM_FOLDERS).map((folder) => join(folder, 'pg_service.conf')),
  ];
  for (const path of paths.filter((each) => each === PGSERVICEFILE || existsSync(each))) {
    const entries = readSection(path, name);
    if (entries) return { path, entries };
  }
  throw new EtlError('ETL_USAGE', `the Postgres service "${name}" is not defined in ${paths.join(' or ')}.`, {
    hint: 'Check service in the URL, or PGSERVICE. PGSERVICEFILE names another file.',
  });
}

function readSection(path: string, name: string): Entry[] | undefined {
  const text = readOptionFile('Postgres services', path).toString();
  const lines = text.split('\n').map((line) => line.trim());
  const heading = lines.findIndex((line) => line.startsWith(`[${name}]`));
  if (heading < 0) return undefined;
  const entries: Entry[] = [];
  for (let at = heading + 1; at < lines.length; at++) {
    if (lines[at].startsWith('[')) break;
    if (lines[at] === '' || lines[at].startsWith('#')) continue;
    const [, keyword, value] = /^(\w+)=(.*)$/.exec(lines[at]) ?? [];
    if (!keyword || keyword === 'service') {
      // The line is not shown, since it may hold a password.
      throw new EtlError('ETL_USAGE', `line ${at + 1} of ${path} is not a setting that a service can have.`, {
        hint: 'Write keyword=value, without spaces around the =. A service cannot name another, or an LDAP server.',
      });
    }
    entries.push([keyword, value]);
  }
  return entries;
}
