// What a build's running daemon shows: its routes, its metrics and the fields of its log.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { samplesOf } from '../../support/metrics.js';
import { until } from '../../support/until.js';
import { jsonLines } from '../build.js';
import { fieldEntries } from './fields.js';

const ROUTES = ['/', '/metrics', '/healthz', '/readyz'];

export async function daemonEntries(build, cwd) {
  mkdirSync(join(cwd, 'inbox'));
  writeFileSync(join(cwd, 'inbox/items.csv'), 'id,name\n1,a\n2,b\nthree,c\n');
  const words = ['watch', 'inbox', '--settle', '0', '--header', '--schema', 'id INT', '--metrics-port', '0'];
  const { child, output, ended } = build.start(words, { cwd });
  const entries = [];
  try {
    await until(() => child.exitCode !== null || (existsSync(join(cwd, 'inbox/done')) && logOfFile(output.stderr)));
    if (child.exitCode !== null) throw new Error(`the daemon has ended:\n${output.stderr}`);
    const [origin] = /http:\/\/127\.0\.0\.1:\d+/.exec(output.stderr);
    for (const route of ROUTES) {
      const response = await fetch(origin + route);
      const body = await response.text();
      entries.push(`GET ${route}: ${response.status} ${response.headers.get('content-type').split(';')[0]}`);
      if (route === '/metrics') entries.push(...expositionEntries(body));
    }
  } finally {
    child.kill();
  }
  const { status, stderr } = await ended;
  return [...entries, ...fieldEntries(logOfFile(stderr), 'log'), `SIGTERM: status ${status}`];
}

function logOfFile(stderr) {
  return jsonLines(stderr).find(({ outcome }) => outcome);
}

/** Queries also name the values of labels, such as `outcome="rejected"`. A target's name has a scratch folder in it. */
function expositionEntries(text) {
  const series = Object.keys(samplesOf(text)).filter((name) => name.startsWith('etl_'));
  return [...(text.match(/^# TYPE etl_.*/gm) ?? []), ...series.map((name) => name.replace(/target="[^"]*"/, 'target'))];
}
