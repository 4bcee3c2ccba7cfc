import { file } from '../support/harness.js';
import { countOf, rowsOf } from '../support/loading.js';
import { CURRENT } from './build.js';
import { emptyTarget, onEachTarget, tablesIn } from './support.js';

const FIRST = file(
  'first.xml',
  `<d>
   <r id="1"><a-b>dash</a-b><a_b>line</a_b><n>1</n><day>2024-01-31</day><tag>x</tag><p>1</p><p>2</p></r>
   <r id="2"><a-b>dash</a-b><a_b>line</a_b><n>2</n><day>2024-02-29</day><tag>y</tag><p>3</p></r>
   </d>`,
);
// Only the stored schema knows the key, which of two like names has which column, and that a single <p> is a child.
const LATER = file(
  'later.xml',
  `<d>
   <r id="2"><a_b>line 2</a_b><a-b>dash 2</a-b><n>2.5</n><tag>y</tag><tag>z</tag><p>4</p></r>
   <r id="3"><a_b>line 3</a_b><a-b>dash 3</a-b><day>2024-03-01T12:00:00</day><extra>new</extra></r>
   </d>`,
);

onEachTarget('a later file evolves an inferred schema as it would with the release', async (t, old, to, target) => {
  const reference = await emptyTarget(target);
  await old.stdout([FIRST, '--key', 'id', '--to', to, '--to', reference]);
  if (target !== 'parquet') t.equal(await countOf(to, "_etl_state WHERE name LIKE 'schema%'"), 1);
  t.strictSame(Object.keys(await tablesIn(to)), ['r', 'r__p']);

  await old.stdout([LATER, '--to', reference]);
  await CURRENT.stdout([LATER, '--to', to]);
  t.strictSame(await tablesIn(to), await tablesIn(reference));
  t.strictSame(await rowsOf(to, 'SELECT id, a_b, a_b_2, extra FROM r'), [
    '1|dash|line|NULL',
    '2|dash 2|line 2|NULL',
    '3|dash 3|line 3|new',
  ]);
  const children = (table) => rowsOf(to, `SELECT id, value FROM r JOIN ${table} ON _parent_id = r._id`);
  t.strictSame(await children('r__p'), ['1|1', '1|2', '2|4']);
  t.strictSame(await children('r__tag'), ['1|x', '2|y', '2|z']);
});

const invoice = (id, lines) =>
  `<Invoice><ID>${id}</ID><Day>1</Day>${'<Line><Item>Bolt</Item><At>2024-03-01T10:00:00+01:00</At></Line>'.repeat(lines)}</Invoice>`;

onEachTarget('the release’s tables keep their layout, and its files stay loaded', async (t, old, to, target) => {
  const reference = await emptyTarget(target);
  const first = [file('short.xml', invoice('a', 1)), file('long.xml', invoice('b', 12))];
  const later = [...first, file('longer.xml', invoice('c', 13)), file('shorter.xml', invoice('d', 1))];
  await old.stdout([...first, '--to', to, '--to', reference]);
  t.strictSame(Object.keys(await tablesIn(to)), ['invoice', 'line']);

  await old.stdout([...later, '--to', reference]);
  await CURRENT.stdout([...later, '--to', to]);
  t.strictSame(await tablesIn(to), await tablesIn(reference));
});
