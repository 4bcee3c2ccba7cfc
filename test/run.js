// npm test -- [FILE...]: starts the servers, runs the test files with tap, and stops the servers.
// With --quick it starts no server, and runs the files in QUICK.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { parseArgs } from 'node:util';
import pLimit from 'p-limit';
import { Parser } from 'tap-parser';
import { buildRelease, missingCommit } from './releases/build-release.js';
import { RELEASES } from './releases/releases.js';
import { CACHE, CI, install, MissingProgram, missingPrograms, SUITE_PROGRAMS } from './support/programs.js';
import { SERVER_NAMES, startServer } from './support/servers.js';

/** The readers, the mapper, the pipeline files and other code that needs no server. */
const QUICK = /^test\/(xml|formats|pipelines|sources|dedup|engine|text|structure)\b/;

const { values: options, positionals: named } = parseArgs({
  options: { quick: { type: 'boolean' } },
  allowPositionals: true,
});
const all = readdirSync('test', { recursive: true })
  .map((file) => join('test', file))
  .filter((file) => file.endsWith('.test.js') && (!options.quick || QUICK.test(file)));
const files = named.length > 0 ? named : all.sort();
/** How many tests were skipped, for each reason. */
const skips = new Map();
const totals = { passed: 0, failed: 0, skipped: 0 };

// Nothing of the user's own set-up may point a test at a real server.
const inherited = Object.entries(process.env).filter(
  ([name]) => !/^(PG|MYSQL_|DATABASE_URL|AWS_|ETL_TEST_|NODE_EXTRA_CA_CERTS)/.test(name),
);
const home = mkdtempSync(join(tmpdir(), 'etl-home-'));
const env = {
  ...Object.fromEntries(inherited),
  // libpq's files are in the home folder. The cache of programs stays where it is.
  HOME: home,
  XDG_CACHE_HOME: dirname(CACHE),
  AWS_EC2_METADATA_DISABLED: 'true',
  TAP_TIMEOUT: process.env.TAP_TIMEOUT ?? '900',
};

async function tryToStart(name) {
  const variable = `ETL_TEST_${name.toUpperCase()}`;
  try {
    const server = await startServer(name);
    env[variable] = JSON.stringify({ url: server.url, certificate: server.certificate });
    return server;
  } catch (error) {
    if (!(error instanceof MissingProgram)) throw error;
    console.log(`No test runs on ${name}, since ${error.message}`);
    env[variable] = JSON.stringify({ missing: error.message });
    return undefined;
  }
}

function resultsWithin(events) {
  return events.flatMap(([event, value]) =>
    event === 'child' ? resultsWithin(value) : event === 'assert' ? [value] : [],
  );
}

/** Counts the tests at the top of a file, and shows its output only if one fails. */
async function runFile(file) {
  const started = performance.now();
  const child = spawn(process.execPath, [file], { env, stdio: ['ignore', 'pipe', 'pipe'] });
  const [output, errors, [status]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
  const events = Parser.parse(output);
  const results = events.flatMap(([event, result]) => (event === 'assert' ? [result] : []));
  for (const { skip } of resultsWithin(events)) if (skip) skips.set(skip, (skips.get(skip) ?? 0) + 1);
  const skipped = results.filter(({ skip }) => skip).length;
  const passed = results.filter(({ ok, skip }) => ok && !skip).length;
  // tap only warns of a test that is added after its file has ended, and never runs it.
  const isIncomplete = status !== 0 || results.length === 0 || /cannot create subtest/.test(output + errors);
  const failed = results.length - passed - skipped || Number(isIncomplete);
  for (const [name, count] of Object.entries({ passed, failed, skipped })) totals[name] += count;

  const seconds = ((performance.now() - started) / 1000).toFixed(1);
  if (failed > 0) console.log(output.replace(/^ *(ok |1\.\.).*\n/gm, '') + errors);
  console.log(`${failed > 0 ? 'FAIL' : 'ok  '} ${file} (${passed} of ${results.length}, ${seconds} s)`);
}

// Only CI changes the machine, and there no test may be skipped for want of a program.
for (const message of CI ? install(SUITE_PROGRAMS) : []) {
  console.log(`FAIL ${message}`);
  totals.failed++;
}

// The test files get an empty home folder, in which npm would lack the user's settings.
if ((CI || process.env.ETL_LONG === '1') && files.some((file) => file.includes('releases'))) {
  for (const release of RELEASES) if (!missingCommit(release)) await buildRelease(release);
}

const servers = options.quick ? [] : await Promise.all(SERVER_NAMES.map(tryToStart));
try {
  await pLimit(availableParallelism() + 1).map(files, runFile);
} finally {
  await Promise.all(servers.map((server) => server?.stop()));
  rmSync(home, { recursive: true, force: true });
}
for (const [reason, count] of skips) console.log(`Skipped ${count}: ${reason}`);
if (!options.quick && missingPrograms(SUITE_PROGRAMS).length > 0)
  console.log('npm run test:setup installs every program that the tests use.');
console.log(
  `${totals.passed} passed, ${totals.failed} failed${totals.skipped > 0 ? `, ${totals.skipped} skipped` : ''}`,
);
process.exitCode = totals.failed > 0 ? 1 : 0;
