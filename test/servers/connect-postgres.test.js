// Logging in to Postgres. Where libpq defines the outcome, psql is asked for it too.
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import tap from 'tap';
import { rowsOf as jobRows } from '../jobs/support.js';
import { createDatabase, PASSWORD, query } from '../support/clients.js';
import {
  command,
  emptyDatabase,
  file,
  folder,
  FULL_ONLY,
  needs,
  needsAll,
  onEachDatabase,
  server,
  skipFileWithout,
} from '../support/harness.js';
import { inputOf, loadInto, LOG } from '../support/loading.js';
import { needsPrograms, program } from '../support/programs.js';
import { freePort, startServer } from '../support/servers.js';
import { changed, isEncrypted, jdbcInput, labelOf, privateFile, sessionOf, variablesOf } from './connecting.js';

await skipFileWithout(FULL_ONLY);

const POSTGRES = { kinds: ['postgres'] };
const WITH_PSQL = needsAll(needs('postgres'), needsPrograms('psql'));

/** Checks that both psql and etl-stream get a session like `expected`, or that both fail, if it has a `code`. */
async function likePsql(t, target, variables, expected) {
  const sql =
    'SELECT current_database(), current_user, inet_server_port(), version FROM pg_stat_ssl WHERE pid = pg_backend_pid()';
  const words = ['-XAtw', '-c', sql, ...(target === 'postgres' ? [] : [target])];
  const psql = spawnSync(program('psql'), words, { env: { ...process.env, ...variables }, encoding: 'utf8' });
  const name = `${target} ${Object.keys(variables)}`;
  if (expected.code) {
    t.equal(psql.status, 2, name);
    return t.rejects(sessionOf(target, variables), expected, name);
  }
  const session = await sessionOf(target, variables);
  t.equal(
    [session.database, session.user, session.port, session.tls].join('|'),
    psql.stdout.trim() || psql.stderr,
    name,
  );
  t.has(session, expected, name);
}

tap.test("settings have libpq's precedence, and the label names the database in use", WITH_PSQL, async (t) => {
  const { url } = server('postgres');
  const { host, port } = new URL(url);
  const [first, second] = ['first', 'second'].map((name) => `${name}_${process.pid}`);
  for (const name of [first, second]) await createDatabase(url, name);
  const into = (database) => ({ database, label: `postgres://etl@${host}/${database}` });
  const env = variablesOf(url);
  const services = `# comment\n[other]\nnot a setting\n[warehouse]\n  dbname=${first}\ndbname=none\n\n[next]\nport=1\n`;
  const PGSERVICEFILE = file('services', services);
  const withService = { ...env, PGSERVICEFILE, PGSERVICE: 'warehouse' };

  await likePsql(t, `${url}?dbname=${first}`, env, into(first));
  const overridden = `postgres://a:b@127.0.0.2:1/c?host=127.0.0.1&port=${port}&user=etl&password=${PASSWORD}`;
  await likePsql(t, `${overridden}&dbname=${first}`, {}, into(first));
  await likePsql(t, `postgres://etl:${PASSWORD}@:${port}/${first}`, { PGHOST: '127.0.0.1' }, into(first));
  await likePsql(t, 'postgres', withService, into(first));
  await likePsql(t, `postgres:///${second}`, withService, into(second));
  await likePsql(t, 'postgres://?service=warehouse', { ...withService, PGSERVICE: 'next' }, into(first));
  const HOME = dirname(file('.pg_service.conf', services));
  const PGSYSCONFDIR = dirname(file('pg_service.conf', `[warehouse]\ndbname=${second}\n[system]\ndbname=${second}\n`));
  await likePsql(t, 'postgres', { ...env, HOME, PGSYSCONFDIR, PGSERVICE: 'warehouse' }, into(first));
  await likePsql(t, 'postgres', { ...env, HOME, PGSYSCONFDIR, PGSERVICE: 'system' }, into(second));
  await likePsql(t, 'postgres', { ...withService, PGSERVICE: 'none' }, { code: 'ETL_USAGE', message: /not defined/ });
  await likePsql(t, 'postgres', { ...withService, PGSERVICE: 'other' }, { code: 'ETL_USAGE', message: /^line 3 of/ });
  await likePsql(t, 'postgres', { ...withService, PGSERVICEFILE: join(folder(), 'none') }, { code: 'ETL_USAGE' });
});

tap.test('the password file is read as libpq reads it', WITH_PSQL, async (t) => {
  const { url } = server('postgres');
  const { port } = new URL(url);
  const user = `pass_${process.pid}`;
  await query(url, `CREATE ROLE ${user} LOGIN PASSWORD 'a:b\\c'`);
  const to = changed(url, { username: user, password: '' });
  const lines = `# comment\n*:1:*:*:wrong\n\\*:*:*:*:wrong\n*:*:*:${user}\n127.0.0.1:${port}:*:${user}:a\\:b\\\\c\r\n*:*:*:*:wrong\n`;
  const path = privateFile('.pgpass', lines);
  await likePsql(t, to, { HOME: dirname(path) }, { user });
  await likePsql(t, to, { PGPASSFILE: path, PGPASSWORD: '' }, { user });
  await likePsql(t, `${to}?passfile=${path}`, { PGPASSFILE: privateFile('other', '*:*:*:*:wrong') }, { user });
  await likePsql(t, to, { PGPASSFILE: path, PGPASSWORD: 'wrong' }, { code: 'ETL_ACCESS' });
  await likePsql(t, to, {}, { code: 'ETL_ACCESS', message: /none is given/, hint: /There is no .*\.pgpass/ });
  chmodSync(path, 0o640);
  await likePsql(t, to, { PGPASSFILE: path }, { code: 'ETL_ACCESS', hint: /chmod 600/ });
});

onEachDatabase(
  'a load with a password file prints no warning',
  async (t, to) => {
    const env = { PGPASSFILE: privateFile('pgpass', `*:*:*:etl:${PASSWORD}`) };
    const { status, stderr } = await command([inputOf([{ id: 1 }, { id: 2 }]), '--to', changed(to, { password: '' })], {
      env,
    });
    t.equal(status, 0, stderr);
    t.notMatch(stderr, /warning/i);
  },
  POSTGRES,
);

onEachDatabase(
  'TLS is the default, and verifies the server on request',
  async (t, to) => {
    const { certificate } = server('postgres');
    const untrusted = { code: 'ETL_ACCESS', message: /self.signed/, hint: /sslrootcert/ };
    const trusted = `sslmode=verify-full&sslrootcert=${certificate}`;
    for (const options of ['', 'sslmode=require', 'sslmode=no-verify', 'ssl=no-verify', trusted])
      t.ok(await isEncrypted(`${to}?${options}`), options);
    for (const options of ['sslmode=disable', 'sslmode=allow', 'ssl=0'])
      t.notOk(await isEncrypted(`${to}?${options}`), options);
    t.notOk(await isEncrypted(to, { PGSSLMODE: 'disable' }));
    t.match(await sessionOf(`${to}?ssl_max_protocol_version=TLSv1.2`), { tls: 'TLSv1.2' });
    for (const options of ['sslmode=verify-full', 'ssl=true', 'sslrootcert=system'])
      await t.rejects(sessionOf(`${to}?${options}`), untrusted, options);
    t.ok(await isEncrypted(`${to}?sslrootcert=system`, { SSL_CERT_FILE: certificate }));
    const HOME = dirname(dirname(file('.postgresql/root.crt', readFileSync(certificate))));
    for (const mode of ['verify-ca', 'verify-full']) t.ok(await isEncrypted(`${to}?sslmode=${mode}`, { HOME }));
    for (const options of ['sslmode=verify-ca', `${trusted}.missing`])
      await t.rejects(sessionOf(`${to}?${options}`), { code: 'ETL_USAGE' }, options);

    const byAddress = (hostname, mode) =>
      changed(to, { hostname, search: `${trusted}&hostaddr=127.0.0.1&sslmode=${mode}` });
    t.ok(await isEncrypted(byAddress('db.invalid', 'verify-ca')));
    await t.rejects(sessionOf(byAddress('db.invalid', 'verify-full')), {
      code: 'ETL_ACCESS',
      message: /db.invalid. is not/,
    });
  },
  POSTGRES,
);

onEachDatabase(
  "a session's settings come from the URL, the variables or a job's properties",
  async (t, to) => {
    const env = { PGAPPNAME: 'variable', PGOPTIONS: '-c search_path=variable -c statement_timeout=9s' };
    t.has(await sessionOf(to), { application: 'etl-stream' });
    t.has(await sessionOf(to, env), { application: 'variable', path: 'variable', timeout: '9s' });
    t.has(await sessionOf(`${to}?statement_timeout=0`, env), { timeout: '0' });
    const written = `${to}?application_name=url&options=-csearch_path%3Durl&statement_timeout=8000`;
    t.has(await sessionOf(written, env), { application: 'url', path: 'url', timeout: '8s' });

    const settings = ['application_name', 'search_path', 'work_mem'].map(
      (name) => `current_setting('${name}') AS ${name}`,
    );
    const properties = 'ApplicationName=job&currentSchema=staging&options=-c%20work_mem=5MB&targetServerType=primary';
    const input = jdbcInput(
      to,
      `${properties}&ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory`,
      `SELECT ${settings}`,
    );
    const rows = await jobRows([{ ...input, url: input.url.replace('//', `//127.0.0.1:${await freePort()},`) }]);
    t.same([rows, rows.summary.notices], [[{ application_name: 'job', search_path: 'staging', work_mem: '5MB' }], '']);
    await t.rejects(jobRows([jdbcInput(to, 'channelBinding=require')]), { code: 'ETL_ACCESS' });
    await t.rejects(jobRows([jdbcInput(to, 'socketFactory=a.B')]), { code: 'ETL_USAGE' });
  },
  POSTGRES,
);

onEachDatabase(
  "a role's connection limit is explained, and the advice works",
  async (t, url) => {
    const user = `limit_${process.pid}`;
    await query(url, `CREATE ROLE ${user} LOGIN PASSWORD '${PASSWORD}' CONNECTION LIMIT 1`);
    await query(url, `GRANT ALL ON SCHEMA public TO ${user}`);
    const to = changed(url, { username: user });
    const full = { code: 'ETL_CONNECTION', message: /too many connections/, hint: /--write-concurrency 1/ };
    await t.rejects(loadInto(to, LOG, [{ id: 1 }], { retrySeconds: 0 }), full);
    await query(url, `ALTER ROLE ${user} CONNECTION LIMIT 3`);
    t.match(await loadInto(to, LOG, [{ id: 1 }], { writeConcurrency: 1 }), { loaded: 1 });
  },
  POSTGRES,
);

tap.test('a server with rules of its own', WITH_PSQL, async (t) => {
  const own = await startServer('postgres');
  t.teardown(own.stop);
  const shared = new URL(server('postgres').url);
  const { host, port } = new URL(own.url);
  const as = (username, search = '') => changed(own.url, { username, search });
  const rules = {
    tls_only: 'hostssl all tls_only all scram-sha-256',
    plain_only: 'hostnossl all plain_only all scram-sha-256',
    clear: 'host all clear all password',
    trusted: 'host all trusted all trust',
    localhost: 'hostssl all localhost all cert',
    etl: 'host all etl all md5\nlocal all etl md5',
    nowhere: '',
  };
  const roles = Object.keys(rules).filter((role) => role !== 'etl');
  const creates = roles.map((role) => `CREATE ROLE ${role} LOGIN PASSWORD '${PASSWORD}'`);
  await query(own.url, `SET password_encryption = 'scram-sha-256'; ${creates.join('; ')}`);
  const reconfigure = async (lines) => {
    await own.halt();
    appendFileSync(join(own.folder, 'data/postgresql.conf'), lines);
    await own.resume();
  };
  writeFileSync(join(own.folder, 'data/pg_hba.conf'), `${Object.values(rules).join('\n')}\n`);
  await reconfigure(`ssl_ca_file = '${own.certificate}'\ndefault_transaction_read_only = on\n`);
  const [TLS, PLAIN] = [{ tls: 'TLSv1.3' }, { tls: '' }];

  await t.test('prefer and allow fall back, and report the failure that matters', async (t) => {
    for (const options of ['', 'sslmode=allow']) {
      await likePsql(t, as('tls_only', options), {}, TLS);
      await likePsql(t, as('plain_only', options), {}, PLAIN);
      for (const user of ['tls_only', 'plain_only']) {
        const wrong = changed(as(user, options), { password: 'wrong' });
        await likePsql(t, wrong, {}, { code: 'ETL_ACCESS', message: /password authentication failed/ });
      }
    }
    const noRule = { code: 'ETL_ACCESS', hint: /pg_hba.conf.*sslmode=prefer/ };
    await likePsql(t, as('tls_only', 'sslmode=disable'), {}, noRule);
    await likePsql(t, as('plain_only', 'sslmode=require'), {}, noRule);
    await likePsql(t, as('nowhere'), {}, noRule);
    await likePsql(
      t,
      `postgres://etl:${PASSWORD}@/postgres?host=${own.folder}&port=${port}&sslmode=require`,
      {},
      PLAIN,
    );
  });

  await t.test('a client certificate logs in', async (t) => {
    const key = privateFile('.postgresql/postgresql.key', readFileSync(join(own.folder, 'server.key')));
    file('postgresql.crt', readFileSync(own.certificate), dirname(key));
    await likePsql(t, as('localhost', `sslmode=require&sslcert=${own.certificate}&sslkey=${key}`), {}, TLS);
    await likePsql(t, as('localhost'), { HOME: dirname(dirname(key)) }, TLS);
    await likePsql(t, as('localhost'), {}, { code: 'ETL_ACCESS' });
  });

  await t.test('channel_binding and require_auth are enforced', async (t) => {
    const unbound = { code: 'ETL_ACCESS', message: /channel_binding=require/ };
    await likePsql(t, as('tls_only', 'channel_binding=require'), {}, TLS);
    for (const user of ['plain_only', 'clear', 'trusted', 'etl'])
      await likePsql(t, as(user, 'channel_binding=require'), {}, unbound);
    await likePsql(t, as('tls_only', 'sslmode=disable'), { PGCHANNELBINDING: 'require' }, { code: 'ETL_USAGE' });
    for (const [user, method] of Object.entries({
      tls_only: 'scram-sha-256',
      clear: 'password',
      trusted: 'none',
      etl: 'md5',
    })) {
      t.has(await sessionOf(as(user, `require_auth=gss,${method}`)), { user });
      await t.rejects(sessionOf(as(user, `require_auth=!${method}`)), { code: 'ETL_ACCESS', message: /require_auth/ });
    }
  });

  await t.test('several hosts are tried in turn', async (t) => {
    const down = `127.0.0.1:${await freePort()}`;
    const among = (hosts, options = '') => `postgres://etl:${PASSWORD}@${hosts}/postgres?${options}`;
    await likePsql(
      t,
      among([down, host, shared.host]),
      {},
      { port, label: `postgres://etl@${down},${host},${shared.host}/postgres` },
    );
    await likePsql(t, among([host, shared.host], 'target_session_attrs=read-write'), {}, { port: shared.port });
    await likePsql(t, among([shared.host, host], 'target_session_attrs=read-only'), {}, { port });
    await likePsql(t, among([down, host], 'target_session_attrs=prefer-standby'), {}, { port });
    const none = {
      code: 'ETL_CONNECTION',
      message: new RegExp(`${down}: connect ECONNREFUSED.* ${host}: the server is not standby`),
    };
    await likePsql(t, among([down, host], 'target_session_attrs=standby'), {}, none);
    await likePsql(t, among([shared.host, host], 'user=trusted'), {}, { code: 'ETL_ACCESS' });
  });
});

tap.test('a server without TLS', WITH_PSQL, async (t) => {
  const own = await startServer('postgres', { extraArguments: ['--ssl=off'] });
  t.teardown(own.stop);
  await likePsql(t, own.url, {}, { tls: '' });
  await likePsql(t, `${own.url}?sslmode=require`, {}, { code: 'ETL_ACCESS', message: /does not offer TLS/ });
  for (const options of ['', 'sslmode=allow'])
    await likePsql(
      t,
      changed(own.url, { password: 'wrong', search: options }),
      {},
      { code: 'ETL_ACCESS', message: /password/ },
    );
});

tap.test('connect_timeout limits the wait for a port that stays silent', async (t) => {
  let accepted = 0;
  const silent = createServer((socket) => socket.resume().on('error', () => {})).listen(0, '127.0.0.1');
  t.teardown(() => silent.close());
  await once(
    silent.on('connection', () => accepted++),
    'listening',
  );
  const to = `postgres://etl@127.0.0.1:${silent.address().port}/shop?connect_timeout=1`;
  await t.rejects(sessionOf(to), { code: 'ETL_CONNECTION', message: /did not answer within 1 s/ });
  t.equal(accepted, 1);
});

tap.test('a setting is honoured, has no effect, or is refused', async (t) => {
  const url = 'postgres://etl@127.0.0.1:1/shop';
  for (const [options, message] of [
    ['sslmod=require', /unknown option "sslmod"/],
    ['sslmode=sometimes', /sslmode, which cannot be "sometimes"/],
    ['connect_timeout=soon', /cannot be "soon"/],
    ['gssencmode=require', /gssencmode=require, which is not supported/],
    ['oauth_client_secret=hidden', /sets oauth_client_secret, which/],
    ['schema=staging', /schema=staging/],
    ['sslrootcert=system&sslmode=require', /sslrootcert=system cannot be used/],
    ['require_auth=md5,!password', /require_auth cannot have/],
    ['host=a,b&port=1,2,3', /different numbers/],
    ['host=a,b&load_balance_hosts=random', /load_balance_hosts/],
    ['port=x', /"x" is not a port/],
  ])
    await t.rejects(labelOf(`${url}?${options}`), { code: 'ETL_USAGE', message }, options);
  await t.rejects(labelOf(url, { PGREQUIREPEER: 'postgres' }), { code: 'ETL_USAGE', message: /^PGREQUIREPEER sets/ });
  t.equal(await labelOf(`${url}?gssencmode=disable`, { PGGSSENCMODE: 'require' }), url);
  t.equal(
    await labelOf(`${url}?schema=public&client_encoding=utf8&keepalives_count=3&uselibpqcompat=true&pool=5`),
    url,
  );
});

tap.test("the label keeps the URL's spelling", async (t) => {
  for (const url of ['postgres://a%40b@[::1]:1/caf%C3%A9', 'postgres://etl@%2Frun%2Fpg:1/shop'])
    t.equal(await labelOf(url), url);
  t.equal(await labelOf('postgresql://a%40b:pw@db'), 'postgres://a%40b@db:5432/a%40b');
  t.equal(await labelOf('postgres:///shop?host=/run/pg', { PGUSER: 'etl' }), 'postgres://etl@/run/pg:5432/shop');
  t.equal(await labelOf('postgres://etl@[::1],b:2/shop'), 'postgres://etl@[::1]:5432,b:2/shop');
});

tap.test('a bare postgres takes DATABASE_URL only where it would otherwise fail', needs('postgres'), async (t) => {
  const DATABASE_URL = await emptyDatabase('postgres');
  const { PGPORT, PGUSER, PGPASSWORD, PGDATABASE } = variablesOf(DATABASE_URL);
  const reached = async (variables) => (await sessionOf('postgres', { DATABASE_URL, ...variables })).database;
  const nobody = String(await freePort());
  t.equal(await reached({ PGPORT: nobody }), PGDATABASE, 'no server is at the default place');
  t.equal(await reached({ PGPORT, PGUSER, PGPASSWORD }), PGDATABASE, 'the user has no database of their own');
  await t.rejects(reached({ PGHOST: '127.0.0.1', PGPORT: nobody }), { code: 'ETL_CONNECTION' }, 'a host is named');

  const own = `${PGDATABASE}_own`;
  await query(DATABASE_URL, `CREATE USER ${own} PASSWORD '${PGPASSWORD}'`);
  await query(DATABASE_URL, `CREATE DATABASE ${own}`);
  t.equal(await reached({ PGPORT, PGUSER: own, PGPASSWORD }), own, 'the default database works');
});
