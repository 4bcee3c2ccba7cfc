import { execFile } from 'node:child_process';
import { appendFileSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import tap from 'tap';
import { emptyDatabase, file, folder, FULL_ONLY, needs, needsAll } from '../support/harness.js';
import { countOf, rowsOf, times } from '../support/loading.js';
import { needsPrograms, program } from '../support/programs.js';
import { until } from '../support/until.js';
import { drained, filesIn, watching } from './support.js';

// The settling time is longer than the time between two polls, as it is by default.
const FOLLOW = { follow: true, settle: 0.7 };
/** Long enough for the daemon to see a change, and for that change to settle. */
const QUIET_MS = 2000;
const linesFrom = (first, count) => times(count, (n) => `{"n":${first + n}}\n`).join('');

tap.jobs = 10;

/** `body` returns how many lines it wrote. Each must be loaded once, also after a restart, and without a complaint. */
function rotating(name, programs, body) {
  tap.test(name, needsAll(FULL_ONLY, needs('postgres'), needsPrograms(...programs)), async (t) => {
    const [inbox, to] = [folder(), await emptyDatabase('postgres')];
    const path = file('app.jsonl', '', inbox);
    const { lines, end } = await watching(t, inbox, { to }, FOLLOW);
    const loaded = (count) => until(async () => (await countOf(to, 'app')) >= count);
    const written = await body({ path, loaded });
    await loaded(written);
    await setTimeout(QUIET_MS);
    await end();
    const restarted = await drained(t, inbox, { to }, FOLLOW);
    t.same(await rowsOf(to, 'SELECT count(*) AS lines, count(DISTINCT n) AS once FROM app'), [`${written}|${written}`]);
    const complaints = [...lines, ...restarted.lines].filter(({ level }) => level === 'warn' || level === 'error');
    const moved = filesIn(inbox).filter((each) => each.includes('/'));
    t.same([complaints, moved], [[], []]);
  });
}

for (const [directives, ...programs] of [
  [['create', 'compress', 'delaycompress']],
  [['create', 'compress']],
  [['copytruncate', 'compress', 'delaycompress']],
  [['create', 'compress', 'delaycompress', 'compresscmd zstd', 'compressext .zst'], 'zstd'],
]) {
  rotating(`logrotate with ${directives.join(', ')}`, ['logrotate', ...programs], async ({ path, loaded }) => {
    const home = folder();
    const configuration = join(home, 'logrotate.conf');
    writeFileSync(configuration, `${path} {\nrotate 3\n${directives.join('\n')}\n}\n`, { mode: 0o644 });
    const words = ['--force', '--state', join(home, 'state'), configuration];
    let written = 0;
    // One period has no lines, and the oldest parts are removed.
    for (const count of [8000, 3, 0, 5000, 8000]) {
      appendFileSync(path, linesFrom(written, count));
      await loaded((written += count));
      await promisify(execFile)(program('logrotate'), words);
      await setTimeout(QUIET_MS);
    }
    return written;
  });
}

rotating('a part whose last line has no line break is renamed, and then grows', [], async ({ path, loaded }) => {
  writeFileSync(`${path}.1`, '{"n":1}\n{"n":2}');
  await loaded(2);
  renameSync(`${path}.1`, `${path}.2`);
  await setTimeout(QUIET_MS);
  appendFileSync(`${path}.2`, '{"n":3');
  await setTimeout(FOLLOW.settle * 800);
  appendFileSync(`${path}.2`, '}');
  return 3;
});

rotating('the compression of a part stalls for longer than the settling time', [], async ({ path, loaded }) => {
  writeFileSync(`${path}.1`, linesFrom(0, 5000));
  await loaded(5000);
  const packed = gzipSync(readFileSync(`${path}.1`));
  writeFileSync(`${path}.1.gz`, packed.subarray(0, 4000));
  await setTimeout(QUIET_MS);
  appendFileSync(`${path}.1.gz`, packed.subarray(4000));
  rmSync(`${path}.1`);
  return 5000;
});

rotating('a compressed part that was never seen plain is loaded, and then moved away', [], async ({ path, loaded }) => {
  writeFileSync(`${path}.2.gz`, gzipSync(linesFrom(0, 5000)));
  await loaded(5000);
  renameSync(`${path}.2.gz`, `${path}.3.gz`);
  await setTimeout(QUIET_MS);
  renameSync(`${path}.3.gz`, join(folder(), 'archived'));
  return 5000;
});
