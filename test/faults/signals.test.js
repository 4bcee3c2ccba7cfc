import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import tap from 'tap';
import { query } from '../support/clients.js';
import { folder, FULL_ONLY, onEachDatabase, ROOT, skipFileWithout, start } from '../support/harness.js';
import { countOf, inputOf, ITEMS, loadInto, LOG, pipelineOf, times, xmlOf } from '../support/loading.js';
import { holding, SERVERS, waiters } from '../support/sessions.js';
import { until } from '../support/until.js';

await skipFileWithout(FULL_ONLY);

const records = times(5000, (id) => ({ id, v: 'x' }));
const executable = [process.execPath, join(ROOT, 'bin/etl-stream.js')];

for (const signal of ['SIGINT', 'SIGTERM']) {
  onEachDatabase(
    `${signal} lets the batch in flight commit, and says how to resume`,
    async (t, to, kind) => {
      await query(to, 'CREATE TABLE log (id int, v text)');
      const blocker = await holding(to, kind === 'mysql' ? 'LOCK TABLE log READ' : 'LOCK log IN SHARE MODE');
      const input = inputOf(records);
      const { child, ended } = start([input, '--pipeline', pipelineOf(LOG), '--to', to, '--batch-size', '100']);
      await until(async () => (await waiters(to)).some(({ sql }) => /^(COPY|LOAD|INSERT)/.test(sql)));
      child.kill(signal);
      await once(child.stderr, 'readable');
      await blocker.close();
      t.match(await ended, { status: 1, stderr: /Committed to .*same command to resume it\. \[ETL_STOPPED\]/s });
      const stored = await countOf(to, 'log');
      t.ok(stored >= 100 && stored < 5000, `${stored} rows are committed`);
      t.match(await loadInto(to, LOG, input), { resumed: stored, read: 5000 - stored });
      t.equal(await countOf(to, 'log'), 5000);
    },
    SERVERS,
  );

  onEachDatabase(
    `${signal} stops a load whose pipe has gone quiet`,
    async (t, to) => {
      const { child, ended } = start(['--pipeline', pipelineOf(LOG), '--to', to]);
      child.stdin.write(xmlOf(records).slice(0, 100_000));
      await until(() => countOf(to, 'log'));
      child.kill(signal);
      t.match(await ended, { status: 1, stderr: /ETL_STOPPED/ });
      t.same(await query(to, 'SELECT state FROM _etl_loads'), [['stopped']]);
      const stored = await countOf(to, 'log');
      t.match(await loadInto(to, LOG, Readable.from([xmlOf(records)])), { resumed: stored });
      t.equal(await countOf(to, 'log'), 5000);
    },
    SERVERS,
  );
}

for (const [name, tables] of Object.entries({ keyless: LOG, keyed: ITEMS })) {
  tap.test(`a closed output pipe ends a ${name} load quietly, and leaves no file behind`, async (t) => {
    const input = inputOf(times(20_000, (id) => ({ id, v: 'x'.repeat(50) })));
    const TMPDIR = folder();
    const words = [executable[1], input, '--pipeline', pipelineOf(tables), '--to', '-'];
    const child = spawn(executable[0], words, { cwd: TMPDIR, env: { ...process.env, TMPDIR } });
    child.stdout.once('data', () => child.stdout.destroy());
    const [stderr, [status]] = await Promise.all([text(child.stderr), once(child, 'close')]);
    t.match({ status, left: readdirSync(TMPDIR).length }, { status: 0, left: 0 });
    t.notMatch(stderr, /error|EPIPE/i);
  });
}

onEachDatabase(
  'a file that may not grow gives one message, and the load resumes',
  async (t, to) => {
    const input = inputOf(times(3000, (id) => ({ id, v: String(id).padEnd(1000, 'x') })));
    const words = [...executable, input, '--pipeline', pipelineOf(LOG), '--to', to, '--batch-size', '200'];
    const child = spawn('sh', ['-c', 'ulimit -f 2000; exec "$@"', 'sh', ...words], { cwd: folder() });
    const [stderr, [status]] = await Promise.all([text(child.stderr), once(child, 'close')]);
    t.match({ status, stderr }, { status: 1, stderr: /^error: .*\n.* \[ETL_DISK_FULL\]\n$/m });
    const { read, resumed } = await loadInto(to, LOG, input);
    t.same([read + resumed, await countOf(to, 'log')], [3000, 3000]);
  },
  { kinds: ['duckdb'] },
);
