// Loads the sample into etl.duckdb and shows the tables.
import { execFileSync } from 'node:child_process';
import { DuckDBInstance } from '@duckdb/node-api';
import { formatTable } from '../dist/telemetry/text.js';

const command = ['samples/movies.xml', '--pipeline', 'movies'];
console.log(`$ etl-stream ${command.join(' ')}`);
execFileSync(process.execPath, ['bin/etl-stream.js', ...command], { stdio: 'inherit' });

const database = await (await DuckDBInstance.create('etl.duckdb', { access_mode: 'READ_ONLY' })).connect();
for (const table of ['movies', 'stars', 'genres', 'ratings', 'stars_in_movies', 'genres_in_movies']) {
  const result = await database.runAndReadAll(`SELECT * FROM ${table} ORDER BY ALL`);
  const rows = result.getRows().map((row) => row.map((value) => String(value ?? 'NULL')));
  console.log([`\n${table}`, ...formatTable([result.columnNames(), ...rows])].join('\n  '));
}
