import { readFileSync } from 'node:fs';
import tap from 'tap';
import { CURRENT } from './build.js';
import { describe, fixturePath, PART_NAMES } from './interface/describe.js';
import { RELEASES } from './releases.js';
import { onEachRelease } from './support.js';

function recorded(release, part) {
  return readFileSync(fixturePath(release, part), 'utf8').trimEnd().split('\n');
}

for (const part of PART_NAMES) {
  tap.test(`${part}: this build has all that each release had`, async (t) => {
    const current = new Set(await describe(CURRENT, part));
    for (const release of RELEASES) {
      const missing = recorded(release, part).filter((entry) => !current.has(entry));
      t.strictSame(missing, [], `nothing of ${release.version} is missing`);
    }
  });
}

onEachRelease('the fixtures are what the release gives', async (t, old, release) => {
  for (const part of PART_NAMES) t.strictSame(recorded(release, part), await describe(old, part), part);
});
