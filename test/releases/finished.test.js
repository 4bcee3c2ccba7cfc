import { readFileSync } from 'node:fs';
import { DATABASES, file } from '../support/harness.js';
import { countOf, rowsOf } from '../support/loading.js';
import { sendBytes, startHttp } from '../support/remote-servers.js';
import { CURRENT } from './build.js';
import { onEachTarget, tablesIn } from './support.js';

onEachTarget('finished loads are listed and skipped, and their tables take more rows', async (t, old, to) => {
  const [movies, parts] = ['movies.xml', 'parts.csv'].map((name) => old.path('samples', name));
  await old.stdout([movies, '--pipeline', 'movies', '--to', to]);
  await old.stdout([parts, '--to', to]);
  const [status, tables] = [await old.json(['status', '--to', to]), await tablesIn(to)];
  t.strictSame(
    status.loads.map(({ state, read }) => `${state} ${read}`),
    ['finished 4', 'finished 5'],
  );
  t.hasStrict(await CURRENT.json(['status', '--to', to]), status);

  const renamed = file('renamed.xml', readFileSync(movies));
  t.has(await CURRENT.json([renamed, '--pipeline', 'movies', '--to', to]), { read: 0, resumed: 4 });
  t.has(await CURRENT.json([parts, '--to', to]), { read: 0, resumed: 5 });
  t.strictSame(await tablesIn(to), tables);

  const movie = (id, genre) =>
    `<movie><id>${id}</id><title>New</title><genres><genre>${genre}</genre></genres></movie>`;
  const later = file('later.xml', `<movies>${movie('tt002', 'Comedy')}${movie('tt004', 'Western')}</movies>`);
  await CURRENT.stdout([later, '--pipeline', 'movies', '--to', to]);
  const genres = 'SELECT movie_id, title, name FROM movies JOIN genres_in_movies ON movies.id = movie_id';
  t.strictSame(await rowsOf(to, `${genres} JOIN genres ON genres.id = genre_id`), [
    'tt001|The Glass Harbor|Drama',
    'tt001|The Glass Harbor|Mystery',
    'tt002|New|Comedy',
    'tt003|東京 <Winter>|Drama',
    'tt004|New|Western',
  ]);
  t.equal(await countOf(to, 'genres'), 4);
});

onEachTarget(
  'a remote file is known by its version, without a download',
  async (t, old, to) => {
    let bytes = Buffer.from('id,v\n1,a\n2,b\n');
    const server = await startHttp((request, response) => sendBytes(request, response, bytes, { etag: '"one"' }));
    t.teardown(server.stop);
    const words = [`${server.url}/items.csv`, '--to', to];
    await old.stdout(words);
    t.equal(await countOf(to, "_etl_state WHERE name LIKE 'remote%'"), 1, 'the release stored the version');
    // A build that went by the content would load these rows.
    bytes = Buffer.from('id,v\n3,c\n4,d\n');
    t.has(await CURRENT.json(words), { read: 0, resumed: 2 });
    t.strictSame(await rowsOf(to, 'SELECT id, v FROM items'), ['1|a', '2|b']);
  },
  DATABASES,
);
