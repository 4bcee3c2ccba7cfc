// npm run test:install: installs the package into empty folders, from a tarball and from git, and uses it there.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

const CONSUMER = `
import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { cleanRecords, load, type Pipeline, readRecords, type Summary, writeRecords } from 'etl-stream';

const films: Pipeline = {
  record: 'movie',
  tables: { films: { key: 'id', columns: { id: null, name: 'title', year: { type: 'integer', clean: ['trim'] } } } },
};
// @ts-expect-error: there is no such type
export const mistaken: Pipeline = { tables: { films: { columns: { year: { type: 'integr' } } } } };

const summary: Summary = await load({ inputs: 'data/movies.xml', pipeline: films, to: 'null' });
const sink = writeRecords({ to: 'null' });
await pipeline(createReadStream('data/movies.xml'), readRecords(), cleanRecords({ title: 'trim' }), sink);
console.log(summary.read, sink.summary?.read);
`;
const MOVIES = 5000;

const scratch = mkdtempSync(join(tmpdir(), 'etl-installed-'));
const run = (cwd, program, ...words) => execFileSync(program, words, { cwd, encoding: 'utf8', stdio: 'pipe' });

function tarball() {
  const [{ filename, files }] = JSON.parse(
    run('.', 'npm', 'pack', '--json', '--ignore-scripts', '--pack-destination', scratch),
  );
  const strays = files.filter(
    ({ path }) => !/^(bin|dist|metrics|pipelines)\/|^(LICENSE|README.md|[\w.]+\.json)$/.test(path),
  );
  assert.deepEqual(strays, []);
  return join(scratch, filename);
}

/** A repository of the files as they are now, whether or not they are committed. */
function repository() {
  const copy = join(scratch, 'repository');
  const filter = (path) => !/^(\.git|\.tap|node_modules|dist|bench\/data)$/.test(relative('.', path));
  cpSync('.', copy, { recursive: true, filter });
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@localhost'];
  for (const words of [['init'], ['add', '.'], [...identity, 'commit', '-m', 'Test']]) run(copy, 'git', ...words);
  return `git+${pathToFileURL(copy)}`;
}

function tryOut(name, source) {
  const folder = join(scratch, name);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  run(folder, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', source);
  // Large enough to start the worker threads.
  run(folder, process.execPath, resolve('bench/make-movies.mjs'), String(MOVIES), 'data');
  const words = ['data/movies.xml', '--pipeline', 'movies', '--workers', '2', '--json'];
  const { read, tables } = JSON.parse(run(folder, 'node_modules/.bin/etl-stream', ...words));
  assert.ok(tables.movies >= MOVIES && readdirSync(folder).includes('etl.duckdb'));

  writeFileSync(join(folder, 'consumer.ts'), CONSUMER);
  run(
    folder,
    resolve('node_modules/.bin/tsc'),
    '--strict',
    '--module',
    'nodenext',
    '--target',
    'es2022',
    'consumer.ts',
  );
  assert.equal(run(folder, process.execPath, 'consumer.js'), `${read} ${read}\n`);
  console.log(`Installed from ${name}: the command, the library and its types work.`);
}

try {
  assert.doesNotMatch(readFileSync('package-lock.json', 'utf8'), /"resolved"/, 'the lock file names a registry');
  tryOut('tarball', tarball());
  tryOut('git', repository());
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
