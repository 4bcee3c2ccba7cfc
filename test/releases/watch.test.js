import { appendFileSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DATABASES, file, folder } from '../support/harness.js';
import { countOf, inputOf, pipelineOf, rowsOf, times } from '../support/loading.js';
import { samplesOf } from '../support/metrics.js';
import { CURRENT } from './build.js';
import { COUNT, interrupt } from './interrupt.js';
import { onEachRelease, onEachTarget } from './support.js';

const ONCE = ['--once', '--settle', '0'];
const notesIn = (inbox) => readdirSync(inbox).filter((name) => name.startsWith('.etl-loading-'));

onEachTarget(
  'the daemon resumes the file that it was killed in',
  async (t, old, to) => {
    const inbox = folder();
    const ids = times(COUNT, (n) => (n % 5 === 4 ? 'bad' : String(n)));
    file('items.csv', `id,v\n${ids.map((id) => `${id},x\n`).join('')}`, inbox);
    const words = ['watch', inbox, ...ONCE, '--schema', 'id INT', '--to', to];
    await interrupt(old, words, 'SIGKILL');
    t.equal(notesIn(inbox).length, 1, 'the release left its note');
    const committed = (await countOf(to, 'items')) + (await countOf(to, '_etl_rejects'));
    t.ok(committed > 0 && committed < COUNT);

    t.has(await CURRENT.json(words, { status: 3 }), { read: COUNT - committed });
    t.strictSame(await rowsOf(to, 'SELECT id FROM items'), ids.filter((id) => id !== 'bad').sort());
    t.strictSame(readdirSync(inbox, { recursive: true }), ['done', 'done/items.csv']);
  },
  DATABASES,
);

onEachTarget(
  'a followed file goes on from its stored position',
  async (t, old, to) => {
    const log = file('events.jsonl', '{"n":1}\n{"n":2}\n');
    const words = ['watch', log, '--follow', ...ONCE, '--to', to];
    await old.stdout(words);
    t.strictSame(await rowsOf(to, 'SELECT n FROM events'), ['1', '2']);
    appendFileSync(log, '{"n":3}\n');
    await CURRENT.stdout(words);
    t.strictSame(await rowsOf(to, 'SELECT n FROM events'), ['1', '2', '3']);
  },
  DATABASES,
);

onEachRelease("the release's crashes count towards giving a file up", async (t, old) => {
  const inbox = dirname(inputOf([{ id: 1 }]));
  const crash = file('crash.mjs', "export const crash = () => process.kill(process.pid, 'SIGKILL');");
  const pipeline = pipelineOf({ items: { columns: { id: { clean: { function: `${crash}#crash` } } } } });
  const words = ['watch', inbox, ...ONCE, '--pipeline', pipeline, '--to', 'null'];
  for (let run = 0; run < 5; run++) t.has(await old.run(words), { signal: 'SIGKILL' });
  t.has(JSON.parse(readFileSync(join(inbox, notesIn(inbox)[0]), 'utf8')), { attempts: 5 });
  await CURRENT.stdout(words, { status: 3 });
  t.match(readFileSync(join(inbox, 'failed/in.xml.error.txt'), 'utf8'), 'ETL_CRASHED');
});

onEachRelease('the time of the last success is carried over from a metrics file', async (t, old) => {
  const path = join(folder(), 'etl.prom');
  const sample = (name) => samplesOf(readFileSync(path, 'utf8'))[name];
  await old.stdout([old.path('samples/parts.csv'), '--to', 'null', '--metrics-file', path]);
  const time = sample('etl_last_success_timestamp_seconds');
  t.ok(time > 0);
  await CURRENT.stdout(['missing.csv', '--to', 'null', '--metrics-file', path], { status: 2 });
  t.equal(sample('etl_errors_total{code="ETL_NO_INPUT"}'), 1, 'this build has rewritten the file');
  t.equal(sample('etl_last_success_timestamp_seconds'), time);
});
