// Extract files, jobs and watch rules have no published schema, so files that use all their keys stand in for one.
import { readdirSync } from 'node:fs';
import tap from 'tap';
import { file, folder } from '../support/harness.js';
import { CURRENT } from './build.js';
import { RELEASES } from './releases.js';
import { onEachRelease } from './support.js';

const VARIABLES = ['out=out', 'file=in.csv', 'register=ids', 'url=jdbc:duckdb:shop.duckdb'].map((each) => `-D${each}`);
const env = { S3_BUCKET: 'bucket' };

async function checkFiles(t, build, { version }) {
  const fixture = (name) => CURRENT.path('test/releases/fixtures', version, name);
  for (const name of ['extract.yaml', 'job.conf', 'job.yaml']) {
    // A job only warns about a key that it does not know.
    const { status, stderr } = await build.run(['validate', fixture(name), ...VARIABLES]);
    t.strictSame({ status, stderr }, { status: 0, stderr: '' }, name);
  }
  const inbox = folder();
  file('orders-1.csv', "skipped\nregion;id;note\n# a comment\n'a;b'; 1;x\nc;two;y\n", inbox);
  const words = ['watch', inbox, '--once', '--settle', '0', '--rules', fixture('rules.yaml')];
  t.has(await build.json(words, { status: 3 }), { read: 2, loaded: 1, tables: { orders: 1 } }, 'rules.yaml');
}

for (const release of RELEASES) {
  tap.test(`${release.version}: this build takes its extract, job and rules files`, (t) =>
    checkFiles(t, CURRENT, release),
  );
}

onEachRelease('the release takes those files too', checkFiles);

onEachRelease('its bundled files are valid, and are still bundled under their names', async (t, old) => {
  const names = readdirSync(old.path('pipelines')).filter((name) => /\.(yaml|conf)$/.test(name));
  t.ok(names.includes('movies.yaml'));
  for (const name of names) {
    const bundled = name.endsWith('.yaml') ? name.replace('.yaml', '') : CURRENT.path('pipelines', name);
    for (const path of [old.path('pipelines', name), bundled]) {
      const { status, stderr } = await CURRENT.run(['validate', path, ...VARIABLES], { env });
      t.strictSame({ status, stderr }, { status: 0, stderr: '' }, path);
    }
  }
});
