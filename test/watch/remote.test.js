import { posix } from 'node:path';
import tap from 'tap';
import { openStore } from '../../dist/storage/open-store.js';
import { emptyDatabase, folder, needs } from '../support/harness.js';
import { rowsOf } from '../support/loading.js';
import { NEEDS_FTP, NEEDS_S3, NEEDS_SFTP, startFtp, startS3, startSftp } from '../support/remote-servers.js';
import { until } from '../support/until.js';
import { watching } from './support.js';

process.env.STATE_DIRECTORY = folder();
tap.jobs = 3;

for (const [name, startServer, programs, polling] of [
  ['FTP', startFtp, NEEDS_FTP, { interval: 0.1 }],
  ['SFTP', startSftp, NEEDS_SFTP, { interval: 0.1 }],
  ['S3', startS3, NEEDS_S3, { schedule: '* * * * * *' }],
]) {
  const skip = programs.skip || needs('postgres').skip;
  tap.test(`an inbox on ${name} is polled, and its files are moved to done/ there`, { skip }, async (t) => {
    const [server, to] = await Promise.all([startServer(), emptyDatabase('postgres')]);
    t.teardown(server.stop);
    Object.assign(process.env, server.env);
    const { store, path } = await openStore(`${server.url}/in`);
    t.teardown(() => store.close());
    const put = (file, text) => store.write(posix.join(path, file), Buffer.from(text));
    await put('a #1.csv', 'id,v\n1,a\n');
    await put('bad.json', '[{"id":');
    await put('c.csv.part', 'id,v\n9,z\n');

    const { files, end } = await watching(t, `${server.url}/in`, { to, table: 'log' }, polling);
    await until(() => files.loaded + files.failed === 2);
    await put('a #1.csv', 'id,v\n2,b\n');
    await until(() => files.loaded === 2);
    await end();

    const left = (await store.list(path, 1)).map((entry) =>
      posix.relative(path, entry.path).replace(/\d+T\d+Z/, 'TIME'),
    );
    const failed = ['failed/bad.json', 'failed/bad.json.error.txt'];
    t.same(left.sort(), ['c.csv.part', 'done/a #1.TIME.csv', 'done/a #1.csv', ...failed]);
    t.same(await rowsOf(to, 'SELECT id, v FROM log'), ['1|a', '2|b']);
  });
}
