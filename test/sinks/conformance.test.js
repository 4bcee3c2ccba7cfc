// One suite for every database. A case gets the test, an empty target and the kind of database.
import { randomUUID } from 'node:crypto';
import tap from 'tap';
import { createDatabase } from '../support/clients.js';
import { needs, onEachDatabase } from '../support/harness.js';
import { startServer } from '../support/servers.js';
import { inputCases } from './conformance/inputs.js';
import { insertCases } from './conformance/inserts.js';
import { userTableCases } from './conformance/user-tables.js';
import { valueCases } from './conformance/values.js';
import { writeModeCases } from './conformance/write-modes.js';

const ROW_CASES = [valueCases, writeModeCases, userTableCases];
for (const cases of [...ROW_CASES, inputCases]) cases(onEachDatabase);

let plain;
tap.teardown(async () => (await plain)?.stop());
for (const cases of [...ROW_CASES, insertCases]) {
  cases((name, body, { kinds = ['mysql'] } = {}) => {
    if (!kinds.includes('mysql')) return;
    tap.test(`mysql without local_infile: ${name}`, needs('mysql'), async (t) => {
      plain ??= startServer('mysql', { extraArguments: ['--local-infile=0', '--max-allowed-packet=1M'] });
      await body(t, await createDatabase((await plain).url, `t${randomUUID().slice(0, 8)}`), 'mysql');
    });
  });
}
