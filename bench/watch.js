// A daemon with default options: a soak of small files through database restarts, then its latency and its idling.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { connect, query } from '../test/support/clients.js';
import { samplesOf } from '../test/support/metrics.js';
import { freePort } from '../test/support/servers.js';
import { median } from './measure.js';

const RECORDS = 10;
const WAVES = 5;
const RESTART_IN = [1, 3];
const SETTLE_SECONDS = 2;
/** Long enough that V8's one-off freeing of memory, up to a minute into a lull, is not taken for steady work. */
const IDLE_SECONDS = 60;

const times = (length, make) => Array.from({ length }, (_, n) => make(n));
const movie = (id) => `<movie><id>t${id}</id><title>Film ${id}</title><year>${1950 + (id % 70)}</year>
  <genres><genre>Genre ${id % 20}</genre></genres><ratings><rating>${id % 10}</rating><votes>${id}</votes></ratings>
  <stars><star><id>s${id % 5000}</id><name>Star ${id % 5000}</name></star></stars></movie>\n`;

/** The events have no key, so a file that is loaded twice would show in their table. */
const LOADS = {
  'inferred CSV': {
    words: ['--table', 'events'],
    table: 'events',
    file: (ids) => ['csv', `id,kind,amount\n${ids.map((id) => `${id},kind ${id % 7},${id % 100}.5\n`).join('')}`],
  },
  movies: {
    words: ['--pipeline', 'movies'],
    table: 'movies',
    file: (ids) => ['xml', `<movies>\n${ids.map(movie).join('')}</movies>\n`],
  },
};

async function soak(name, { words, table, file }, url, restart, perWave) {
  const [inbox, port] = [mkdtempSync(join(tmpdir(), 'etl-inbox-')), await freePort()];
  const command = ['bin/etl-stream.js', 'watch', inbox, '--to', url, '--metrics-port', String(port), ...words];
  const child = spawn(process.execPath, command, { stdio: 'ignore' });
  const ended = once(child, 'exit');
  const scrape = async () => samplesOf(await (await fetch(`http://127.0.0.1:${port}/metrics`)).text());
  const reach = async (count) => {
    for (;;) {
      const samples = await scrape();
      assert.equal(samples['etl_files_total{outcome="failed"}'], 0);
      const done = samples['etl_files_total{outcome="loaded"}'] + samples['etl_files_total{outcome="skipped"}'];
      if (done >= count) return { done, time: performance.now() };
      await setTimeout(100);
    }
  };
  let sent = 0;
  const send = () => {
    const [ending, content] = file(times(RECORDS, (n) => RECORDS * sent + n));
    writeFileSync(join(inbox, 'next.tmp'), content);
    renameSync(join(inbox, 'next.tmp'), join(inbox, `${sent++}.${ending}`));
  };

  try {
    while (child.exitCode === null && !(await scrape().catch(() => false))) await setTimeout(50);
    const [rates, afterWaves, latencies] = [[], [], []];
    for (let wave = 0; wave < WAVES; wave++) {
      times(perWave, send);
      const first = await reach(sent - perWave + 1);
      if (RESTART_IN.includes(wave)) await restart();
      const last = await reach(sent);
      if (!RESTART_IN.includes(wave)) rates.push((1000 * (last.done - first.done)) / (last.time - first.time));
      afterWaves.push(await scrape());
    }
    const client = await connect(url);
    const stored = async () => Number((await client.query(`SELECT COUNT(*) FROM ${table}`))[0][0]);
    for (let round = 0; round < 3; round++) {
      send();
      const started = performance.now();
      while ((await stored()) < sent * RECORDS && performance.now() - started < 60_000) await setTimeout(50);
      latencies.push((performance.now() - started) / 1000);
    }
    await client.close();
    await reach(sent);
    const before = await scrape();
    await setTimeout(IDLE_SECONDS * 1000);
    const idle = (100 * ((await scrape()).process_cpu_seconds_total - before.process_cpu_seconds_total)) / IDLE_SECONDS;

    const counts = `SELECT COUNT(*), COUNT(DISTINCT id), (SELECT SUM(records_read) FROM _etl_ranges) FROM ${table}`;
    assert.deepEqual(await query(url, counts), [times(3, () => String(sent * RECORDS))]);
    assert.equal(readdirSync(join(inbox, 'done')).length, sent);

    const [early, late] = [afterWaves[1], afterWaves.at(-1)];
    const megabytes = [early, late].map((samples) => Math.round(samples.process_resident_memory_bytes / 1e6));
    const handles = [early, late].map((samples) => samples.process_open_fds);
    const [rate, slowest] = [median(rates), Math.max(...latencies)];
    const row = (what, ours, beside, goal, met) => [`${name}: ${what}`, ours, beside, '', goal, met ? 'met' : 'MISSED'];
    const after = `after ${2 * perWave} files`;
    return [
      row('speed', `${rate.toFixed(0)} files/s`, `${sent} files, each once`, 'at least 50', rate >= 50),
      row(
        'memory',
        `${megabytes[1]} MB`,
        `${after}: ${megabytes[0]} MB`,
        '1.25 times',
        megabytes[1] <= 1.25 * megabytes[0],
      ),
      row('handles', String(handles[1]), `${after}: ${handles[0]}`, 'at most 3 more', handles[1] <= handles[0] + 3),
      row(
        'latency',
        `${slowest.toFixed(2)} s`,
        `settling: ${SETTLE_SECONDS} s`,
        '1 s more',
        slowest <= SETTLE_SECONDS + 1,
      ),
      row('idle', `${idle.toFixed(2)}% of a core`, '', 'under 1%', idle < 1),
    ];
  } finally {
    child.kill();
    await ended;
    rmSync(inbox, { recursive: true });
  }
}

/** The first soak has one file for every 30 movies, which is 10,000 by default. The others have a fifth of that. */
export function watchCases({ count, database, restart }) {
  const soaks = [
    ['postgres', 'Postgres', 'inferred CSV', 30],
    ['mariadb', 'MariaDB', 'inferred CSV', 150],
    ['postgres', 'Postgres', 'movies', 150],
    ['mariadb', 'MariaDB', 'movies', 150],
  ];
  return soaks.map(([kind, server, load, moviesPerFile]) => {
    const name = `watch, ${load} into ${server}`;
    const perWave = Math.max(50, Math.round(count / moviesPerFile / WAVES));
    return { name, rows: async () => soak(name, LOADS[load], await database(kind), () => restart(kind), perWave) };
  });
}
