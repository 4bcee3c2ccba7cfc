import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import tap from 'tap';
import { command, emptyDatabase, folder, needs, ROOT } from './support/harness.js';
import { countOf } from './support/loading.js';

const readme = readFileSync(join(ROOT, 'README.md'), 'utf8');
const withoutTime = (text) => text.replace(/in [\d.]+ s/, '');

tap.test('the pipe in the README prints what the README shows', async (t) => {
  const [, sample, words, shown] = /\$ cat (\S+) \| etl-stream (.*)\n([^`]*)/.exec(readme);
  const { status, stderr } = await command(words.split(' '), { input: readFileSync(join(ROOT, sample)) });
  t.same([status, withoutTime(stderr)], [0, withoutTime(shown)]);
});

tap.test('the commands in the README work', needs('postgres', 'mysql'), async (t) => {
  const cwd = folder();
  for (const name of ['pipelines', 'samples']) symlinkSync(join(ROOT, name), join(cwd, name));
  symlinkSync(join(ROOT, 'bin/etl-stream.js'), join(cwd, 'etl-stream'));
  const env = { ...process.env, PATH: `${cwd}:${process.env.PATH}` };
  const targets = { PG: await emptyDatabase('postgres'), MYSQL_: await emptyDatabase('mysql') };
  for (const [prefix, target] of Object.entries(targets)) {
    const { hostname: HOST, port: PORT, username: USER, password: PASSWORD, pathname } = new URL(target);
    for (const [name, value] of Object.entries({ HOST, PORT, USER, PASSWORD, DATABASE: pathname.slice(1) }))
      env[prefix + name] = value;
  }
  for (const line of /```sh\n([^`]*)\n```/.exec(readme)[1].split('\n')) {
    const { status, stderr } = spawnSync('sh', ['-c', line], { cwd, env, encoding: 'utf8' });
    t.equal(status, 0, line, { stderr });
  }
  t.same([await countOf(targets.MYSQL_, 'movie'), await countOf(targets.PG, 'patent_families')], [4, 2]);
  t.ok(['lake/parts', 'inbox/done/parts.csv'].every((path) => existsSync(join(cwd, path))));
});

tap.test('every link in the manual leads to a file and a heading', async (t) => {
  const slug = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .trim()
      .replaceAll(' ', '-');
  for (const page of ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)]) {
    for (const [, link] of readFileSync(join(ROOT, page), 'utf8').matchAll(/\]\((?!https?:)([^)]+)\)/g)) {
      const [file, anchor] = link.split('#');
      const path = file ? join(ROOT, dirname(page), file) : join(ROOT, page);
      const headings =
        anchor && existsSync(path)
          ? readFileSync(path, 'utf8')
              .match(/^#+ .*/gm)
              .map(slug)
          : [];
      t.ok(anchor ? headings.includes(anchor) : existsSync(path), `${page}: ${link}`);
    }
  }
});

tap.test('npm start shows the tables, also when it has run before', async (t) => {
  const cwd = folder();
  for (const name of ['bin', 'samples']) symlinkSync(join(ROOT, name), join(cwd, name));
  for (let run = 0; run < 2; run++) {
    const output = execFileSync(process.execPath, [join(ROOT, 'scripts/demo.js')], { cwd, stdio: 'pipe' });
    t.match(String(output), /tt002 +Salt & Paper +2007[^]*genres_in_movies/);
  }
});
