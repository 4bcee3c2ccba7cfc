// The main job: the movies file through the movies pipeline, beside the peer script and the databases' own loaders.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { query } from '../test/support/clients.js';
import { assertMoviesEqual, MOVIE_TABLES, moviesSchema } from '../test/support/movies.js';
import { program } from '../test/support/programs.js';
import { etl, lxml, measure, quote } from './measure.js';

const BARE_TABLES = `
  CREATE TABLE movies (id varchar(10), title varchar(100) NOT NULL, year integer, director varchar(100));
  CREATE TABLE stars (id varchar(10), name varchar(100) NOT NULL, birth_year integer);
  CREATE TABLE genres (id integer, name varchar(32) NOT NULL);
  CREATE TABLE ratings (movie_id varchar(10), ratings float NOT NULL, vote_count integer);
  CREATE TABLE stars_in_movies (star_id varchar(10), movie_id varchar(10));
  CREATE TABLE genres_in_movies (genre_id integer, movie_id varchar(10));`;

const CONSTRAINTS = `
  ALTER TABLE movies ADD PRIMARY KEY (id);
  ALTER TABLE stars ADD PRIMARY KEY (id);
  ALTER TABLE genres ADD PRIMARY KEY (id), ADD UNIQUE (name);
  ALTER TABLE ratings ADD PRIMARY KEY (movie_id), ADD FOREIGN KEY (movie_id) REFERENCES movies;
  ALTER TABLE stars_in_movies ADD PRIMARY KEY (movie_id, star_id),
    ADD FOREIGN KEY (star_id) REFERENCES stars, ADD FOREIGN KEY (movie_id) REFERENCES movies;
  ALTER TABLE genres_in_movies ADD PRIMARY KEY (movie_id, genre_id),
    ADD FOREIGN KEY (genre_id) REFERENCES genres, ADD FOREIGN KEY (movie_id) REFERENCES movies;`;

/** The folder with `count` movies and their tables. It is made once, and kept. */
export function moviesData(count) {
  const folder = join('bench', 'data', `movies-${count}`);
  if (!existsSync(folder)) {
    execFileSync(process.execPath, ['bench/make-movies.mjs', String(count), `${folder}.part`]);
    renameSync(`${folder}.part`, folder);
  }
  return folder;
}

export function psql(url, script) {
  return measure(`${quote(program('psql'))} -X -q -v ON_ERROR_STOP=1 ${quote(url)}`, script);
}

/** `client` is MySQL's or MariaDB's own. */
function mysqlClient(client, url, script) {
  const { hostname, port, username, password, pathname } = new URL(url);
  const words = [
    '--no-defaults',
    '--local-infile',
    `-h${hostname}`,
    `-P${port}`,
    `-u${username}`,
    `-p${password}`,
    pathname.slice(1),
  ];
  return measure([program(client), ...words].map(quote).join(' '), script);
}

export function movieCases({ count, database }) {
  const folder = moviesData(count);
  const file = join(folder, 'movies.xml');
  const copies = MOVIE_TABLES.map((table) => `\\copy ${table} from ${quote(join(folder, `${table}.tsv`))}\n`).join('');
  const loads = MOVIE_TABLES.map(
    (table) =>
      `LOAD DATA LOCAL INFILE ${quote(join(folder, `${table}.tsv`))} INTO TABLE ${table} CHARACTER SET utf8mb4;\n`,
  ).join('');
  const loadData = `${moviesSchema('mysql')}\nSET foreign_key_checks = 0;\n${loads}`;
  const delivered = readFileSync(file, 'latin1').split('<movie>').length - 1;

  const toNull = async (command) => {
    const result = await measure(command);
    const { read, loaded, duplicates } = result.summary;
    assert.deepEqual([read, loaded + duplicates, loaded >= count], [delivered, delivered, true]);
    return result;
  };
  const existing = async () => {
    const url = await database('postgres');
    await query(url, moviesSchema('postgres'));
    return url;
  };
  const into = async (url, round) => {
    const result = await measure(etl(file, '--pipeline', 'movies', '--to', url));
    if (round === 0) await assertMoviesEqual(url, folder);
    const foreignKeys = `SELECT COUNT(*) FROM information_schema.table_constraints WHERE constraint_type = 'FOREIGN KEY'
      AND constraint_schema = ${url.startsWith('mysql') ? 'DATABASE()' : "'public'"}`;
    assert.deepEqual(await query(url, foreignKeys), [['5']]);
    return result;
  };
  const peer = { beside: 'peer-lxml.py', other: () => lxml('peer-lxml.py', file, 'null'), timesAsFast: 6 };

  return [
    { name: 'movies to null, file', ...peer, ours: () => toNull(etl(file, '--pipeline', 'movies', '--to', 'null')) },
    {
      name: 'movies to null, pipe',
      ...peer,
      ours: () => toNull(`cat ${quote(file)} | ${etl('--pipeline', 'movies', '--to', 'null')}`),
    },
    {
      name: 'movies to null, inferred',
      ...peer,
      timesAsFast: 3,
      ours: () => toNull(etl(file, '--to', 'null')),
    },
    {
      name: 'movies to null, tidy',
      beside: 'the movies pipeline',
      atMost: 1.3,
      other: () => toNull(etl(file, '--pipeline', 'movies', '--to', 'null')),
      ours: () => toNull(etl(file, '--tidy', '--to', 'null')),
    },
    {
      name: 'movies to Postgres, tidy',
      beside: 'the movies pipeline',
      atMost: 1.3,
      other: async (round) => into(await database('postgres'), round),
      async ours() {
        const url = await database('postgres');
        const result = await measure(etl(file, '--tidy', '--to', url));
        assert.deepEqual(await query(url, 'SELECT COUNT(*) FROM movie'), [[String(delivered)]]);
        return result;
      },
    },
    {
      name: 'movies to Postgres, empty',
      beside: 'psql COPY, then constraints',
      atMost: 1,
      other: async () => psql(await database('postgres'), `${BARE_TABLES}\n${copies}${CONSTRAINTS}`),
      ours: async (round) => into(await database('postgres'), round),
    },
    {
      name: 'movies to Postgres, existing',
      beside: 'psql COPY',
      atMost: 1.15,
      other: async () => psql(await existing(), copies),
      ours: async (round) => into(await existing(), round),
    },
    {
      name: 'movies to MariaDB, empty',
      beside: 'LOAD DATA, no foreign-key checks',
      atMost: 1.25,
      other: async () => mysqlClient('mariadb', await database('mariadb'), loadData),
      ours: async (round) => into(await database('mariadb'), round),
    },
    {
      name: 'movies to MySQL, empty',
      beside: 'LOAD DATA, no foreign-key checks',
      atMost: 1,
      async other() {
        // Only the floor gets local_infile. Our load meets the server's default.
        const url = await database('mysql');
        await query(url, 'SET GLOBAL local_infile = ON');
        return mysqlClient('mysql', url, loadData).finally(() => query(url, 'SET GLOBAL local_infile = OFF'));
      },
      ours: async (round) => into(await database('mysql'), round),
    },
  ];
}

/** Each gives the load of an input of `size` movies. */
export function movieMemoryCases({ database }) {
  const loads = [
    ...['null', 'postgres', 'mariadb', 'mysql'].map((kind) => [kind, '', '--pipeline', 'movies']),
    ['null', ', inferred'],
    ['null', ', tidy', '--tidy'],
  ];
  return loads.map(([kind, label, ...flags]) => ({
    name: `memory, movies to ${kind}${label}`,
    async load(size) {
      const target = kind === 'null' ? kind : await database(kind);
      const result = await measure(etl(join(moviesData(size), 'movies.xml'), ...flags, '--to', target));
      if (kind !== 'null') assert.deepEqual(await query(target, 'SELECT COUNT(*) FROM movies'), [[String(size)]]);
      return result;
    },
  }));
}
