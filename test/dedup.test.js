import assert from 'node:assert';
import fc from 'fast-check';
import tap from 'tap';
import { BloomFilter } from '../dist/dedup/bloom-filter.js';
import { RecentRows } from '../dist/dedup/recent-rows.js';
import { load } from '../dist/index.js';
import { query } from './support/clients.js';
import { file, onEachDatabase } from './support/harness.js';

const holds = (t, property) => t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 300 }));
const hash = fc.oneof(fc.integer(), fc.constantFrom(0, 1, -1, 2 ** 31 - 1, -(2 ** 31)));

function swap(cache, key, text) {
  const bytes = new TextEncoder().encode(`#${text}#`);
  return cache.swap(key, new DataView(bytes.buffer), 1, bytes.length - 1);
}

tap.test('a cache larger than an array can be is cut to size', async (t) => {
  const cache = new RecentRows(1e11);
  const row = new DataView(new ArrayBuffer(8));
  t.same([cache.swap(1, row, 0, 4), cache.swap(1, row, 0, 4)], [false, true]);
});

tap.test('the Bloom filter never calls a key new twice, at any size', async (t) => {
  const keys = fc.array(fc.tuple(hash, hash), { size: 'large' });
  const property = fc.property(fc.nat(2000), keys, (bytes, pairs) => {
    const filter = new BloomFilter(bytes);
    for (const pair of pairs) filter.add(...pair);
    return pairs.every((pair) => !filter.add(...pair));
  });
  holds(t, property);
});

tap.test('the Bloom filter calls nearly all new keys new, at two bytes a key', async (t) => {
  const filter = new BloomFilter(40_000);
  const hashes = fc.sample(fc.noBias(fc.integer()), { seed: 1, numRuns: 40_000 });
  let fresh = 0;
  for (let at = 0; at < hashes.length; at += 2) fresh += filter.add(hashes[at], hashes[at + 1]);
  t.ok(fresh > 19_900, `${fresh} of 20,000`);
});

tap.test('a hit in RecentRows is always the last version of its key', async (t) => {
  const steps = fc.array(fc.tuple(fc.nat(7), fc.constantFrom('', 'a', 'b', 'abcd', 'abce', 'x'.repeat(70))), {
    minLength: 200,
    maxLength: 400,
  });
  // The counter of written words starts near its limits, so that the wrap-around and the sweep of the slots happen
  // during the test.
  const counter = fc.constantFrom(undefined, 2 ** 29 - 64, 2 ** 31 - 64, -64);
  let hits = 0;
  const hashes = fc.array(hash, { minLength: 1, maxLength: 8 });
  const property = fc.property(fc.nat(1500), hashes, steps, counter, (bytes, few, versions, written) => {
    const cache = new RecentRows(bytes);
    // `advance` leaves the slots as they would be in a cache that had really written this much.
    while (written !== undefined && cache.written !== written)
      cache.advance(Math.min(2 ** 28, (written - cache.written) >>> 0));
    const model = new Map();
    for (const [key, version] of versions) {
      const hit = swap(cache, few[key % few.length], `${key}\t${version}`);
      if (hit) assert.equal(model.get(key), version);
      hits += hit;
      model.set(key, version);
    }
  });
  holds(t, property);
  t.ok(hits > 1000, `${hits} hits`);
});

tap.test('RecentRows keeps a row that is in use, and lets an idle one go', async (t) => {
  const cache = new RecentRows(4096);
  swap(cache, 1, 'busy');
  swap(cache, 2 ** 30, 'idle');
  let kept = 0;
  for (let row = 2; row < 2002; row++) {
    swap(cache, Math.imul(row, 0x9e3779b1), `row ${row}`);
    kept += swap(cache, 1, 'busy');
  }
  t.ok(kept > 1980, `${kept} of 2,000`);
  t.notOk(swap(cache, 2 ** 30, 'idle'));
});

onEachDatabase('a full filter and a tiny cache cost no row', async (t, to) => {
  const versions = fc.sample(fc.noBias(fc.tuple(fc.nat(300), fc.nat(1))), { seed: 1, numRuns: 2000 });
  const xml = versions.map(([key, version], n) => `<r><k>${n % 2 ? '0' : ''}${key}</k><v>${version}</v></r>`);
  const inputs = [file('in.xml', `<d>${xml.join('')}</d>`)];
  for (const [keep, megabytes] of [
    ['last', 0.0002],
    ['first', 0.0002],
    ['last', 1],
  ]) {
    const table = `${keep}${Math.floor(megabytes)}`;
    const yaml = `record: r\ntables: { ${table}: { key: k, keep: ${keep}, columns: { k: { type: integer }, v: v } } }`;
    const sizes = { bloomMb: megabytes, cacheMb: megabytes, batchSize: 700 };
    const summary = await load({ inputs, pipeline: file('p.yaml', yaml), to, ...sizes });
    const model = new Map(keep === 'last' ? versions : versions.toReversed());
    t.strictSame(
      await query(to, `SELECT k, v FROM ${table} ORDER BY k`),
      [...model].sort(([a], [b]) => a - b).map((row) => row.map(String)),
    );
    t.equal(summary.loaded + summary.duplicates, 2000);
    t.equal(summary.duplicates > 500, megabytes === 1, 'a cache with room drops the repeats');
  }
});
