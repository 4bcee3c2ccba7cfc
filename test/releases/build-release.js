// Builds a release from git, with its own dependencies, in a cache that all clones share.
import { execFile, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { CACHE } from '../support/programs.js';
import { Build, CURRENT } from './build.js';

const run = promisify(execFile);

/** Why this clone cannot build the release, or false if it can. */
export function missingCommit({ version, commit }) {
  const { status } = spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: CURRENT.root });
  return status !== 0 && `release ${version} needs commit ${commit.slice(0, 7)}: use a git clone with the full history`;
}

/** Resolves with the release's Build. test/run.js asks first, so that test files find it ready. */
export async function buildRelease(release) {
  const missing = missingCommit(release);
  if (missing) throw new Error(missing);
  const root = join(CACHE, `release-${release.commit}`);
  if (!existsSync(root)) await install(release.commit, root);
  return new Build(root);
}

/** The folder gets its name last, so one that exists is complete. */
async function install(commit, root) {
  mkdirSync(CACHE, { recursive: true });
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
