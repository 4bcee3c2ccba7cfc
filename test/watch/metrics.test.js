import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import tap from 'tap';
import { Exporter } from '../../dist/telemetry/exporter.js';
import { measure } from '../../dist/telemetry/metrics.js';
import { command, file, folder, start } from '../support/harness.js';
import { inputOf, ITEMS, pipelineOf, times, xmlOf } from '../support/loading.js';
import { samplesOf } from '../support/metrics.js';
import { needsPrograms, program } from '../support/programs.js';
import { freePort } from '../support/servers.js';
import { until } from '../support/until.js';

const RECORDS = [{ id: 1, v: 'a' }, { id: 1, v: 'a' }, { id: 1, v: 'b' }, { id: 2 }, { id: 'x' }];

tap.test('a load writes a textfile, and counts the records of a fan-out once', async (t) => {
  const path = join(folder(), 'etl.prom');
  const targets = ['--to', 'null', '--to', 'a.duckdb'];
  await command([inputOf(RECORDS), '--pipeline', pipelineOf(ITEMS), ...targets, '--metrics-file', path]);
  const text = readFileSync(path, 'utf8');
  const samples = samplesOf(text);
  t.has(samples, {
    'etl_records_total{outcome="loaded"}': 3,
    'etl_records_total{outcome="duplicates"}': 1,
    'etl_records_total{outcome="rejected"}': 1,
    'etl_files_total{outcome="loaded"}': 1,
    'etl_rows_written_total{table="items",target="a.duckdb"}': 3,
    'etl_batch_duration_seconds_count{target="null"}': 1,
    'etl_rejects_total{code="ETL_CAST"}': 1,
    etl_read_bytes_total: xmlOf(RECORDS).length,
    etl_dedup_lookups_total: 4,
    etl_dedup_bloom_hits_total: 1,
    etl_dedup_lru_hits_total: 1,
  });
  t.ok(samples.etl_last_success_timestamp_seconds > 0);
  t.notMatch(text, /^(process_|etl_backlog)/m);
  await t.test('promtool accepts it', needsPrograms('promtool'), async (t) => {
    t.equal(execFileSync(program('promtool'), ['check', 'metrics'], { input: text }).length, 0);
  });
});

tap.test('a load that fails leaves its error in the textfile, beside the last success before it', async (t) => {
  const path = file('etl.prom', 'etl_last_success_timestamp_seconds 1700000000.5\n');
  const { status } = await command(['--to', 'null', '--record', 'r', '--metrics-file', path], { input: '<d><r>1' });
  t.equal(status, 1);
  t.has(samplesOf(readFileSync(path, 'utf8')), {
    'etl_errors_total{code="ETL_CORRUPT"}': 1,
    'etl_files_total{outcome="failed"}': 1,
    etl_last_success_timestamp_seconds: 1700000000.5,
  });
});

tap.test('a slow pipe commits on a timer, which --metrics-port shows while it is open', async (t) => {
  const port = await freePort();
  const { child, ended } = start(['--to', 'null', '--metrics-port', String(port)]);
  child.stdin.write('{"a":1}\n{"a":2}\n');
  const get = (path) => fetch(`http://127.0.0.1:${port}${path}`);
  await until(async () => samplesOf(await (await get('/metrics')).text())['etl_records_total{outcome="loaded"}'] === 2);
  t.same(
    await Promise.all(['/healthz', '/readyz', '/x'].map(async (path) => (await get(path)).status)),
    [200, 200, 404],
  );
  t.match(await command(['watch', folder(), '--to', 'null', '--metrics-port', String(port)]), {
    status: 2,
    stderr: /EADDRINUSE/,
  });
  child.stdin.end();
  t.match(await ended, { status: 0, stderr: `http://127.0.0.1:${port}/metrics` });
});

tap.test('a label takes a bounded number of values', async (t) => {
  const exporter = new Exporter();
  t.teardown(() => exporter.close());
  times(500, (n) => measure('rows', 1, { table: `t${n}`, target: 'x' }));
  const rows = Object.entries(samplesOf(await exporter.text())).filter(([name]) => name.startsWith('etl_rows'));
  t.equal(rows.length, 201);
  t.same(rows.at(-1), ['etl_rows_written_total{table="(other)",target="x"}', 300]);
});
