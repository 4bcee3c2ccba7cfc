import { chmodSync, mkdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import tap from 'tap';
import { command, file, folder, FULL_ONLY, needsAll, start } from '../support/harness.js';
import { NEEDS_FTP, NEEDS_S3, NEEDS_SFTP, startFtp, startS3, startSftp } from '../support/remote-servers.js';
import { freePort } from '../support/servers.js';
import { until } from '../support/until.js';

process.env.STATE_DIRECTORY = folder();
tap.jobs = 3;

const watchOnce = ({ env }, url) => command(['watch', url, '--once', '--to', 'null'], { env });

for (const [name, startServer, programs, closed] of [
  ['FTP', startFtp, NEEDS_FTP, { status: 2, stderr: /may not be entered/ }],
  ['SFTP', startSftp, NEEDS_SFTP, { status: 1, stderr: /ETL_ACCESS/ }],
]) {
  tap.test(`an inbox on ${name} that is missing or closed is an error`, needsAll(FULL_ONLY, programs), async (t) => {
    const server = await startServer();
    t.teardown(server.stop);
    const { url, root, env } = server;
    file('closed/a.csv', 'id\n1\n', root);
    file('file.csv', 'id\n1\n', root);
    mkdirSync(join(root, 'in'));
    for (const path of ['typo', 'file.csv']) {
      t.match(await watchOnce(server, `${url}/${path}`), { status: 2, stderr: /ETL_NO_INPUT.*no such folder/ });
    }
    chmodSync(join(root, 'closed'), 0);
    t.match(await watchOnce(server, `${url}/closed`), closed);
    chmodSync(join(root, 'closed'), 0o755);

    const port = await freePort();
    const words = ['watch', `${url}/in`, '--to', 'null', '--interval', '0.1', '--metrics-port', String(port)];
    const { child, ended } = start(words, { env });
    t.teardown(() => (child.kill(), ended));
    const get = (path) => fetch(`http://127.0.0.1:${port}/${path}`);
    const inboxUpAt = async (status) => {
      await until(async () => (await get('readyz')).status === status);
      return /^etl_inbox_up\S* (\d)/m.exec(await (await get('metrics')).text())[1];
    };
    t.equal(await inboxUpAt(200), '1', 'an empty inbox is healthy');
    renameSync(join(root, 'in'), join(root, 'away'));
    t.equal(await inboxUpAt(503), '0');
    renameSync(join(root, 'away'), join(root, 'in'));
    t.equal(await inboxUpAt(200), '1');
  });
}

tap.test('a missing bucket is an error, and an empty prefix is not', needsAll(FULL_ONLY, NEEDS_S3), async (t) => {
  const server = await startS3();
  t.teardown(server.stop);
  t.match(await watchOnce(server, 's3://typo/in'), { status: 2, stderr: /ETL_NO_INPUT/ });
  t.match(await watchOnce(server, `${server.url}/in`), { status: 0 });
});

tap.test('an FTP server that names another address is not retried', needsAll(FULL_ONLY, NEEDS_FTP), async (t) => {
  const server = await startFtp({ settings: { cmds_denied: 'EPSV', pasv_address: '0.0.0.0' } });
  t.teardown(server.stop);
  file('a.csv', 'id\n1\n', server.root);
  const refused = { status: 1, stderr: /^(?=.*another address, 0\.0\.0\.0)(?=.*allow EPSV)(?=.*ETL_STORAGE)/s };
  t.match(await watchOnce(server, server.url), refused);
  t.match(await command([`${server.url}/a.csv`, '--to', 'null'], { env: server.env }), refused);
});
