// PgBouncer in transaction mode gives a server's session to another client after every transaction.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect, PASSWORD, query } from '../support/clients.js';
import { FULL_ONLY, onEachDatabase, skipFileWithout, start } from '../support/harness.js';
import { countOf, ITEMS, loadInto, rejectedIn, rowsOf, times } from '../support/loading.js';
import { serve } from '../support/processes.js';
import { needsPrograms, program } from '../support/programs.js';
import { freePort, serverHome } from '../support/servers.js';
import { until } from '../support/until.js';
import { checkLoadsTakeTurns, lines, pausedLoad } from './taking-turns.js';
import { checkWritePaths } from './write-paths.js';

await skipFileWithout(FULL_ONLY);

/** Resolves with the URL of the same database through a pooler that other clients keep busy. */
async function startPooler(t, to) {
  const url = new URL(to);
  const options = serverHome('pgbouncer');
  const port = await freePort();
  const settings = `[databases]\n* = host=127.0.0.1 port=${url.port}
[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${port}\nunix_socket_dir =\npool_mode = transaction
auth_type = md5\nauth_file = users\nserver_round_robin = 1\n`;
  writeFileSync(join(options.cwd, 'pgbouncer.ini'), settings);
  writeFileSync(join(options.cwd, 'users'), `"${url.username}" "${PASSWORD}"\n`);
  const stop = await serve(program('pgbouncer'), ['-q', 'pgbouncer.ini'], port, options.cwd, options);
  url.port = port;

  const seen = new Set();
  let busy = true;
  const others = times(3, async () => {
    const client = await connect(url.href);
    const look = "SELECT current_setting('jit'), pg_sleep(0.02)";
    while (busy) seen.add((await client.query(look))[0][0]);
    await client.close();
  });
  t.teardown(async () => {
    busy = false;
    await Promise.all(others);
    await stop();
  });
  return { pooled: url.href, seen };
}

const locksIn = (to) =>
  countOf(
    to,
    "pg_locks JOIN pg_database d ON d.oid = database WHERE locktype = 'advisory' AND datname = current_database()",
  );

function throughPooler(name, body) {
  const test = async (t, to) => {
    const { pooled, seen } = await startPooler(t, to);
    await body(t, pooled, to);
    t.ok(await until(async () => (await locksIn(to)) === 0), 'no lock is left');
    t.same([...seen], ['on'], 'no other client got our settings');
  };
  onEachDatabase(name, test, { kinds: ['postgres'], ...needsPrograms('pgbouncer') });
}

throughPooler('every way of writing works through a pooler', checkWritePaths);
throughPooler('loads take turns through a pooler', (t, pooled) => checkLoadsTakeTurns(t, pooled, 0));

throughPooler('a deferred constraint rejects its record through a pooler', async (t, pooled, to) => {
  await query(to, 'CREATE TABLE items (id int PRIMARY KEY, v text UNIQUE DEFERRABLE INITIALLY DEFERRED)');
  await loadInto(
    pooled,
    ITEMS,
    ['a', 'a', 'b'].map((v, id) => ({ id, v })),
  );
  t.same(await rowsOf(to, 'items'), ['0|a', '2|b']);
  t.same(await rejectedIn(to), [1]);
});

throughPooler('now() is the time of the batch, also after a pause', async (t, pooled, to) => {
  await query(to, 'CREATE TABLE turns (n int, pad text, at timestamptz DEFAULT now())');
  const { input, loading } = await pausedLoad(pooled);
  const [[resumed]] = await query(to, 'SELECT clock_timestamp()');
  input.end(lines(500, 100));
  await loading;
  t.equal(await countOf(to, `turns WHERE at > '${resumed}'`), 100);
});

throughPooler('a killed load leaves no lock in the pool', async (t, pooled, to) => {
  const { child, ended } = start(['--table', 'turns', '--to', pooled]);
  child.stdin.write(lines(0, 500));
  await until(() => countOf(to, 'turns'));
  t.ok((await locksIn(to)) > 0);
  child.kill('SIGKILL');
  await ended;
});
