// One daemon, as Prometheus and a browser see it. ETL_SCREENSHOT names a file for a picture of the page.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import tap from 'tap';
import { connect } from '../support/clients.js';
import { emptyDatabase, file, folder, FULL_ONLY, needs, needsAll, ROOT, start } from '../support/harness.js';
import { ITEMS, pipelineOf, times, xmlOf } from '../support/loading.js';
import { samplesOf } from '../support/metrics.js';
import { needsPrograms, program } from '../support/programs.js';
import { freePort } from '../support/servers.js';
import { until } from '../support/until.js';
import { deliver } from './support.js';

const NEEDS = needsAll(FULL_ONLY, needs('postgres'), needsPrograms('prometheus', 'promtool', 'chromium'));
const MARKUP = '<img src=x onerror="document.title=1">&amp;.xml';
const promtool = (words, input) => execFileSync(program('promtool'), words, { input, encoding: 'utf8' });
const shipped = (name) => join(ROOT, 'metrics', name);

tap.test('the alert rules pass their unit tests', needsPrograms('promtool'), async (t) => {
  t.match(promtool(['test', 'rules', shipped('alerts.test.yml')]), 'SUCCESS');
});

tap.test('a daemon that has loaded some files, and is held up in another', NEEDS, async (t) => {
  const [inbox, to, port, webPort] = [folder(), await emptyDatabase('postgres'), await freePort(), await freePort()];
  const site = `http://127.0.0.1:${port}`;
  const scrape = async () => (await fetch(`${site}/metrics`)).text();
  const bad = times(3, (n) => ({ id: `<b>${n}` }));
  deliver(inbox, MARKUP, xmlOf([...times(100, (id) => ({ id })), ...bad, {}]), 20);
  deliver(inbox, 'truncated.xml', '<d><r>', 10);
  const options = ['--pipeline', pipelineOf(ITEMS), '--settle', '0', '--batch-size', '50'];
  const daemon = start(['watch', inbox, '--to', to, '--metrics-port', String(port), ...options]);
  t.teardown(() => (daemon.child.kill('SIGKILL'), daemon.ended));

  const config = readFileSync(shipped('prometheus.yml'), 'utf8')
    .replace(':9464', `:${port}`)
    .replaceAll('15s', '200ms')
    .replace('alerts.yml', shipped('alerts.yml'));
  const flags = [`--config.file=${file('prometheus.yml', config)}`, `--storage.tsdb.path=${folder()}`];
  const prometheus = spawn(program('prometheus'), [...flags, `--web.listen-address=127.0.0.1:${webPort}`], {
    stdio: 'ignore',
  });
  t.teardown(() => prometheus.kill('SIGKILL') && once(prometheus, 'exit'));

  await until(async () => samplesOf(await scrape())['etl_files_total{outcome="failed"}'] === 1);
  const holder = await connect(to);
  t.teardown(holder.close);
  await holder.query('BEGIN; LOCK TABLE items IN SHARE MODE');
  const held = xmlOf(times(1000, (id) => ({ id, v: 'new' })));
  deliver(inbox, 'held.xml', held, 5);
  deliver(inbox, 'next.xml', '<d/>');
  await until(async () => (await (await fetch(site)).text()).includes('<progress'));

  await t.test('the exposition passes promtool, and has the backlog', async (t) => {
    await until(async () => samplesOf(await scrape()).etl_backlog_files === 2);
    const text = await scrape();
    t.equal(promtool(['check', 'metrics'], text), '');
    t.has(samplesOf(text), {
      'etl_records_total{outcome="loaded"}': 100,
      'etl_records_total{outcome="rejected"}': 4,
      'etl_files_total{outcome="loaded"}': 1,
      'etl_errors_total{code="ETL_CORRUPT"}': 1,
      etl_backlog_bytes: held.length + 4,
      etl_inbox_up: 1,
    });
    t.ok(samplesOf(text).etl_backlog_oldest_file_age_seconds > 0);
    t.notMatch(text, new URL(to).password);
    t.equal((await fetch(`${site}/readyz`)).status, 200);
    t.equal((await fetch(site, { method: 'POST' })).status, 405);
  });

  await t.test('the page shows names as text, asks no other host, and keeps itself fresh', async (t) => {
    const browser = await chromium.launch({
      executablePath: program('chromium'),
      args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
    });
    t.teardown(() => browser.close());
    const page = await browser.newPage({ viewport: { width: 1150, height: 1000 } });
    const strays = [];
    page.on('request', (request) => request.url().startsWith(site) || strays.push(request.url()));
    page.on('console', (message) => strays.push(message.text()));
    await page.goto(site);
    if (process.env.ETL_SCREENSHOT) await page.screenshot({ path: process.env.ETL_SCREENSHOT, fullPage: true });
    t.match(await page.innerText('#in-progress'), 'held.xml');
    t.match(await page.innerText('#backlog'), /held.xml[^]*next.xml/);
    t.match(await page.innerText('#recent'), /truncated.xml[^]*ends inside[^]*failed/);
    t.match(await page.innerText('#recent'), MARKUP);
    t.match(await page.innerText('#rejects'), /integer[^]*ETL_CAST\s+3[^]*ETL_REQUIRED\s+1/);
    t.ok((await page.locator('rect:not([height="0"])').count()) > 0);
    t.equal(await page.locator('img, form, button').count(), 0);

    await holder.query('COMMIT');
    await page.getByText('No file is waiting.').waitFor();
    t.same(strays, []);
    t.ok(samplesOf(await scrape()).etl_backpressure_seconds_total > 0.1);
  });

  await t.test('Prometheus scrapes it, and every query of the dashboard has an answer', async (t) => {
    const ask = async (query) => {
      const reply = await fetch(`http://127.0.0.1:${webPort}/api/v1/query?${new URLSearchParams({ query })}`);
      return (await reply.json()).data.result;
    };
    await until(async () => (await ask('count_over_time(etl_records_total[1m]) > 2')).length > 0);
    t.equal((await ask('sum(etl_records_total)'))[0].value[1], '1104');
    const { panels } = JSON.parse(readFileSync(shipped('grafana-dashboard.json'), 'utf8'));
    for (const { expr } of panels.flatMap(({ targets }) => targets)) {
      t.ok((await ask(expr.replaceAll('$instance', '.*').replaceAll('$__rate_interval', '1m'))).length > 0, expr);
    }
    for (const name of new Set(readFileSync(shipped('alerts.yml'), 'utf8').match(/\betl_\w+/g))) {
      t.ok((await ask(name)).length > 0, name);
    }
  });
});
