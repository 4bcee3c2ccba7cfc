// XML of other shapes than the movies, inferred, each beside an lxml script that knows its layout.
import assert from 'node:assert/strict';
import { dataFile, etl, lxml, measure } from './measure.js';
import { scramble, several, words } from './random.js';

const stamp = (n) => new Date(1.42e12 + n * 61_007).toISOString().slice(0, -1);

/** As in a Stack Exchange dump: only attributes, many of them sparse, and a body of escaped HTML. */
function post(n) {
  const roll = (salt, sides) => scramble(n * 16 + salt) % sides;
  const link = () => ` &lt;a href=&quot;https://example.org/${n}&quot; rel=&quot;nofollow&quot;&gt;here&lt;/a&gt;`;
  const paragraph = (k) =>
    `&lt;p&gt;${words(n + k, 12 + roll(k, 30))}, it's ${words(n - k, 8)}${roll(k + 1, 5) === 0 ? link() : ''}.&lt;/p&gt;&#xA;&#xA;`;
  const question = roll(7, 5) < 2;
  const attributes = {
    Id: n + 1,
    PostTypeId: question ? 1 : 2,
    ParentId: question ? undefined : 1 + roll(8, n + 1),
    CreationDate: stamp(n),
    Score: roll(9, 40) - 3,
    ViewCount: question ? roll(10, 9000) : undefined,
    Body: several(1 + roll(11, 6), paragraph),
    OwnerUserId: roll(12, 50_000),
    LastEditDate: roll(13, 3) === 0 ? stamp(n + 9) : undefined,
    LastActivityDate: stamp(n + 20),
    Title: question ? `Is “${words(n, 7)}” right?` : undefined,
    Tags: question ? several(3, (k) => `&lt;${words(n + k, 1)}&gt;`) : undefined,
    CommentCount: roll(14, 9),
  };
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined);
  return `  <row ${given.map(([name, value]) => `${name}="${value}"`).join(' ')} />\n`;
}

const LETTERS = { uuml: 252, ouml: 246, eacute: 233, ccedil: 231, aacute: 225, szlig: 223 };

/** As in dblp: Latin-1, entities from a DTD, repeated authors, and markup inside titles. */
function article(n) {
  const roll = (salt, sides) => scramble(n * 16 + salt) % sides;
  const letter = (k) => (roll(k, 5) === 0 ? `&${Object.keys(LETTERS)[roll(k + 1, 6)]};` : 'e');
  const markup = ['<i>k</i>-means', 'H<sub>2</sub>O', 'n<sup>2</sup>'][roll(8, 20)] ?? 'systems';
  return `<article mdate="${stamp(n * 9).slice(0, 10)}" key="journals/j${n % 900}/A${n}">
${several(1 + roll(9, 5), (k) => `<author>Author${roll(k, 9000)} N${letter(k)}m${roll(k + 2, 700)}</author>\n`)}<title>${words(n, 5)} ${markup} ${words(n + 1, 4)}.</title>
<pages>${roll(10, 400)}-${400 + roll(11, 99)}</pages>
<year>${1970 + roll(12, 55)}</year>
<journal>Journal of ${words(n % 900, 2)}</journal>
<ee>https://example.org/10.1000/${n}</ee>
<url>db/journals/j${n % 900}/v${n % 40}.html#A${n}</url>
</article>`;
}

function* documentOf(opening, count, record, closing) {
  yield opening;
  for (let n = 0; n < count; n++) yield record(n);
  yield closing;
}

export function postsFile(count) {
  const opening = '\ufeff<?xml version="1.0" encoding="utf-8"?>\n<posts>\n';
  return dataFile(`posts-${count}.xml`, () => documentOf(opening, count, post, '</posts>\n'));
}

export async function articlesFile(count) {
  await dataFile('articles.dtd', () =>
    Object.entries(LETTERS).map(([name, code]) => `<!ENTITY ${name} "&#${code};">\n`),
  );
  const opening =
    '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE articles SYSTEM "articles.dtd">\n<articles>\n';
  return dataFile(`articles-${count}.xml`, () => documentOf(opening, count, article, '\n</articles>\n'));
}

export function shapeCases({ count }) {
  const shapes = [
    ['long attributes', 'posts', count, postsFile],
    ['entities and mixed content', 'articles', 2 * count, articlesFile],
  ];
  return shapes.map(([name, shape, records, fileOf]) => ({
    name: `XML with ${name} to null, inferred`,
    beside: 'peer-shapes.py',
    timesAsFast: 3,
    other: async () => lxml('peer-shapes.py', shape, await fileOf(records)),
    async ours() {
      const result = await measure(etl(await fileOf(records), '--to', 'null'));
      assert.deepEqual([result.summary.read, result.summary.loaded], [records, records]);
      return result;
    },
  }));
}
