// Builds a release from git, with its own dependencies, in a cache that all clones share.
import { execFile, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Build, CURRENT } from './build.js';

const run = promisify(execFile);
const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'etl-stream');
/** After this long, the process id in a lock may be that of another process. */
const LOCK_EXPIRY_MS = 10 * 60_000;

/** Why this clone cannot build the release, or false if it can. */
export function missingCommit({ version, commit }) {
  const { status } = spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: CURRENT.root });
  return status !== 0 && `release ${version} needs commit ${commit.slice(0, 7)}: use a git clone with the full history`;
}

/** Resolves with the release's Build. Of several processes that ask at once, one builds and the others wait. */
export async function buildRelease(release) {
  const missing = missingCommit(release);
  if (missing) throw new Error(missing);
  const root = join(CACHE, `release-${release.commit}`);
  const lock = `${root}.lock`;
  mkdirSync(dirname(root), { recursive: true });
  while (!existsSync(root)) {
    if (!tryLock(lock)) {
      await setTimeout(200);
      continue;
    }
    try {
      if (!existsSync(root)) await install(release.commit, root);
    } finally {
      rmSync(lock, { force: true });
    }
  }
  return new Build(root);
}

/** The folder gets its name last, so one that exists is complete. The lock only saves work. */
async function install(commit, root) {
  const work = mkdtempSync(`${root}.tmp-`);
  try {
    await run('git', ['archive', '--output', join(work, 'source.tar'), commit], { cwd: CURRENT.root });
    await run('tar', ['-xf', 'source.tar'], { cwd: work });
    // The package's `prepare` script compiles it.
    await run('npm', ['ci', '--include=dev', '--ignore-scripts=false', '--no-audit', '--no-fund'], { cwd: work });
    if (!existsSync(root)) renameSync(work, root);
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}

function tryLock(lock) {
  try {
    writeFileSync(lock, String(process.pid), { flag: 'wx' });
    return true;
  } catch (error) {
    if (error.code !== 'EEXIST') throw error;
    if (isStale(lock)) rmSync(lock, { force: true });
    return false;
  }
}

function isStale(lock) {
  try {
    process.kill(Number(readFileSync(lock, 'utf8')), 0);
    return Date.now() - statSync(lock).mtimeMs > LOCK_EXPIRY_MS;
  } catch (error) {
    return error.code === 'ESRCH';
  }
}
