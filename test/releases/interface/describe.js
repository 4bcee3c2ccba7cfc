// The interface of a build as lists of entries. Adding to the interface only adds entries, so a later build is
// compatible if it has all those of a release.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { CURRENT } from '../build.js';
import { commandEntries } from './commands.js';
import { daemonEntries } from './daemon.js';
import { libraryEntries } from './library.js';
import { outputEntries } from './outputs.js';
import { pipelineKeyEntries } from './pipeline-keys.js';
import { errorCodeEntries, metricEntries } from './reference.js';

const PARTS = {
  commands: (build) => commandEntries(build),
  'pipeline-keys': pipelineKeyEntries,
  library: libraryEntries,
  'error-codes': errorCodeEntries,
  metrics: metricEntries,
  outputs: outputEntries,
  daemon: daemonEntries,
};
export const PART_NAMES = Object.keys(PARTS);

export async function describe(build, part) {
  const cwd = mkdtempSync(join(tmpdir(), 'etl-interface-'));
  try {
    return [...new Set(await PARTS[part](build, cwd))].sort();
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

export function fixturePath({ version }, part) {
  return CURRENT.path('test/releases/fixtures', version, `${part}.txt`);
}
