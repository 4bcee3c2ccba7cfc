import tap from 'tap';
import { redactAddress } from '../dist/core/secrets.js';
import { ProgressPrinter } from '../dist/telemetry/progress.js';
import { extractFile, FULL } from './extract/support.js';
import { query } from './support/clients.js';
import { command, emptyDatabase, file, FULL_ONLY, needs, needsAll } from './support/harness.js';

tap.test('sql prints data as it is, but for control characters', FULL_ONLY, async (t) => {
  const cells = ['{"name":"Ann","email":"ann@example.com"}', 'ftp://u:p@h/?password=x', 'end  '];
  const rows = [...cells.map((cell) => `('${cell}')`), "(chr(27) || '[2J' || chr(10))"];
  const { stdout } = await command(['sql', `SELECT * FROM (VALUES ${rows.join(', ')}) AS t(v)`]);
  t.same(stdout.split('\n'), ['v', ...cells, '\\u{1b}[2J\\u{a}', '']);
});

tap.test('a password is masked in an address without a scheme', async (t) => {
  for (const [given, shown] of [
    ['u:Pw1xyz@host:5432/db', 'u:***@host:5432/db'],
    ['u:P w@1:/z@tcp(host)/db', 'u:***@tcp(host)/db'],
    [':Pw1xyz@host', ':***@host'],
    ['postgress://u:P w@host', 'postgress://u:***@host'],
    ['u@host:5432/db', 'u@host:5432/db'],
    ['other://u@host', 'other://u@host'],
  ]) {
    t.equal(redactAddress(given), shown);
  }
});

tap.test('no command echoes the password of an address without a scheme', FULL_ONLY, async (t) => {
  const [address, input] = ['u:Pw1xyz@127.0.0.1/x', file('a.csv', 'a\n1\n')];
  for (const words of [
    [input, '--to', address],
    [input, '--to', 'null', '--queue', address],
    [address, '--to', 'null'],
    [`${address}/*.csv`, '--to', 'null'],
    ['watch', address],
    ['status', '--to', address],
    ['extract', extractFile(address, FULL), '--to', 'null'],
  ]) {
    const { status, stderr } = await command(words);
    t.same([status, stderr.includes('Pw1xyz')], [2, false], words.join(' '));
  }
});

tap.test('values that JSON has no number for are strings', needsAll(FULL_ONLY, needs('postgres')), async (t) => {
  const source = await emptyDatabase('postgres');
  await query(
    source,
    `CREATE TABLE t (f float8, n numeric, d numeric(5, 1), at timestamptz);
     INSERT INTO t VALUES ('NaN', 'Infinity', 'NaN', 'infinity'), (-1e300, 0.5, 0, '2025-01-31 12:00Z')`,
  );
  const { stdout } = await command(['extract', extractFile(source, FULL), '--to', '-']);
  const [odd, plain] = stdout.trimEnd().split('\n').map(JSON.parse);
  t.strictSame([odd.f, odd.n, odd.d, plain.f, plain.d], ['NaN', 'Infinity', 'NaN', -1e300, 0]);
  t.same([odd.at, plain.at], ['infinity', '2025-01-31T12:00:00Z']);
});

tap.test('the bytes that a resumed load skips do not count towards its speed', async (t) => {
  const written = [];
  let time = 0;
  const printer = new ProgressPrinter({ write: (text) => written.push(text) }, () => time * 1000);
  printer.skipping();
  for (const [megabytes, records] of [
    [40, 0],
    [80, 0],
    [81, 1000],
    [82, 2000],
    [83, 3000],
  ]) {
    time++;
    printer.progress({ bytes: megabytes * 1e6, totalBytes: 100e6, records });
  }
  t.same(written, ['3,000 records, 83.0 MB of 100.0 MB, 1,000 records/s, 17 s left\n']);
});
