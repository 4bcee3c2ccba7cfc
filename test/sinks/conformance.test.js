// One suite for every database. A case gets the test, an empty target and the kind of database.
import { randomUUID } from 'node:crypto';
import tap from 'tap';
import { createDatabase } from '../support/clients.js';
import { LONG, needs, onEachDatabase } from '../support/harness.js';
import { startServer } from '../support/servers.js';
import { inputCases } from './conformance/inputs.js';
import { insertCases } from './conformance/inserts.js';
import { userTableCases } from './conformance/user-tables.js';
import { valueCases } from './conformance/values.js';
import { writeModeCases } from './conformance/write-modes.js';

const onAll = (name, body, options) => onEachDatabase(name, body, { ...options, always: true });
for (const cases of [valueCases, userTableCases]) cases(onAll);
for (const cases of [writeModeCases, inputCases]) cases(onEachDatabase);

let plain;
tap.teardown(async () => (await plain)?.stop());
for (const cases of [valueCases, insertCases, ...(LONG ? [writeModeCases, userTableCases] : [])]) {
  cases((name, body, { kinds = ['mysql'] } = {}) => {
    if (!kinds.includes('mysql')) return;
    tap.test(`mysql without local_infile: ${name}`, needs('mysql'), async (t) => {
      plain ??= startServer('mysql', { extraArguments: ['--local-infile=0', '--max-allowed-packet=1M'] });
      await body(t, await createDatabase((await plain).url, `t${randomUUID().slice(0, 8)}`), 'mysql');
    });
  });
}
