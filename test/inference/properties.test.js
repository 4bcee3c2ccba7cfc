import fc from 'fast-check';
import tap from 'tap';
import { load } from '../../dist/index.js';
import { emptyDatabase, file, FULL_ONLY, needs, skipFileWithout } from '../support/harness.js';
import { dump } from '../support/tables.js';

await skipFileWithout(FULL_ONLY);

const name = fc.constantFrom('a', 'b', 'x:b', 'c');
const kind = fc.constantFrom('int', 'decimal', 'text', 'blank');

const { element } = fc.letrec((tie) => ({
  element: fc.record({
    name,
    attribute: fc.option(kind),
    text: fc.option(kind),
    children: fc.oneof({ maxDepth: 3 }, fc.constant([]), fc.array(tie('element'), { maxLength: 3 })),
  }),
}));

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.option(kind),
    fc.array(tie('value'), { maxLength: 2 }),
    fc.dictionary(name, tie('value'), { maxKeys: 3 }),
  ),
}));

/** Each value contains a unique number, by which the test finds the value in the tables. */
function writers() {
  const numbers = [];
  const text = (type) => {
    if (type === 'blank' || type === null) return '';
    const number = 100_000 + numbers.length;
    numbers.push(number);
    return { int: `${number}`, decimal: `${number}.5`, text: `t${number}` }[type];
  };
  const xml = (node, tag = node.name) =>
    `<${tag}${node.attribute ? ` k="${text(node.attribute)}"` : ''}>${text(node.text)}${node.children.map((child) => xml(child)).join('')}</${tag}>`;
  const json = (node) => {
    if (Array.isArray(node)) return `[${node.map(json)}]`;
    if (typeof node === 'string') return node === 'int' || node === 'decimal' ? text(node) : `"${text(node)}"`;
    return node === null ? 'null' : `{${Object.entries(node).map(([key, inner]) => `"${key}":${json(inner)}`)}}`;
  };
  return {
    numbers,
    xml: (records) => `<d>${records.map((record) => xml(record, 'r')).join('')}</d>`,
    json: (records) => records.map((record) => `{"v":${json(record)}}\n`).join(''),
  };
}

for (const [format, record] of [
  ['xml', element],
  ['json', value],
]) {
  tap.test(
    `however ${format} records change from run to run, each value ends up in a cell`,
    needs('postgres'),
    async (t) => {
      const to = await emptyDatabase('postgres');
      let tables = 0;
      const runs = fc.array(fc.array(record, { minLength: 1, maxLength: 2 }), { minLength: 2, maxLength: 4 });
      const property = fc.asyncProperty(runs, fc.constantFrom('add', 'add', 'rescue'), async (deliveries, evolve) => {
        const write = writers();
        const table = `t${tables++}`;
        for (const records of deliveries) {
          const options = { to, table, evolve, format, reload: true, record: [format === 'xml' ? 'r' : '.'] };
          if ((await load({ inputs: [file('in', write[format](records))], ...options })).loaded !== records.length)
            return false;
        }
        const stored = JSON.stringify(Object.values(await dump(to, table)).map(({ rows }) => rows));
        return write.numbers.every((number) => stored.includes(number));
      });
      await t.resolves(
        fc.assert(property, {
          seed: Number(process.env.ETL_SEED ?? 7),
          numRuns: Number(process.env.ETL_RUNS ?? 8),
          endOnFailure: true,
        }),
      );
    },
  );
}
