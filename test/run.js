// npm test -- [FILE...]: starts the servers, runs the test files with tap, and stops the servers.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import pLimit from 'p-limit';
import { Parser } from 'tap-parser';
import { CI, install, MissingProgram, SUITE_PROGRAMS } from './support/programs.js';
import { SERVER_NAMES, startServer } from './support/servers.js';

const named = process.argv.slice(2);
const all = readdirSync('test', { recursive: true }).filter((file) => file.endsWith('.test.js'));
const files = named.length > 0 ? named : all.sort().map((file) => join('test', file));
const totals = { passed: 0, failed: 0, skipped: 0 };

// Nothing of the user's own set-up may point a test at a real server.
const inherited = Object.entries(process.env).filter(
  ([name]) => !/^(PG|MYSQL_|DATABASE_URL|AWS_|ETL_TEST_|NODE_EXTRA_CA_CERTS)/.test(name),
);
const env = {
  ...Object.fromEntries(inherited),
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
    env[variable] = JSON.stringify({ missing: error.message });
    return undefined;
  }
}

/** Counts the tests at the top of a file, and shows its output only if one fails. */
async function runFile(file) {
  const started = performance.now();
  const child = spawn(process.execPath, [file], { env, stdio: ['ignore', 'pipe', 'pipe'] });
  const [output, errors, [status]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
  const results = Parser.parse(output).flatMap(([event, result]) => (event === 'assert' ? [result] : []));
  const skipped = results.filter(({ skip }) => skip).length;
  const passed = results.filter(({ ok, skip }) => ok && !skip).length;
  const failed = results.length - passed - skipped || Number(status !== 0 || results.length === 0);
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

const servers = await Promise.all(SERVER_NAMES.map(tryToStart));
try {
  await pLimit(availableParallelism() + 1).map(files, runFile);
} finally {
  await Promise.all(servers.map((server) => server?.stop()));
}
console.log(
  `${totals.passed} passed, ${totals.failed} failed${totals.skipped > 0 ? `, ${totals.skipped} skipped` : ''}`,
);
process.exitCode = totals.failed > 0 ? 1 : 0;
