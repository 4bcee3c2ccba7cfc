// npm run bench -- [--only PATTERN] [--rounds N] [--movies N]
import { availableParallelism, cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { formatTable } from '../dist/telemetry/text.js';
import { createDatabase, query } from '../test/support/clients.js';
import { BENCHMARK_PROGRAMS, install } from '../test/support/programs.js';
import { startServer } from '../test/support/servers.js';
import { clusterCases } from './cluster.js';
import { extractCases, extractMemoryCases } from './extract.js';
import { formatCases } from './formats.js';
import { jobCases } from './jobs.js';
import { median } from './measure.js';
import { movieCases, movieMemoryCases } from './movies.js';
import { patentCases, patentMemoryCases } from './patents.js';
import { refusalCases } from './refusals.js';
import { shapeCases } from './shapes.js';
import { watchCases } from './watch.js';

/** A case is a comparison, a `load` whose memory is weighed, or gives its own `rows` of the table. */
const GROUPS = [
  movieCases,
  shapeCases,
  formatCases,
  clusterCases,
  refusalCases,
  jobCases,
  patentCases,
  extractCases,
  movieMemoryCases,
  patentMemoryCases,
  extractMemoryCases,
  watchCases,
];

const { values: options } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    rounds: { type: 'string', default: '3' },
    movies: { type: 'string', default: '300000' },
  },
});
const wanted = ({ name }) => new RegExp(options.only, 'i').test(name);
const servers = {};
for (const message of install(BENCHMARK_PROGRAMS)) console.error(message);

/** An empty database, on a server that has nothing left to write from the one before. */
async function database(kind) {
  const { url } = (servers[kind] ??= await startServer(kind, { durable: true }));
  await query(url, 'DROP DATABASE IF EXISTS bench');
  const fresh = await createDatabase(url, 'bench');
  if (kind === 'mysql') await query(url, 'RESET BINARY LOGS AND GTIDS');
  if (kind === 'postgres') await query(url, 'CHECKPOINT');
  return fresh;
}

async function restart(kind) {
  await servers[kind].halt();
  await servers[kind].resume();
}

/** The two take turns, so that a change in the machine's speed hits both. */
async function compare({ name, beside, ours, other, timesAsFast, atMost }) {
  const rounds = [];
  for (let round = 0; round < Number(options.rounds); round++) {
    rounds.push({ theirs: (await other(round)).seconds, ours: (await ours(round)).seconds });
    console.error(`${name}: ${rounds[round].ours.toFixed(2)} s beside ${rounds[round].theirs.toFixed(2)} s`);
  }
  const seconds = (side) => `${median(rounds.map((round) => round[side])).toFixed(2)} s`;
  const ratio = median(rounds.map(({ ours, theirs }) => (timesAsFast ? theirs / ours : ours / theirs)));
  const [unit, goal, met] = timesAsFast
    ? ['as fast', `at least ${timesAsFast}`, ratio >= timesAsFast]
    : ['the time', `at most ${atMost}`, ratio <= atMost];
  const verdict = (timesAsFast ?? atMost) ? [goal, met ? 'met' : 'MISSED'] : ['none', ''];
  return [name, seconds('ours'), `${beside}: ${seconds('theirs')}`, `${ratio.toFixed(2)} times ${unit}`, ...verdict];
}

async function weigh({ name, load, limit = 300 }, count) {
  const runs = [await load(count), await load(10 * count)];
  const [small, large] = runs.map(({ megabytes }) => megabytes);
  const met = Math.max(small, large) < limit && large <= 1.25 * small;
  const [one, ten] = runs.map(({ megabytes, seconds }) => `${megabytes.toFixed(0)} MB, ${seconds.toFixed(1)} s`);
  const sizes = [one, `ten times the input: ${ten}`];
  return [name, ...sizes, `${(large / small).toFixed(2)} times`, `under ${limit} MB, 1.25`, met ? 'met' : 'MISSED'];
}

try {
  const setting = { count: Number(options.movies), database, restart };
  const rows = [['load', 'etl-stream', 'beside', 'median ratio', 'goal', '']];
  for (const each of GROUPS.flatMap((casesOf) => casesOf(setting)).filter(wanted)) {
    if (each.rows) rows.push(...(await each.rows()));
    else rows.push(await (each.load ? weigh(each, setting.count) : compare(each)));
  }
  console.log(
    `Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}\n${formatTable(rows).join('\n')}`,
  );
} finally {
  await Promise.all(Object.values(servers).map((server) => server.stop()));
}
