// Kills while an inferred load changes its tables.
import { command, file, FULL_ONLY, onEachDatabase, start } from '../support/harness.js';
import { countOf, rowsOf, times } from '../support/loading.js';
import { holding, SERVERS } from '../support/sessions.js';
import { until } from '../support/until.js';
import { COUNT, killAndResume, killWhileWaiting } from './killing.js';

/** Pushes the later records out of the sample from which the first schema is inferred. */
const FILLER = `<!--${'x'.repeat(40_000)}-->`;

/** As `n` grows, columns appear, a number becomes a decimal and then a text, and an element starts to repeat. */
function record(n, count) {
  if (n % 5 === 4) return '<r><broken></r>';
  const stage = Math.floor((8 * n) / count);
  const size = stage < 2 ? n : stage < 4 ? `${n}.5` : `about ${n}`;
  const tags = times(stage < 3 ? 1 : 2, (index) => `<tag>t${n}.${index}</tag>`).join('');
  return `<r><id>${n}</id><size>${size}</size>${tags}<f${stage}>${n}</f${stage}></r>`;
}

function documentOf(count) {
  return `<d>\n${times(count, (n) => `${record(n, count)}${FILLER}\n`).join('')}</d>`;
}

async function checkTables(t, to, count) {
  const good = times(count, (n) => [n, record(n, count)]).filter(([n]) => n % 5 !== 4);
  const sizes = good.map(([n, xml]) => [n, /<size>(.*?)</.exec(xml)[1], xml.includes('<f7>') ? n : 'NULL'].join('|'));
  const tags = good.flatMap(([n, xml]) => xml.match(/t\d+\.\d/g).map((tag) => `${n}|${tag}`));
  t.same(await rowsOf(to, 'SELECT id, size, f7 FROM r'), sizes.sort());
  t.same(await rowsOf(to, 'SELECT id, c.value FROM r JOIN r__tag c ON c._parent_id = r._id'), tags.sort());
  t.same([await countOf(to, 'r__tag'), await countOf(to, '_etl_rejects')], [tags.length, count / 5]);
}

for (const key of [[], ['--key', 'id']]) {
  const keyed = key.length > 0;
  onEachDatabase(
    `kills during a ${keyed ? 'keyed' : 'keyless'} load whose schema keeps changing`,
    async (t, to) => {
      await killAndResume(t, { words: [file('in.xml', documentOf(COUNT)), '--record', 'r', ...key], targets: [to] });
      await checkTables(t, to, COUNT);
    },
    FULL_ONLY,
  );
}

onEachDatabase(
  'a kill during ALTER TABLE',
  async (t, to, _kind, database) => {
    const [input, words] = [documentOf(200), ['--record', 'r', '--to', to]];
    const split = input.indexOf('<id>50<');
    const first = start(words);
    first.child.stdin.write(input.slice(0, split));
    await until(async () => (await countOf(to, 'r')) >= 40);
    const blocker = await holding(to, 'SELECT * FROM r');
    first.child.stdin.end(input.slice(split));
    const again = () => command(words, { input });
    // In Postgres and MySQL the dead process's session keeps the schema lock, so the next one never reaches the table.
    const overlap = database === 'mariadb';
    t.match(await killWhileWaiting(t, to, { first, again, blocker, overlap, sql: /^ALTER TABLE/ }), { status: 3 });
    await checkTables(t, to, 200);
  },
  SERVERS,
);
