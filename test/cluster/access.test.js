import tap from 'tap';
import { command, file, FULL_ONLY, needsAll } from '../support/harness.js';
import { needsPrograms } from '../support/programs.js';
import { startRedis, startWorker } from './support.js';

const NEEDS = needsAll(FULL_ONLY, needsPrograms('redis-server'));
const DENIED = { status: 1, stderr: /ACL SETUSER name ~etl-stream:\* &etl-stream:\* \+@all \[ETL_ACCESS\]\n$/ };

tap.test('a worker and a submitter that Redis denies something exit, and the hint works', NEEDS, async (t) => {
  const redis = await startRedis();
  t.teardown(redis.halt);
  const url = redis.url.replace('//', '//etl:pw@');
  const allow = (rules) => redis.use((client) => client.acl('SETUSER', 'etl', ...rules.split(' ')));
  const submit = () => command([file('a.csv', 'a,b\n1,2\n'), '--to', 'null', '--queue', url]);
  for (const rules of ['~* +@all', '~other:* &* +@all', '~* &* +@all -@scripting', '~* &* +@all -xadd -bzpopmin']) {
    await allow(`reset on >pw ${rules}`);
    t.match(await Promise.all([command(['worker', '--queue', url]), submit()]), [DENIED, DENIED], rules);
  }

  await allow('reset on >pw ~etl-stream:* &etl-stream:* +@all');
  const worker = await startWorker({ url });
  t.match(await submit(), { status: 0, stderr: /1 loaded/ });
  await allow('resetkeys');
  t.same([await worker.ended, /ETL_ACCESS/.test(worker.log)], [[1, null], true], 'a right is revoked later');
});
