// node samples/streams.js [TARGET]: etl-stream's streams in a pipeline with a stage of your own.
import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { cleanRecords, dedupRecords, readRecords, writeRecords } from 'etl-stream';

async function* withDecade(batches) {
  for await (const movies of batches) {
    yield movies.map(({ id, title, year }) => ({ id, title, decade: year ? year - (year % 10) : null }));
  }
}

const sink = writeRecords({ to: process.argv[2] ?? 'decades.duckdb', table: 'decades', key: 'id' });
await pipeline(
  createReadStream(new URL('movies.xml', import.meta.url)),
  readRecords({ record: 'movie' }),
  cleanRecords({ title: ['collapse', 'upper'] }),
  dedupRecords({ key: 'id' }),
  withDecade,
  sink,
);
console.log(`${sink.summary.loaded} movies loaded`);
