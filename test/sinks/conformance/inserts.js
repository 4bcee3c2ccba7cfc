import { countOf, ITEMS, loadInto, rejectedIn, rowsOf, times } from '../../support/loading.js';

/** For a MySQL server with local_infile off and a max_allowed_packet of 1 MB. */
export function insertCases(test) {
  test('it says that it uses INSERTs, splits them, and rejects a row over max_allowed_packet once', async (t, to) => {
    const records = [900_000, 3, 1_100_000, ...times(1000, () => 20_000)].map((length, id) => ({
      id,
      v: 'x'.repeat(length),
    }));
    const { notices } = await loadInto(to, ITEMS, records);
    t.match(notices, /local_infile off.*INSERTs/);
    t.same(await rowsOf(to, 'SELECT id, LENGTH(v) FROM items WHERE id < 3'), ['0|900000', '1|3']);
    t.equal(await countOf(to, 'items WHERE LENGTH(v) = 20000'), 1000);
    t.same(await rejectedIn(to), [2]);
    t.match(await rowsOf(to, 'SELECT reason FROM _etl_rejects'), [/max_allowed_packet/]);
  });
}
