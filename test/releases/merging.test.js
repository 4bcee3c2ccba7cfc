import { readFileSync } from 'node:fs';
import { file } from '../support/harness.js';
import { countOf, inputOf, listsOf, pipelineOf, rowsOf } from '../support/loading.js';
import { CURRENT } from './build.js';
import { onEachTarget } from './support.js';

onEachTarget('an amended delivery of patents merges into the stored families', async (t, old, to) => {
  const sample = old.path('samples/patents.xml');
  const families = () =>
    listsOf(to, 'patent_families', ['family_id', 'document_id', 'invention_title'], ['document_id', 'invention_title']);
  await old.stdout([sample, '--pipeline', 'patents', '--to', to]);
  t.strictSame(await families(), [
    ['15', ['GB0054829A', 'DE54829A1'], ['Spade with a folding handle']],
    ['16', ['FR77104B1'], []],
  ]);

  const amended = readFileSync(sample, 'utf8').replace('a folding handle', 'a hinge').replace('"FR"', '"BE"');
  await CURRENT.stdout([file('amended.xml', amended), '--pipeline', 'patents', '--to', to]);
  t.strictSame(await families(), [
    ['15', ['GB0054829A', 'DE54829A1'], ['Spade with a folding handle', 'Spade with a hinge']],
    ['16', ['FR77104B1', 'BE77104B1'], []],
  ]);
  t.equal(await countOf(to, 'patent_documents'), 4);
});

// The patents pipeline has no count, sum or `last`, so it stores no identities.
const columns = { customer: { type: 'bigint' }, orders: { merge: 'count' }, spent: { path: 'amount', merge: 'sum' } };
const SALES = pipelineOf(
  { customers: { key: 'customer', columns: { ...columns, note: { merge: 'last' } } } },
  { identity: 'id' },
);

onEachTarget('stored identities keep repeats out of a group, and take amended records back', async (t, old, to) => {
  const load = (build, ...sales) => {
    const input = inputOf(sales.map(([id, customer, amount, note]) => ({ id, customer, amount, note })));
    return build.stdout([input, '--pipeline', SALES, '--to', to]);
  };
  const groups = () => rowsOf(to, 'SELECT customer, orders, CAST(spent AS DECIMAL(9, 2)), note FROM customers');
  await load(old, ['a', 1, 10, 'first'], ['b', 1, 2.5, 'second'], ['c', 2, 4, 'c'], ['d', 2, 8, 'd']);
  t.equal(await countOf(to, 'customers__identities'), 4);
  t.strictSame(await groups(), ['1|2|12.50|second', '2|2|12.00|d']);

  // Sale a is a repeat, and would bring its note back if its stored digest did not match. Sale c moves, and d changes.
  await load(CURRENT, ['a', 1, 10, 'first'], ['c', 3, 4, 'c'], ['d', 2, 9, 'amended']);
  t.strictSame(await groups(), ['1|2|12.50|second', '2|1|9.00|amended', '3|1|4.00|c']);
});
