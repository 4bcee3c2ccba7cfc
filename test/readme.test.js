import { execFileSync } from 'node:child_process';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import tap from 'tap';
import { command, folder, ROOT } from './support/harness.js';

const withoutTime = (text) => text.replace(/in [\d.]+ s/, '');

tap.test('the pipe in the README prints what the README shows', async (t) => {
  const readme = readFileSync(join(ROOT, 'README.md'), 'utf8');
  const [, sample, words, shown] = /\$ cat (\S+) \| etl-stream (.*)\n([^`]*)/.exec(readme);
  const { status, stderr } = await command(words.split(' '), { input: readFileSync(join(ROOT, sample)) });
  t.same([status, withoutTime(stderr)], [0, withoutTime(shown)]);
});

tap.test('npm start shows the tables, also when it has run before', async (t) => {
  const cwd = folder();
  for (const name of ['bin', 'samples']) symlinkSync(join(ROOT, name), join(cwd, name));
  for (let run = 0; run < 2; run++) {
    const output = execFileSync(process.execPath, [join(ROOT, 'scripts/demo.js')], { cwd, stdio: 'pipe' });
    t.match(String(output), /tt002 +Salt & Paper +2007[^]*genres_in_movies/);
  }
});
