import { readdirSync } from 'node:fs';
import { file } from '../support/harness.js';
import { CURRENT } from './build.js';
import { emptyTarget, narrowedTo, onEachTarget, tablesIn } from './support.js';

const LONG = 'averyLongElementName'.repeat(4);
/** The rules of naming that the samples do not reach. */
const NAMES = file(
  'names.xml',
  `<d xmlns:atom="urn:atom" xmlns:x="urn:x">
   <item id="1" order="2"><camelCase>a</camelCase><camel-case>b</camel-case><Größe>c</Größe><x:only>d</x:only>
     <link>e</link><atom:link>f</atom:link><price unit="EUR">1.50</price><${LONG}>g</${LONG}>
     <text>mixed <b>content</b></text><part><part><part>deep</part></part></part>
     <boxes><box><n>1</n><n>2</n></box><box><n>3</n></box></boxes><${LONG}s>1</${LONG}s><${LONG}s>2</${LONG}s></item>
   <item id="2"/><other id="3"/><other id="4"/>
   </d>`,
);
const HEADINGS = file('Sales 2024.csv', '1st,Unit Price (€),,Name,name,_id\n1,2.5,x,a,b,7\n2,3.5,y,c,d,8\n');
const HEADLESS = file('headless.csv', '1,a\n2,b\n');
const DIRTY = file('dirty.jsonl', '{"id":1}\n{"id":"two"}\n');
const WIDER = file('wider.jsonl', '{"id":3,"more":{"b":1,"a":[2]}}\n');

/** Timestamps with an offset were text. */
const CORRECTED = ['orders.placed'];

/** Runs the commands with each build into a target of its own, and compares what the release made. */
async function compare(t, old, target, commands, names) {
  const made = async (build) => {
    const to = await emptyTarget(target);
    for (const words of commands) await build.stdout([...words, '--to', to]);
    return tablesIn(to);
  };
  const expected = await made(old);
  for (const name of names) t.ok(expected[name]?.rows.length, `the release fills ${name}`);
  t.strictSame(narrowedTo(expected, await made(CURRENT), CORRECTED), narrowedTo(expected, expected, CORRECTED));
}

onEachTarget('the samples give the same tables, columns and rows', (t, old, _, target) => {
  const sample = (name) => old.path('samples', name);
  const data = readdirSync(old.path('samples')).filter((name) => /\.(xml|json|csv)$/.test(name));
  const commands = [
    data.map(sample),
    [sample('movies.xml'), '--pipeline', 'movies'],
    [sample('patents.xml'), '--pipeline', 'patents'],
  ];
  return compare(t, old, target, commands, ['movie__stars', 'orders__lines', 'parts', 'genres', 'patent_families']);
});

onEachTarget('generated names are the same', (t, old, _, target) => {
  const commands = [
    [NAMES, HEADINGS, HEADLESS, '--source-column'],
    [DIRTY, '--schema', 'id INT', '--on-error', 'permissive'],
    [WIDER, '--table', 'dirty', '--evolve', 'rescue'],
  ];
  return compare(t, old, target, commands, ['item__boxes__n', 'other', 'sales_2024', 'headless', 'dirty']);
});
