// The README's command on a MySQL that has only its defaults, with a user who has never logged in.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import tap from 'tap';
import { createDatabase } from '../support/clients.js';
import { command, CORPUS, emptyDatabase, FULL_ONLY, needs, needsAll, NEEDS_CORPUS, start } from '../support/harness.js';
import { countOf } from '../support/loading.js';
import { startServer } from '../support/servers.js';
import { cells, dump } from '../support/tables.js';
import { until } from '../support/until.js';
import { variablesOf } from './connecting.js';

const NEEDS = needsAll(FULL_ONLY, NEEDS_CORPUS, needs('mysql'));

/** The number of rows in each table, and a digest of the films. Ids and spare columns depend on where a pipe is cut. */
async function contentsOf(to) {
  const tables = await dump(to);
  const films = tables.movies ? cells(tables.movies, 'id', 'title') : cells(tables.directorfilms__films, 'fid', 't');
  const digest = createHash('sha256').update(JSON.stringify(films)).digest('hex');
  return { digest, ...Object.fromEntries(Object.entries(tables).map(([name, { rows }]) => [name, rows.length])) };
}

tap.test('the Stanford films load from a pipe into a stock MySQL, across its restart', NEEDS, async (t) => {
  const server = await startServer('mysql', { durable: true });
  t.teardown(server.stop);
  const input = readFileSync(join(CORPUS, 'stanford-movies/mains243.xml'));

  for (const pipeline of [[], ['--pipeline', 'stanford-movies']]) {
    const to = await createDatabase(server.url);
    const words = [...pipeline, '--batch-size', '500', '--json'];
    const { child, ended } = start([...words, '--to', 'mysql'], { env: variablesOf(to) });
    let log = '';
    child.stderr.on('data', (text) => (log += text));
    const split = Math.floor(0.9 * input.length);
    child.stdin.write(input.subarray(0, split));
    await until(() => countOf(to, '_etl_ranges'));
    await server.halt();
    child.stdin.end(input.subarray(split));
    await until(() => log.includes('Trying again'));
    await server.resume();

    const { status, summary } = await ended;
    const reference = await emptyDatabase('mysql');
    const undisturbed = await command([...words, '--to', reference], { input });
    const { read, rejected } = undisturbed.summary;
    t.match({ status, ...summary }, { status: undisturbed.status, read, rejected });
    if (pipeline.length > 0) t.same([read, rejected, await countOf(to, 'movies')], [12_115, 25, 12_038]);
    else t.equal(await countOf(to, 'directorfilms__films'), input.toString('latin1').match(/<film>/g).length);
    t.same(await contentsOf(to), await contentsOf(reference), 'the rows of an undisturbed load');
  }
});
