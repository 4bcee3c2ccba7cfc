// Wrong passwords in the daemon, and passwords on their way to workers and messages.
import { setTimeout } from 'node:timers/promises';
import tap from 'tap';
import { shareTarget } from '../../dist/cluster/shared-targets.js';
import { redact } from '../../dist/core/secrets.js';
import { command, folder, needs, onEachDatabase } from '../support/harness.js';
import { startServer } from '../support/servers.js';
import { logOf, watching } from '../watch/support.js';
import { changed, labelOf } from './connecting.js';

onEachDatabase(
  'the daemon exits when its password is refused at the start, with and without TLS',
  async (t, to, kind) => {
    for (const search of ['', kind === 'mysql' ? 'ssl-mode=DISABLED' : 'sslmode=disable']) {
      const { status, stderr } = await command([
        'watch',
        folder(),
        '--to',
        changed(to, { password: 'wrong-Pw', search }),
      ]);
      t.match({ status, last: logOf(stderr).at(-1) }, { status: 1, last: { code: 'ETL_ACCESS', hint: /password/ } });
      t.notMatch(stderr, 'wrong-Pw');
    }
  },
  { kinds: ['mysql', 'postgres'] },
);

tap.test('the daemon says so when a server that was down refuses its password', needs('postgres'), async (t) => {
  const own = await startServer('postgres');
  t.teardown(own.stop);
  await own.halt();
  const { lines } = await watching(t, folder(), { to: changed(own.url, { password: 'wrong-Pw' }) });
  const logged = async (code) => {
    while (!lines.some((line) => line.code === code)) await setTimeout(20);
    return lines.find((line) => line.code === code);
  };
  t.match(await logged('ETL_CONNECTION'), { message: /Files wait until it is back\.$/ });
  await own.resume();
  t.match(await logged('ETL_ACCESS'), { message: /password .* Files wait until this is fixed\.$/, hint: /password/ });
});

tap.test('workers get a list of hosts without its secrets', async (t) => {
  const shared = shareTarget('postgres://etl:hidden@a:1,b:2/shop?sslpassword=hidden&sslmode=require', () => {});
  t.notMatch(shared, 'hidden');
  t.match(shared, 'sslmode=require');
  t.equal(await labelOf(shared), 'postgres://etl@a:1,b:2/shop');
});

tap.test('no message has a password', async (t) => {
  for (const target of ['postgres://etl:hid/den@a,b/shop', 'postgres://etl:hid?den@/shop']) {
    const { code, message } = await labelOf(target).catch((error) => error);
    t.same([code, /hid|den/.test(message)], ['ETL_USAGE', false], target);
  }
  t.equal(
    redact('postgres://a,b/c?sslpassword=x&oauth_client_secret=y'),
    'postgres://a,b/c?sslpassword=***&oauth_client_secret=***',
  );
});
