// Databases whose zone is not UTC.
import tap from 'tap';
import { load } from '../../dist/index.js';
import { createDatabase, query } from '../support/clients.js';
import { file, FULL_ONLY, needs, needsAll, onEachDatabase } from '../support/harness.js';
import { loadInto, rowsOf } from '../support/loading.js';
import { startServer } from '../support/servers.js';

const ZONE = 'Europe/Berlin';
const NOTICE = /read as UTC for t\.at, though the database's zone is/;
/** The last two are the same local time, before and after the clocks go back. */
const LOCAL = 'id,at\n1,2024-06-01 12:00:00\n2,2024-10-27 02:30:00+02\n3,2024-10-27 02:30:00+01\n';
const FOLD = ['2|1729989000', '3|1729992600'];
const NOON_UTC = 1717243200;

async function checkZones(t, to, { epoch, parameter }) {
  const loadCsv = async (url, csv, options) => {
    const notices = [];
    await load({
      inputs: [file('t.csv', csv)],
      to: url,
      reload: true,
      onNotice: (each) => notices.push(each),
      ...options,
    });
    return notices.join('\n');
  };
  const instants = () => rowsOf(to, `SELECT id, ${epoch} FROM t`);
  const secondsOff = async () => {
    const clock = new Date().toLocaleString('sv', { timeZone: ZONE });
    const made = await rowsOf(to, 'SELECT made FROM t');
    return Math.max(...made.map((time) => Math.abs(Date.parse(`${time}Z`) - Date.parse(`${clock}Z`)) / 1000));
  };

  for (const options of [{}, { key: ['id'] }, { write: 'overwrite' }]) {
    await query(to, 'DELETE FROM t');
    if (options.key) await query(to, 'INSERT INTO t (id) VALUES (2)');
    t.match(await loadCsv(to, LOCAL, options), NOTICE);
    t.same(await instants(), [`1|${NOON_UTC}`, ...FOLD]);
    if (options.key) await query(to, 'DELETE FROM t WHERE id = 2');
    t.ok((await secondsOff()) < 600, 'a default has the local time');
  }

  t.notMatch(await loadCsv(`${to}?${parameter}`, LOCAL, { write: 'overwrite' }), NOTICE);
  t.same(await instants(), [`1|${NOON_UTC - 7200}`, ...FOLD], 'the URL names the zone');
  t.notMatch(await loadCsv(to, 'id,at\n4,2024-06-01T12:00:00Z\n'), NOTICE, 'every value has an offset');

  const records = [{ id: 5, at: '2024-06-01 12:00:00' }];
  const tables = (at) => ({ t: { key: 'id', columns: { id: { type: 'integer' }, at: { type: 'timestamp', ...at } } } });
  t.match((await loadInto(to, tables({}), records)).notices, /give the column a zone in the pipeline/);
  t.notMatch((await loadInto(to, tables({ zone: ZONE }), records, { reload: true })).notices, NOTICE);
  t.equal((await instants()).at(-1), `5|${NOON_UTC - 7200}`);
}

onEachDatabase(
  'times without an offset are UTC unless the URL names a zone, and defaults have the database’s zone',
  async (t, to) => {
    await query(
      to,
      `ALTER DATABASE ${new URL(to).pathname.slice(1)} SET timezone = '${ZONE}';
       CREATE TABLE t (id int PRIMARY KEY, at timestamptz, made timestamp(0) DEFAULT now())`,
    );
    await checkZones(t, to, { epoch: 'extract(epoch FROM at)::bigint', parameter: `options=-cTimeZone%3D${ZONE}` });
  },
  { kinds: ['postgres'], ...FULL_ONLY },
);

for (const name of ['mysql', 'mariadb']) {
  tap.test(`${name}: the same, on a machine in another zone`, needsAll(FULL_ONLY, needs(name)), async (t) => {
    t.intercept(process, 'env', { value: { ...process.env, TZ: ZONE } });
    const server = await startServer(name);
    t.teardown(server.stop);
    const to = await createDatabase(server.url);
    await query(to, 'CREATE TABLE t (id int PRIMARY KEY, at timestamp NULL, made datetime DEFAULT CURRENT_TIMESTAMP)');
    await checkZones(t, to, { epoch: 'UNIX_TIMESTAMP(at)', parameter: `time-zone=${ZONE}` });
  });
}
