// Generated maps, rows, pairs, markup and extended JSON, which change from one load to the next.
import fc from 'fast-check';
import tap from 'tap';
import { load } from '../../dist/index.js';
import { emptyDatabase, file, FULL_ONLY, skipFileWithout } from '../support/harness.js';
import { times } from '../support/loading.js';
import { dump } from '../support/tables.js';

await skipFileWithout(FULL_ONLY);

/** A template says which structure each place has. The records of one load follow one template. */
function templates(leaves, containers) {
  return fc.letrec((tie) => ({
    node: fc.oneof(
      { maxDepth: 3 },
      fc.record({ kind: fc.constantFrom(...leaves) }),
      ...containers.map((kind) =>
        fc.record({ kind: fc.constant(kind), parts: fc.array(tie('node'), { minLength: 1, maxLength: 2 }) }),
      ),
    ),
  })).node;
}

/** Each value and each key that is data has a unique number, by which the test finds it in the tables. */
function writers() {
  const numbers = [];
  const next = () => 100_000 + numbers.push(100_001 + numbers.length);
  const json = ({ kind, parts }) => {
    const row = () => [next(), ...parts.map(json)];
    const labels = () => ['total', ...parts.map((_, n) => `label${n}`)];
    return {
      number: next,
      text: () => `t${next()}`,
      none: () => null,
      long: () => ({ $numberLong: `${next()}` }),
      oid: () => ({ $oid: `f${next()}` }),
      object: () => Object.fromEntries(parts.map((part, n) => [['a', 'bc'][n], json(part)])),
      respelled: () => ({ BC: json(parts[0]) }),
      list: () => parts.map(json),
      map: () => Object.fromEntries(parts.map((part) => [next(), json(part)])),
      row: () => [`t${next()}`, ...row()],
      rows: () => times(2, row),
      header: () => [labels(), row()],
      columns: () => ({ columns: labels(), a: times(2, row) }),
    }[kind]();
  };
  const xml = ({ kind, parts }) =>
    ({
      number: next,
      text: () => `t${next()}`,
      none: () => '',
      prose: () => `a ${next()}<sup>${next()}</sup><br/>${next()}`,
      object: () => parts.map((part, n) => `<${'ab'[n]}>${xml(part)}</${'ab'[n]}>`).join(''),
      stray: () => `<a>${xml(parts[0])}</a>'`,
      pairs: () =>
        `<k>Size</k><n>${next()}</n>${parts.map((part, n) => `<k>${'ab'[n]}</k><v>${xml(part)}</v>`).join('')}`,
      map: () => [...parts, parts[0]].map((part) => `<k>u${next()}</k><v>${xml(part)}</v>`).join(''),
    })[kind]();
  return {
    numbers,
    json: (template) => times(3, () => `${JSON.stringify({ v: json(template) })}\n`).join(''),
    xml: (template) => `<d>${times(3, () => `<r><v>${xml(template)}</v></r>`).join('')}</d>`,
  };
}

for (const [format, template] of [
  [
    'json',
    templates(
      ['number', 'text', 'none', 'long', 'oid'],
      ['object', 'respelled', 'list', 'map', 'row', 'rows', 'header', 'columns'],
    ),
  ],
  ['xml', templates(['number', 'text', 'none', 'prose'], ['object', 'stray', 'pairs', 'map'])],
]) {
  tap.test(`whatever shapes ${format} has from run to run, each value ends up in a cell`, async (t) => {
    const runs = fc.array(template, { minLength: 1, maxLength: 3 });
    const property = fc.asyncProperty(runs, fc.constantFrom('add', 'add', 'rescue'), async (deliveries, evolve) => {
      const to = await emptyDatabase('duckdb');
      const write = writers();
      for (const delivery of deliveries) {
        const options = { to, table: 't', evolve, format, reload: true, record: [format === 'xml' ? 'r' : '.'] };
        const { loaded } = await load({ inputs: [file('in', write[format](delivery))], workers: 0, ...options });
        if (loaded !== 3) return false;
      }
      // A key that is not taken for data is in the name of a column or a table.
      const stored = JSON.stringify(await dump(to));
      return write.numbers.every((number) => stored.includes(number));
    });
    await t.resolves(
      fc.assert(property, {
        seed: Number(process.env.ETL_SEED ?? 7),
        numRuns: Number(process.env.ETL_RUNS ?? 25),
        endOnFailure: true,
      }),
    );
  });
}
