import tap from 'tap';
import { load } from '../../dist/index.js';
import { FULL_ONLY } from '../support/harness.js';
import { times } from '../support/loading.js';

async function outcomeOf(text, options) {
  const codes = [];
  const onReject = ({ code }) => codes.push(code);
  const { loaded } = await load({ inputs: Buffer.from(text), to: 'null', format: 'json', onReject, ...options });
  return [loaded, codes.length, codes[0]];
}

tap.test('an oversized object with a member on each line is one reject', FULL_ONLY, async (t) => {
  const members = times(200_000, (n) => `"u${n}":{"a":${n},"b":"x"}`);
  for (const separator of [',\n', '\r\n,']) {
    const options = { record: '.', limits: { recordBytes: 1e6 } };
    t.same(await outcomeOf(`{${members.join(separator)}}\n`, options), [0, 1, 'ETL_LIMIT']);
  }
});

tap.test('JSON Lines whose first line is cut off lose only that line', async (t) => {
  for (const first of ['{"a":', '{"a":[', '{"a":1,']) {
    t.same(await outcomeOf(`${first}\n${'{"a":1}\n'.repeat(5)}`), [5, 1, 'ETL_MALFORMED']);
  }
});
