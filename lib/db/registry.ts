/** The list of databases. To add one, write its folder and add an entry to DATABASES. */
import { EtlError } from '../core/errors.js';
import { redactAddress } from '../core/secrets.js';
import type { Dialect } from './dialect.js';

interface DatabaseEntry {
  /** For a server, the schemes of its URLs, each of which is also a target by itself. For a file, its extension. */
  names: string[];
  /** Absent for a database in a file. */
  server?: {
    /** Other spellings of a name, which are accepted in a target but not listed. */
    aliases?: string[];
    /** Where a process finds the password when the URL has none, for messages. */
    passwordSource: string;
  };
  /** The driver is imported only when a target needs it. */
  load(): Promise<{ createDialect(target: string): Dialect | Promise<Dialect> }>;
}

const DATABASES: DatabaseEntry[] = [
  {
    names: ['mysql', 'mariadb'],
    server: { passwordSource: 'MYSQL_PASSWORD' },
    load: () => import('./mysql/dialect.js'),
  },
  {
    names: ['postgres'],
    server: { aliases: ['postgresql'], passwordSource: 'PGPASSWORD or password file' },
    load: () => import('./postgres/dialect.js'),
  },
  { names: ['duckdb'], load: () => import('./duckdb/dialect.js') },
];

const SERVERS = DATABASES.filter(({ server }) => server);
const FILES = DATABASES.filter(({ server }) => !server);

/** The names that `dialectNamed` takes. */
export const DIALECT_NAMES = DATABASES.flatMap(({ names }) => names);

/** Matches a target that is a database server: a URL, or a bare name such as `postgres`. */
export const SERVER_TARGET = new RegExp(SERVERS.map((entry) => targetPattern(entry).source).join('|'));

/** The ways to name a server, for hints. */
export const SERVER_TARGET_FORMS = [
  ...SERVERS.map(({ names }) => `${names[0]}://...`),
  ...SERVERS.map(({ names }) => names[0]),
];

/** Throws for a target that is written wrongly. */
export async function dialectFor(target: string): Promise<Dialect> {
  const entry = entryFor(target);
  if (entry) return (await entry.load()).createDialect(target);
  const forms = [...SERVER_TARGET_FORMS, ...FILES.map(({ names }) => `NAME.${names[0]}`)];
  throw new EtlError('ETL_USAGE', `"${redactAddress(target)}" is not a target.`, {
    hint: `Use ${forms.join(', ')}, parquet:DIR, s3://..., - or null.`,
  });
}

export function isDatabase(target: string): boolean {
  return entryFor(target) !== undefined;
}

/** A dialect that only writes SQL text, by one of DIALECT_NAMES. Its target is a placeholder, so do not connect. */
export function dialectNamed(name: string): Promise<Dialect> {
  return dialectFor(SERVER_TARGET.test(name) ? `${name}://localhost/ddl` : `ddl.${name}`);
}

/** Where a process finds the password of a server when the URL has none, such as `MYSQL_PASSWORD`. */
export function passwordSourceOf(target: string): string | undefined {
  return entryFor(target)?.server?.passwordSource;
}

function entryFor(target: string): DatabaseEntry | undefined {
  return DATABASES.find((entry) => targetPattern(entry).test(target));
}

function targetPattern({ names, server }: DatabaseEntry): RegExp {
  const anyName = `(${[...names, ...(server?.aliases ?? [])].join('|')})`;
  return new RegExp(server ? `^${anyName}($|://)` : `^(?!\\w+://).+\\.${anyName}$`);
}
