import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { load } from '../dist/index.js';
import { query } from './support/clients.js';
import {
  command,
  CORPUS,
  file,
  folder,
  FULL_ONLY,
  needsAll,
  NEEDS_CORPUS,
  onEachDatabase,
  ROOT,
} from './support/harness.js';
import { assertMoviesEqual, moviesSchema } from './support/movies.js';

const data = folder();
execFileSync(process.execPath, [join(ROOT, 'bench/make-movies.mjs'), '4000', data]);
const inputs = [join(data, 'movies.xml')];
const SERVERS = { kinds: ['postgres', 'mysql'] };

onEachDatabase('a pipe into an empty database equals the generator’s tables, also the second time', async (t, to) => {
  for (let run = 0; run < 2; run++) {
    const { status, summary } = await command(['--pipeline', 'movies', '--to', to, '--json'], {
      input: readFileSync(inputs[0]),
    });
    t.match(
      { status, ...summary },
      { status: 0, loaded: 4000, duplicates: summary.read - 4000, rejected: 0, resumed: 0 },
    );
    await assertMoviesEqual(to, data);
  }
});

onEachDatabase('existing tables get the same rows, and keep their genre ids', async (t, to, kind) => {
  await query(to, `${moviesSchema(kind)} INSERT INTO genres (id, name) VALUES (700, 'Drama')`);
  for (const reload of [false, true]) {
    await load({ inputs, pipeline: 'movies', to, reload });
    await assertMoviesEqual(to, data);
  }
  t.same(await query(to, "SELECT id FROM genres WHERE name = 'Drama'"), [['700']]);
});

onEachDatabase('no row doubles where genres.name is not unique and ratings has no key', async (t, to, kind) => {
  await query(
    to,
    moviesSchema(kind)
      .replace('NOT NULL UNIQUE', 'NOT NULL')
      .replace(/(movie_id +varchar\(10\)) PRIMARY KEY/, '$1'),
  );
  const notices = [];
  for (const reload of [false, true]) {
    await load({ inputs, pipeline: 'movies', to, reload, batchSize: 900, onNotice: (notice) => notices.push(notice) });
    await assertMoviesEqual(to, data);
  }
  t.match(notices.join('\n'), /ratings has no unique index on \(movie_id\)/);
});

onEachDatabase('tiny caches cost no row', async (t, to) => {
  const summary = await load({ inputs, pipeline: 'movies', to, bloomMb: 0.0001, cacheMb: 0.001, batchSize: 1000 });
  t.equal(summary.duplicates, 0);
  await assertMoviesEqual(to, data);
});

onEachDatabase(
  'new tables end with their foreign keys in force',
  async (t, to) => {
    await load({ inputs, pipeline: 'movies', to });
    await t.rejects(query(to, "INSERT INTO stars_in_movies VALUES ('nobody', 'tt0000001')"), /foreign key/i);
    await t.rejects(query(to, "INSERT INTO genres_in_movies VALUES (999, 'tt0000001')"), /foreign key/i);
    await t.rejects(query(to, "INSERT INTO movies (id, title) VALUES ('tt0000001', 'Again')"), /duplicate/i);
  },
  SERVERS,
);

onEachDatabase('a movie needs an id and a title, and a star without an id is left out', async (t, to) => {
  const star = (id, name) => `<star>${id}<name>${name}</name></star>`;
  const xml = `<movies><movie><title>No id</title></movie><movie><id>a</id><title> </title></movie>
    <movie><id>b</id><title>Fine</title><stars>${star('', 'Extra')}${star('<id>s</id>', 'Lead')}</stars></movie></movies>`;
  t.match(await load({ inputs: [file('m.xml', xml)], pipeline: 'movies', to }), { read: 3, loaded: 1, rejected: 2 });
  t.same(await query(to, 'SELECT * FROM stars_in_movies'), [['s', 'b']]);
  t.same(await query(to, 'SELECT line, byte_offset, code, raw FROM _etl_rejects ORDER BY byte_offset'), [
    ['1', '8', 'ETL_REQUIRED', '<movie><title>No id</title></movie>'],
    ['1', '43', 'ETL_REQUIRED', '<movie><id>a</id><title> </title></movie>'],
  ]);
});

for (const existing of [false, true]) {
  onEachDatabase(
    `the Stanford films and casts load into ${existing ? 'existing' : 'new'} tables`,
    async (t, to, kind) => {
      if (existing) await query(to, moviesSchema(kind));
      const run = (name, pipeline) => load({ inputs: [join(CORPUS, 'stanford-movies', name)], pipeline, to });
      t.match(await run('mains243.xml', 'stanford-movies'), { read: 12_115, rejected: 25 });
      // Where the user's MySQL collation ignores case, ids that differ only in case are one.
      const exact = !existing || kind !== 'mysql';
      if (exact) t.same(await query(to, 'SELECT COUNT(*) FROM movies'), [['12038']]);
      t.same(await query(to, "SELECT * FROM movies WHERE id = 'H1'"), [
        ['H1', 'Always Tell Your Wife', '1922', 'Se.Hicks'],
      ]);
      t.same(await query(to, "SELECT director FROM movies WHERE id = 'Rau60'"), [['Austin']]);
      t.same(await query(to, "SELECT name FROM genres JOIN genres_in_movies ON id = genre_id WHERE movie_id = 'H1'"), [
        ['Drama'],
      ]);

      const casts = await run('casts124.xml', 'stanford-casts');
      t.match(casts, { read: 48_938, loaded: 48_938 - casts.rejected - casts.duplicates });
      t.same(await query(to, "SELECT COUNT(*) FROM _etl_rejects WHERE raw LIKE '<m><f>AAd10</f>%'"), [['7']]);
      t.same(await query(to, 'SELECT * FROM stars_in_movies WHERE movie_id NOT IN (SELECT id FROM movies)'), []);
      t.same(await query(to, 'SELECT * FROM stars WHERE id NOT IN (SELECT star_id FROM stars_in_movies)'), []);
    },
    { ...needsAll(NEEDS_CORPUS, FULL_ONLY), kinds: existing ? ['mysql'] : undefined },
  );
}
