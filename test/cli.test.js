import { once } from 'node:events';
import { join } from 'node:path';
import tap from 'tap';
import { load } from '../dist/index.js';
import { ProgressPrinter } from '../dist/telemetry/progress.js';
import { reasonPattern, RejectLog } from '../dist/telemetry/reject-log.js';
import { dirty, FORMATS, pipelineFor } from './bad-data/samples.js';
import { command, file, folder, start } from './support/harness.js';

const { record, document, truncated } = FORMATS.xml;
const pipeline = pipelineFor('xml', { table: 'key: id', top: 'where: id' });
const toNull = ['--pipeline', pipeline, '--to', 'null'];

tap.test('the exit status says how it went, without a stack trace', async (t) => {
  const { input } = dirty('xml');
  const cut = file('cut.xml', truncated([record(1, 1)]));
  for (const [words, status, stderr] of [
    [[file('in.xml', document([record(1, 1)])), ...toNull], 0, /^null: 1 record read \(1 loaded\), in /],
    [[cut, ...toNull], 1, /Committed to null: 1 record read.*\nerror: .*cut.xml line 3 .*\[ETL_CORRUPT\]\n$/s],
    [[input, ...toNull, '--on-error', 'fail'], 1, /Committed to null: 1 record.*\nerror: .* line 3 \(byte 35\): <qty>/],
    [['gone.xml', ...toNull], 2, /gone.xml: .*\[ETL_NO_INPUT\]/s],
    [[input, '--on-eror', 'fail'], 2, /Did you mean --on-error/],
    [[input, '--max-errors', 'few'], 2, /a share such as 5%/],
    [['inspect', input, '--pipeline', pipeline, '--key', 'id'], 2, /--key is for loads without a pipeline/],
    [['rejects', 'list', '--code', 'ETL_CST'], 2, /Did you mean "ETL_CAST"/],
    [[input, ...toNull], 3, /6 records read \(3 loaded, 3 rejected\)/],
    [[cut, ...toNull, '--skip-corrupt-files'], 3, /Corrupt, and read only in part: .*cut.xml/],
  ]) {
    const result = await command(words);
    t.match(result, { status, stderr, stdout: /^$/ }, String(stderr));
    t.notMatch(result.stderr, /^\s+at /m);
  }
});

tap.test('--json prints one object, whose counts add up', async (t) => {
  const input = document([record(1, 1), record(1, 1), record(2, 'x'), record('', 3), record(4, 4)]);
  const { stdout } = await command([...toNull, '--json'], { input });
  const { seconds, ...summary } = JSON.parse(stdout);
  t.hasStrict(summary, { read: 5, loaded: 2, duplicates: 1, filtered: 1, rejected: 1, resumed: 0, tables: { t: 2 } });
  t.type(seconds, 'number');
});

tap.test('data cannot steer the terminal, and no password is shown', async (t) => {
  const to = join(folder(), 'x.duckdb');
  const input = file('a\x1b[2J\nb.xml', document([record(1, '\u009b2J\u202e')]));
  for (const words of [[input, '--pipeline', pipeline], ['status'], ['rejects', 'list'], ['rejects', 'export']]) {
    const { stdout, stderr } = await command([...words, '--to', to]);
    t.match(stdout + stderr, /a\\u.*\[2J\\.*b\.xml/);
    t.notMatch(stdout + stderr, /[^\P{Cc}\n]|\u202e/u, words[0]);
  }
  for (const words of [[input, '--pipeline', pipeline, '--to'], ['--workers']]) {
    const { status, stderr } = await command([...words, 'nosql://me:hunter2@127.0.0.1/db']);
    t.match({ status, stderr }, { status: 2, stderr: 'nosql://me:***@' });
  }
});

tap.test('a closed pipe ends any command quietly', async (t) => {
  const to = join(folder(), 'x.duckdb');
  const records = Array.from({ length: 3000 }, (_, id) => record(id, 'x'));
  const input = file('in.xml', document(records));
  await load({ inputs: [input], pipeline, to });
  for (const [closed, ...words] of [
    ['stdout', 'rejects', 'export', '--to', to],
    ['stdout', 'inspect', input],
    ['stdout', input, '--to', 'null', '--json'],
    ['stderr', input, '--to', 'null'],
  ]) {
    const { child, ended } = start(words);
    ended.catch(() => {});
    child[closed].destroy();
    t.strictSame(await once(child, 'exit'), [0, null], `${closed} of ${words[0]}`);
  }
});

function fakeConsole(terminal) {
  const state = { time: 0, written: [] };
  const console = new ProgressPrinter({ ...terminal, write: (text) => state.written.push(text) }, () => state.time);
  const at = (seconds, bytes, totalBytes) => {
    state.time = seconds * 1000;
    console.progress({ bytes, totalBytes, records: bytes / 1000 });
  };
  return { console, at, written: state.written };
}

tap.test('a terminal gets a bar, which gives way to messages', async (t) => {
  process.env.TERM = 'xterm';
  const { console, at, written } = fakeConsole({ isTTY: true, columns: 80 });
  at(2, 25e6, 100e6);
  console.say('Hello.');
  at(4, 100e6, 100e6);
  at(60, 100e6, undefined);
  t.strictSame(written, [
    '\r█████░░░░░░░░░░░░░░░ 25.0 MB of 100.0 MB, 12,500 records/s, 6.0 s left\x1b[K',
    '\r\x1b[KHello.\n',
    '\r████████████████████ 100.0 MB of 100.0 MB, 25,000 records/s, finishing\x1b[K',
    '\r100.0 MB, 0 records/s\x1b[K',
  ]);
  const narrow = fakeConsole({ isTTY: true, columns: 45 });
  narrow.at(2, 25e6, 100e6);
  t.strictSame(narrow.written, ['\r25.0 MB of 100.0 MB, 12,500 records/s, 6.0 s\x1b[K'], 'the figures matter more');
});

tap.test('anything else gets a plain line every five seconds', async (t) => {
  const { at, written } = fakeConsole({});
  for (let second = 1; second <= 11; second++) at(second, second * 1e6, 100e6);
  t.strictSame(written, [
    '5,000 records, 5.0 MB of 100.0 MB, 1,000 records/s, 1 min 35 s left\n',
    '10,000 records, 10.0 MB of 100.0 MB, 1,000 records/s, 1 min 30 s left\n',
  ]);
});

tap.test('repeated messages are summarised, also when several targets report them', async (t) => {
  for (const targets of [1, 3]) {
    const lines = [];
    const log = new RejectLog((line) => lines.push(line));
    for (let line = 1; line <= 1003; line++) {
      const reject = {
        source: 'f',
        line,
        byte: line,
        code: 'ETL_CAST',
        reason: `it holds "${line}".`,
        hint: 'Fix it.',
      };
      for (let target = 0; target < targets; target++) log.add(reject);
    }
    log.summarise(targets);
    t.strictSame(lines, [
      'f line 1 (byte 1): it holds "1". Fix it. [ETL_CAST]',
      'f line 2 (byte 2): it holds "2". [ETL_CAST]',
      'f line 3 (byte 3): it holds "3". [ETL_CAST]',
      '... and 1,000 more like: it holds ….',
    ]);
  }
});

tap.test('a reason loses its values, but not its names', async (t) => {
  for (const [reason, pattern] of [
    ['<a1> holds "x \\" 2", but t.a1 is a decimal(5,2).', '<a1> holds …, but t.a1 is a decimal(5,2).'],
    ['the record has 14 fields, at row 1,200.', 'the record has … fields, at row ….'],
    ["the server's limit, or the user's", "the server's limit, or the user's"],
    ["Duplicate entry 'x' for key 'qty'.", "Duplicate entry … for key 'qty'."],
    [
      'violates check constraint "c". Failing row contains (1, x).',
      'violates check constraint "c". Failing row contains ….',
    ],
    ['Key (id)=(7) already exists.', 'Key (id)=… already exists.'],
  ]) {
    t.equal(reasonPattern(reason), pattern);
  }
});

tap.test('a mistyped command gets a suggestion', async (t) => {
  t.match(await command(['inspcet', 'big.xml']), { status: 2, stderr: /Did you mean "inspect"/ });
});

tap.test('a resumed load says that its earlier run had rejects', async (t) => {
  const words = ['--record', 'r', '--to', join(folder(), 'resumed.duckdb')];
  const start = `<d><r><v>&</v></r>${'<r><v>1</v></r>'.repeat(3)}`;
  t.equal((await command(words, { input: start })).status, 1);
  const resumed = await command(words, { input: `${start}<r><v>2</v></r></d>` });
  t.match(resumed, { status: 3, stderr: /earlier runs rejected records/ });
});
