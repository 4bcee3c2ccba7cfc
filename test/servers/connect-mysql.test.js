// Logging in to MySQL and MariaDB. Each new database has a user whose password the server has not cached.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { join } from 'node:path';
import tap from 'tap';
import { rowsOf as jobRows } from '../jobs/support.js';
import { createDatabase, query } from '../support/clients.js';
import { command, emptyDatabase, file, FULL_ONLY, needs, onEachDatabase, server } from '../support/harness.js';
import { loadInto, LOG, rowsOf, xmlOf } from '../support/loading.js';
import { startServer } from '../support/servers.js';
import { changed, isEncrypted, jdbcInput, labelOf, sessionOf, variablesOf } from './connecting.js';

const BOTH = { kinds: ['mysql'] };
const MYSQL = { databases: ['mysql'] };
const ownServer = (name) => ({ skip: FULL_ONLY.skip || needs(name).skip });
const NEEDS_KEY = { code: 'ETL_ACCESS', hint: /server-public-key-path=FILE.*get-server-public-key=true/ };

const socketOf = async (url) => (await query(url, 'SELECT @@socket'))[0][0];

async function publicKeyOf(url) {
  const [[, pem]] = await query(url, "SHOW STATUS LIKE 'Caching_sha2_password_rsa_public_key'");
  return file('public_key.pem', pem);
}

onEachDatabase(
  'a pipe into a bare mysql logs in a user who never has',
  async (t, to) => {
    const input = xmlOf([{ id: 1 }, { id: 2 }]);
    const { status, stderr } = await command(['--to', 'mysql'], { input, env: variablesOf(to) });
    t.equal(status, 0, stderr);
    t.same(await rowsOf(to, 'SELECT id FROM r'), ['1', '2']);
  },
  MYSQL,
);

onEachDatabase(
  'TLS is the default, and the URL comes before the variables',
  async (t, to, _, database) => {
    const { certificate } = server(database);
    const env = variablesOf(to);
    const untrusted = { code: 'ETL_ACCESS', message: /self.signed/, hint: /ssl-ca/ };
    for (const options of [
      '',
      'ssl-mode=PREFERRED',
      'sslMode=required',
      `ssl-mode=VERIFY_IDENTITY&ssl-ca=${certificate}`,
    ])
      t.ok(await isEncrypted(`${to}?${options}`), options);
    for (const options of ['ssl-mode=DISABLED', 'ssl=false']) t.notOk(await isEncrypted(`${to}?${options}`), options);
    t.ok(await isEncrypted(`${to}?ssl={"rejectUnauthorized":false}`));
    await t.rejects(sessionOf(`${to}?ssl-mode=VERIFY_IDENTITY`), untrusted);

    t.notOk(await isEncrypted('mysql', { ...env, MYSQL_SSL_MODE: 'DISABLED' }));
    t.ok(await isEncrypted('mysql', { ...env, MYSQL_SSL_MODE: 'VERIFY_CA', MYSQL_SSL_CA: certificate }));
    await t.rejects(sessionOf('mysql', { ...env, MYSQL_SSL_MODE: 'VERIFY_CA' }), untrusted);
    t.ok(await isEncrypted(`${to}?ssl-mode=REQUIRED`, { MYSQL_SSL_MODE: 'DISABLED' }));
    t.ok(await isEncrypted(`${to}?ssl-ca=${certificate}`, { MYSQL_SSL_MODE: 'DISABLED' }));
  },
  BOTH,
);

onEachDatabase(
  'a socket is encrypted only on demand',
  async (t, to) => {
    const socket = `${to}?socket=${await socketOf(to)}`;
    t.same([await isEncrypted(socket), await isEncrypted(`${socket}&ssl-mode=REQUIRED`)], [false, true]);
  },
  BOTH,
);

onEachDatabase(
  'a wrong password is refused, with and without TLS',
  async (t, to) => {
    for (const options of ['', 'ssl-mode=DISABLED', 'ssl-mode=DISABLED&get-server-public-key=true']) {
      const wrong = changed(to, { password: 'wrong-Pw', search: options });
      await t.rejects(sessionOf(wrong), { code: 'ETL_ACCESS', hint: /password/ }, options);
    }
  },
  BOTH,
);

onEachDatabase(
  "without TLS, the server's public key is fetched only on request",
  async (t, to) => {
    const key = await publicKeyOf(to);
    const plain = async (options = '') => `${await emptyDatabase('mysql')}?ssl-mode=DISABLED&${options}`;
    await t.rejects(sessionOf(await plain()), NEEDS_KEY);
    await t.rejects(sessionOf(await plain('get-server-public-key=false')), NEEDS_KEY);
    for (const options of [
      'get-server-public-key=true',
      'allowPublicKeyRetrieval=true',
      `server-public-key-path=${key}`,
    ])
      t.notOk(await isEncrypted(await plain(options)), options);
    for (const variable of [{ MYSQL_GET_SERVER_PUBLIC_KEY: 'true' }, { MYSQL_SERVER_PUBLIC_KEY_PATH: key }])
      t.notOk(await isEncrypted('mysql', { ...variablesOf(await plain()), MYSQL_SSL_MODE: 'DISABLED', ...variable }));
    // A public key that the URL names is used, even if fetching the server's key is allowed.
    const otherKey = `get-server-public-key=true&server-public-key-path=${server('mysql').certificate}`;
    await t.rejects(sessionOf(await plain(otherKey)), { code: 'ETL_ACCESS', message: /Access denied/ });
  },
  MYSQL,
);

onEachDatabase(
  "a job's properties mean what they mean to Connector/J",
  async (t, to) => {
    const status =
      "SELECT variable_value AS tls FROM performance_schema.session_status WHERE variable_name = 'Ssl_version'";
    const tlsWith = async (properties) => {
      const rows = await jobRows([jdbcInput(await emptyDatabase('mysql'), properties, status)]);
      return `${rows[0].tls ? 'TLS' : 'plain'}${rows.summary.notices}`;
    };
    t.equal(await tlsWith('allowPublicKeyRetrieval=true&sslMode=PREFERRED'), 'TLS');
    t.equal(await tlsWith('useSSL=false&sslMode=REQUIRED'), 'TLS');
    t.equal(await tlsWith('useSSL=false&allowPublicKeyRetrieval=true'), 'plain');
    t.equal(await tlsWith(`sslMode=DISABLED&serverRSAPublicKeyFile=${await publicKeyOf(to)}`), 'plain');
    await t.rejects(tlsWith('useSSL=false'), NEEDS_KEY);
    await t.rejects(tlsWith('verifyServerCertificate=true'), { code: 'ETL_ACCESS', message: /self.signed/ });
    await t.rejects(tlsWith('trustCertificateKeyStoreUrl=file:a.jks'), { code: 'ETL_USAGE', hint: /serverSslCert/ });
  },
  MYSQL,
);

onEachDatabase(
  "a user's connection limit is explained, and the advice works",
  async (t, to) => {
    const limit = (count) => query(to, `ALTER USER ${new URL(to).username}@'%' WITH MAX_USER_CONNECTIONS ${count}`);
    await limit(1);
    const full = { code: 'ETL_CONNECTION', message: /max_user_connections/, hint: /--write-concurrency 1/ };
    await t.rejects(loadInto(to, LOG, [{ id: 1 }], { retrySeconds: 0 }), full);
    await limit(3);
    t.match(await loadInto(to, LOG, [{ id: 1 }], { writeConcurrency: 1 }), { loaded: 1 });
  },
  BOTH,
);

tap.test('an option that is not honoured is refused', async (t) => {
  const url = 'mysql://app@127.0.0.1:1/shop';
  const notPem = file('not.pem', 'text');
  for (const [options, message] of [
    ['charset=latin1', /always in utf8mb4/],
    ['dateStrings=true', /unknown option "dateStrings"/],
    ['timezone=local', /time-zone=local, which is not the name of a zone/],
    ['ssl-mode=sometimes', /"sometimes" is not an ssl-mode/],
    ['ssl=required', /ssl cannot be "required"/],
    ['ssl={"passphrase":hidden}', /^the option ssl of the MySQL URL is not valid JSON\.$/],
    [`ssl-ca=${notPem}.missing`, /the file for ssl-ca cannot be read/],
    [`ssl-cert=${notPem}&ssl-key=${notPem}`, /TLS options for MySQL cannot be used/],
    [`server-public-key-path=${notPem}`, /holds no public key/],
  ])
    await t.rejects(labelOf(`${url}?${options}`), { code: 'ETL_USAGE', message }, options);
  for (const charset of ['utf8', 'utf8mb4', 'UTF8MB4_UNICODE_CI'])
    t.equal(await labelOf(`${url}?charset=${charset}`), url);
});

tap.test('a bare mysql takes DATABASE_URL only where no variable names a place', async (t) => {
  const DATABASE_URL = 'mysql://app:pw@127.0.0.1:1/shop';
  const unnamed = { code: 'ETL_USAGE', message: /no MySQL database is named/ };
  t.equal(await labelOf('mysql', { DATABASE_URL }), 'mysql://app@127.0.0.1:1/shop');
  t.equal(await labelOf('mysql', { DATABASE_URL, MYSQL_DATABASE: 'own' }), 'mysql://root@localhost:3306/own');
  await t.rejects(labelOf('mysql', { DATABASE_URL, MYSQL_HOST: '127.0.0.2' }), unnamed);
  await t.rejects(labelOf('mysql', { DATABASE_URL: 'postgres://127.0.0.1:1/shop' }), unnamed);
});

tap.test('mysql: a server as it is shipped, and one that requires TLS', ownServer('mysql'), async (t) => {
  const own = await startServer('mysql', { durable: true });
  t.teardown(own.stop);
  const to = await createDatabase(own.url);
  t.ok(await isEncrypted(to));
  await query(own.url, 'FLUSH PRIVILEGES; SET GLOBAL require_secure_transport = ON');
  t.ok(await isEncrypted(to));
  await t.rejects(sessionOf(`${to}?ssl-mode=DISABLED`), { code: 'ETL_ACCESS', hint: /only TLS.*ssl-mode=REQUIRED/ });
  t.notOk(await isEncrypted(`${to}?socket=${join(own.folder, 'socket')}`));
});

tap.test('mysql: a server without TLS', ownServer('mysql'), async (t) => {
  const own = await startServer('mysql', { extraArguments: ['--tls-version='] });
  t.teardown(own.stop);
  const to = await createDatabase(own.url);
  await t.rejects(sessionOf(to), NEEDS_KEY);
  await t.rejects(sessionOf(`${to}?ssl-mode=REQUIRED`), { code: 'ETL_ACCESS', message: /does not offer TLS/ });
  t.notOk(await isEncrypted('mysql', { ...variablesOf(to), MYSQL_GET_SERVER_PUBLIC_KEY: 'true' }));
  const read = async (properties) => jobRows([jdbcInput(await createDatabase(own.url), properties)]);
  t.same(await read('sslMode=PREFERRED&allowPublicKeyRetrieval=true'), [{ one: 1 }]);
  await t.rejects(read('useSSL=true&allowPublicKeyRetrieval=true'), { message: /does not offer TLS/ });
});

tap.test('mariadb: a server without TLS is reached with no aborted handshake', ownServer('mariadb'), async (t) => {
  const own = await startServer('mariadb', { extraArguments: ['--skip-ssl'] });
  t.teardown(own.stop);
  const to = (await createDatabase(own.url)).replace('mysql:', 'mariadb:');
  const aborted = () => query(own.url, "SHOW GLOBAL STATUS LIKE 'Aborted_connects'");
  const before = await aborted();
  t.match(await loadInto(to, LOG, [{ id: 1 }]), { loaded: 1 });
  t.same(await aborted(), before);
  await t.rejects(jobRows([jdbcInput(to, 'useSsl=true')]), { message: /does not offer TLS/ });
});

tap.test('mariadb: a server with only an obsolete TLS is reached in plain text', ownServer('mariadb'), async (t) => {
  const own = await startServer('mariadb', { extraArguments: ['--tls-version=TLSv1.1'] });
  t.teardown(own.stop);
  t.notOk(await isEncrypted(own.url));
  await t.rejects(sessionOf(`${own.url}?ssl-mode=REQUIRED`), { code: 'ETL_ACCESS', hint: /ssl-mode/ });
});

onEachDatabase(
  'VERIFY_IDENTITY matches the certificate against an IP address',
  async (t, to, _, database) => {
    // The certificate is for localhost and 127.0.0.1, and this relay is at another address of the loopback.
    const relay = createServer((client) => {
      const server = connect(new URL(to).port, '127.0.0.1');
      pipeline(client, server, client, () => {});
    });
    await once(relay.listen(0, '127.0.0.2'), 'listening');
    t.teardown(() => relay.close());
    const relayed = `${changed(to, { host: `127.0.0.2:${relay.address().port}` })}?ssl-ca=${server(database).certificate}`;
    t.ok(await isEncrypted(relayed));
    await t.rejects(sessionOf(`${relayed}&ssl-mode=VERIFY_IDENTITY`), {
      code: 'ETL_ACCESS',
      message: /127\.0\.0\.2 is not in/,
    });
  },
  { kinds: ['mysql'], skip: process.platform !== 'linux' && 'only Linux has 127.0.0.2 by default' },
);
