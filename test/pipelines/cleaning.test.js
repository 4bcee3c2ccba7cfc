import { createHash } from 'node:crypto';
import tap from 'tap';
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { emptyDatabase, file, folder } from '../support/harness.js';
import { cells, records, turns } from './rows.js';

const digest = (algorithm) => createHash(algorithm).update('é').digest('hex');

tap.test('each step', async (t) => {
  for (const [steps, value, expected] of [
    ['trim', '\u00a0 a  b\n', 'a  b'],
    ['collapse', ' a \n\t b ', 'a b'],
    ['lower', 'ÀB', 'àb'],
    ['upper', 'àb', 'ÀB'],
    ['title', "éTÉ d'or, 3rd sci-fi", "Été D'or, 3rd Sci-Fi"],
    [`extract: '\\d{4}'`, 'c. 1925 or 1927', '1925'],
    [`extract: '\\d{4}'`, '19yy', null],
    [`extract: '(\\d+) (kg)'`, 'net 5 kg', '5'],
    [`{ extract: '(\\d+) (kg)', group: 2, flags: i }`, 'net 5 KG', 'KG'],
    [`{ extract: '(\\d+) (kg)', group: 0 }`, 'net 5 kg', '5 kg'],
    [`replace: ','`, '1,000,000', '1000000'],
    [`{ replace: '(\\w+), (\\w+)', with: $2 $1 }`, 'Lee, Ang', 'Ang Lee'],
    ['map: { Dram: Drama, 01: one }', '01', 'one'],
    ['map: { Dram: Drama }', 'constructor', 'constructor'],
    ['map: { n/a: null }', 'n/a', null],
    ['map: { null: none }', 'null', 'none'],
    ['{ map: { a: b }, otherwise: other }', 'c', 'other'],
    ['{ map: { a: b }, otherwise: null }', 'c', null],
    [`nullIf: [n/a, '']`, '', null],
    ['nullIf: n/a', 'N/A', 'N/A'],
    ['default: 0.50', '', ''],
    [`trim, nullIf: '', default: 0.50`, ' ', '0.50'],
    ['hash: md5', 'é', digest('md5')],
    ['hash: sha1', 'é', digest('sha1')],
    ['{ hash: sha256, length: 8 }', 'é', digest('sha256').slice(0, 8)],
  ]) {
    const forMissing = steps.includes('default') ? '0.50' : null;
    await turns(t, `{ clean: [${steps}] }`, [
      [value, expected],
      [null, forMissing],
    ]);
  }
});

const into = folder();
file(
  'own #1.mjs',
  `import { isMainThread } from 'node:worker_threads';
   export const cents = (text) => { if (text === 'x') throw new Error('no price'); return text ? BigInt(text) * 100n : undefined; };
   export const parts = (text) => text.split(',');
   export const day = (text) => new Date(Number(text));
   export const huge = (text) => ({ id: BigInt(text) });
   export const later = async (text) => text;
   export const thread = (text) => text.length + (isMainThread ? ' main' : ' worker');`,
  into,
);
const calling = (name, keys = '') => `{ clean: { function: './own #1.mjs#${name}' }, ${keys} }`;

tap.test('a user’s function', async (t) => {
  const check = (column, ...cases) => turns(t, column, cases, { into });
  await check(calling('cents', 'type: bigint'), ['3', '300'], ['', null], [null, null], ['x', 'ETL_FUNCTION']);
  await check(calling('cents', 'onInvalid: null'), ['x', null]);
  await check(calling('parts', 'type: json'), ['a,b', '["a","b"]']);
  await check(calling('day', 'type: timestamp'), ['0', '1970-01-01 00:00:00'], ['x', 'ETL_CAST']);
  await check(calling('huge'), ['1', 'ETL_FUNCTION']);
  await t.rejects(cells(calling('later'), records(['a']), { into }), { code: 'ETL_PIPELINE', message: /promise/ });
});

tap.test('a user’s function runs in the worker threads', async (t) => {
  const pipeline = file('w.yaml', `record: r\ntables: { t: { columns: { v: ${calling('thread')} } } }`, into);
  const inputs = [file('in.xml', records(Array(1500).fill('x'.repeat(1000))))];
  for (const [workers, expected] of [
    [0, '1000 main'],
    [2, '1000 worker'],
  ]) {
    const to = await emptyDatabase('duckdb');
    await load({ inputs, pipeline, to, workers });
    t.strictSame(await query(to, 'SELECT v, count(*) FROM t GROUP BY v'), [[expected, '1500']]);
  }
});
