// node samples/load.js [TARGET]: a load with a pipeline as an object, progress, and a time limit.
import { fileURLToPath } from 'node:url';
import { load } from 'etl-stream';

/** @type {import('etl-stream').Pipeline} */
const pipeline = {
  name: 'genres',
  record: 'movie',
  identity: 'id',
  tables: {
    genre_totals: {
      each: 'genres/genre',
      key: 'genre',
      columns: {
        genre: { path: '.', clean: 'trim' },
        movies: { merge: 'count' },
        since: { path: '$record/year', type: 'integer', merge: 'min' },
      },
    },
  },
};

const summary = await load({
  inputs: fileURLToPath(new URL('movies.xml', import.meta.url)),
  pipeline,
  to: process.argv[2] ?? 'genres.duckdb',
  signal: AbortSignal.timeout(60_000),
  onProgress: ({ records }) => console.error(`${records} records so far`),
});
console.log(`${summary.read} read, ${summary.rejected} rejected, ${summary.resumed} from an earlier run`);
