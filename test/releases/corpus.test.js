import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import { CORPUS, NEEDS_CORPUS } from '../support/harness.js';
import { CURRENT } from './build.js';
import { CORRECTIONS } from './corrections.js';
import { onEachRelease } from './support.js';

const DATA = /\/.*\.(xml|osm|json|csv|tsv)(\.gz|\.bz2)?$/;
/** A smaller file is loaded through the library, which takes less time than starting the command. */
const LARGE = 500_000;

async function loaded(build, path, pipeline) {
  const { load } = await import(pathToFileURL(build.path('dist/index.js')));
  const columns = {};
  const write = ({ table, rows }, _, done) => {
    for (const [name, value] of rows.flatMap(Object.entries)) (columns[`${table}.${name}`] ??= []).push(value);
    done();
  };
  const to = new Writable({ objectMode: true, write });
  const { read, rejected } = await load({ inputs: path, pipeline, to, workers: 0, bloomMb: 1, onReject() {} });
  return { read, rejected, ...columns };
}

async function inspected(build, path, pipeline) {
  const { records, rejected, tables } = await build.json([
    'inspect',
    path,
    ...(pipeline ? ['--pipeline', pipeline] : []),
  ]);
  const columns = tables.flatMap(({ name: table, rows, columns }) =>
    columns.map(({ name, type, filled, examples }) => [`${table}.${name}`, { rows, type, filled, examples }]),
  );
  return { read: records, rejected, ...Object.fromEntries(columns) };
}

/** The counts and the columns of the release that this build lacks, or fills otherwise. It may have more. */
function differences(released, current) {
  return Object.keys(released).filter((name) => !isDeepStrictEqual(current[name], released[name]));
}

onEachRelease(
  'the public files give the same tables, columns and rows',
  async (t, old) => {
    const files = readdirSync(CORPUS, { recursive: true }).filter((name) => DATA.test(name));
    const cases = [
      ...files.sort().map((name) => [name]),
      ...files.filter((name) => name.startsWith('docdb/')).map((name) => [name, 'patents']),
      ['stanford-movies/mains243.xml', 'stanford-movies'],
      ['stanford-movies/casts124.xml', 'stanford-casts'],
    ];
    let compared = 0;
    for (const [name, pipeline] of cases) {
      const path = join(CORPUS, name);
      const tablesOf = statSync(path).size < LARGE ? loaded : inspected;
      // A file that the release refused has no tables to keep.
      const expected = await tablesOf(old, path, pipeline).catch((error) => t.comment(`${name}: ${error.message}`));
      if (!expected) continue;
      const corrected = pipeline ? [] : Object.values(CORRECTIONS).flatMap((byFile) => byFile[name] ?? []);
      const found = differences(expected, await tablesOf(CURRENT, path, pipeline));
      t.strictSame(found.sort(), corrected.sort(), `${name}, ${pipeline ?? 'inferred'}`);
      compared++;
    }
    t.ok(compared > 0.9 * cases.length, `the release reads ${compared} of ${cases.length}`);
  },
  NEEDS_CORPUS,
);
