// node test/releases/record.js: builds each release, and writes its interface to fixtures/.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { buildRelease } from './build-release.js';
import { describe, fixturePath, PART_NAMES } from './interface/describe.js';
import { RELEASES } from './releases.js';

for (const release of RELEASES) {
  const build = await buildRelease(release);
  for (const part of PART_NAMES) {
    const path = fixturePath(release, part);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, `${(await describe(build, part)).join('\n')}\n`);
  }
}
