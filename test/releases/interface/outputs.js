// What a script gets from each command of a build: the exit status, the error code, and the fields of its JSON.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jsonLines } from '../build.js';
import { fieldEntries } from './fields.js';

const JOB = 'etl.operators = [{ name = input, format = csv, path = good.csv }, { name = output, path = out }]';
/** They run in this order, in one folder. None needs a server. */
const COMMANDS = [
  'good.csv --to null --json',
  'load bad.csv --pipeline items.yaml --json',
  'load bad.csv --pipeline items.yaml --to null --on-error fail',
  'load missing.csv',
  'load --no-such-flag',
  'status --json',
  'rejects list --json',
  'rejects export',
  'rejects replay --json',
  'inspect good.csv --json',
  'job job.conf --json',
  'watch inbox --once --settle 0 --to null --json',
];

export async function outputEntries(build, cwd) {
  mkdirSync(join(cwd, 'inbox'));
  const files = {
    'good.csv': 'id,name\n1,a\n2,b\n',
    'inbox/good.csv': 'id,name\n1,a\n2,b\n',
    'bad.csv': 'id,name\n1,a\n2,b\nthree,c\n',
    'items.yaml': 'header: true\ntables: { items: { columns: { id: { type: integer } } } }',
    'job.conf': JOB,
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);

  const entries = [];
  for (const command of COMMANDS) {
    const { status, stdout, stderr } = await build.run(command.split(' '), { cwd });
    const code = [1, 2].includes(status) && /\[(ETL_\w+)\]$/m.exec(stderr)?.[1];
    const fields = jsonLines(stdout).flatMap((line) => fieldEntries(line, '$'));
    entries.push(...[`status ${status}`, ...(code ? [code] : []), ...fields].map((each) => `${command} -> ${each}`));
  }
  return entries;
}
