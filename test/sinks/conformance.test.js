// One suite for every database. A case gets the test, an empty target, its kind and its database.
import tap from 'tap';
import { createDatabase } from '../support/clients.js';
import { FULL, needs, onEachDatabase } from '../support/harness.js';
import { startServer } from '../support/servers.js';
import { inputCases } from './conformance/inputs.js';
import { insertCases } from './conformance/inserts.js';
import { userTableCases } from './conformance/user-tables.js';
import { valueCases } from './conformance/values.js';
import { writeModeCases } from './conformance/write-modes.js';

for (const cases of [valueCases, userTableCases, writeModeCases, inputCases]) cases(onEachDatabase);

// MySQL has local_infile off by default. This gives MariaDB the same path, with small packets.
let plain;
tap.teardown(async () => (await plain)?.stop());
for (const cases of [insertCases, ...(FULL ? [valueCases] : [])]) {
  cases((name, body, { kinds = ['mysql'] } = {}) => {
    if (!kinds.includes('mysql')) return;
    tap.test(`mariadb without local_infile: ${name}`, needs('mariadb'), async (t) => {
      plain ??= startServer('mariadb', { extraArguments: ['--local-infile=0', '--max-allowed-packet=1M'] });
      await body(t, await createDatabase((await plain).url), 'mysql', 'mariadb');
    });
  });
}
