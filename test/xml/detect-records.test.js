import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import tap from 'tap';
import { xmlBoundaryGuess } from '../../dist/formats/xml/boundary.js';
import { detectRecords } from '../../dist/formats/xml/detect-records.js';
import { CORPUS, NEEDS_CORPUS } from '../support/harness.js';

const detect = (xml, complete = true) => detectRecords(Buffer.from(xml), complete).join(' ');
const many = (name, count = 20) => `<${name} id="1"><a>1</a><b>2</b></${name}>`.repeat(count);
const CHANNEL = '<rss version="2.0"><channel><title>t</title><link>l</link><image><url>u</url></image>';

tap.test('whole inputs', async (t) => {
  for (const [expected, xml] of [
    ['item', `${CHANNEL}${many('item')}</channel></rss>`],
    ['item', `${CHANNEL}${many('item', 2)}</channel></rss>`],
    ['item', `${CHANNEL}${many('item', 1)}</channel></rss>`],
    ['entry', `<feed><title>t</title><link href="a"/><link href="b"/>${many('entry', 2)}</feed>`],
    ['p', `<s:Envelope><s:Header><id>1</id></s:Header><s:Body><reply>${many('n:p')}</reply></s:Body></s:Envelope>`],
    ['node way relation', `<osm><bounds x="1"/>${many('way', 2)}${many('node')}${many('relation', 1)}</osm>`],
    ['order customer', `<db><customers>${many('customer', 3)}</customers><orders>${many('order')}</orders></db>`],
    ['/d/list/p', `<d><head><p>about</p></head><list>${many('p')}</list></d>`],
    ['/n/n', `<n>${many('n')}</n>`],
    ['r', '<d><r>1</r><r>2</r></d>'],
    ['r', '<d><r id="1"/></d>'],
    ['r', '<d><r id="1"><r id="x"/><v>a</v></r><r id="2"/></d>'],
    ['r', '<d><r>a\x0Bb</r><r>x & y</r><r><v>1</r><r>ok</r></d>'],
    ['r', '<d><r><v>1</v><r><v>2</v></r><r><v>3</v></r></d>'],
    ['r', '<d><r id="1"/><r id="2'],
    ['r', '<r><a>00420</a><b>12e3</b></r>'],
    ['r', '<r><t>red <b>oak</b> ta<b>ble</b></t></r>'],
    ['book', '<book><title>t</title><tag>a</tag><tag>b</tag><tag>c</tag></book>'],
    ['movie', '<movies><movie><title>t</title><stars><star n="a"/><star n="b"/></stars></movie></movies>'],
    ['r', `<?xml version="1.0"?><d>${many('r', 2)}</d>`.repeat(3)],
    ['order', `<order><no>1</no>${many('line', 3)}</order>`.repeat(5)],
    ['/d/*', '<d></d>'],
    ['', '<?xml version="1.0"?>'],
  ]) {
    t.equal(detect(xml), expected, xml.slice(0, 70));
  }
});

tap.test('the head of a longer input leaves room for later kinds', async (t) => {
  t.equal(detect(`<osm><bounds x="1"/>${many('node')}<no`, false), 'node /osm/*');
  t.equal(detect(`<db><customers>${many('customer')}`, false), 'customer /db/*/*');
  t.equal(detect(`${CHANNEL}${many('item')}`, false), 'item');
  t.equal(detect(`<d>${many('r', 1)}`, false), 'r /d/*');
  t.equal(detect(many('r'), false), 'r');
});

tap.test('a chunk is cut after a record, also one whose name is not known', async (t) => {
  const whole = '<way><nd/></way><way><nd/><tag>1</tag></way>';
  const bytes = Buffer.from(`${whole}<way><nd/><tag>1</tag><n`);
  t.equal(xmlBoundaryGuess(['way'])(bytes), whole.length);
  t.equal(xmlBoundaryGuess(['node', '/osm/*'])(bytes), whole.length);
  t.equal(xmlBoundaryGuess(['node'])(bytes), 0);
});

tap.test('the corpus', NEEDS_CORPUS, async (t) => {
  const EXPECTED = [
    [/^docdb/, 'exchange-document'],
    [/^dblp/, 'incollection'],
    [/^osm/, 'node way relation'],
    [/Posts|null-empty|manual_schema/, 'row'],
    [/actors63/, 'actor'],
    [/mains243/, 'directorfilms'],
    [/casts124/, 'dirfilms'],
    [/unicode/, '書'],
    [/\/(books|date\.|time|unclosed)|as_string/, 'book'],
    [/\/ages/, 'person'],
    [/attributesStart/, 'note'],
    [/basket/, 'basket'],
    [/\/empty/, ''],
    [/feed/, 'entry'],
    [/fias/, 'House'],
    [/map-attribute/, 'PMSetup'],
    [/mixed_children/, 'root'],
    [/name-of-parent/, 'parent'],
    [/null-nested/, 'item'],
    [/null-numbers-2/, 'T'],
    [/processing/, 'foo'],
    [/struct_with/, 'Bar'],
    [/topics/, 'Topic'],
    [/whitespace/, 'Book'],
    [/^spark-xml/, 'ROW'],
  ];
  for (const name of readdirSync(CORPUS, { recursive: true }).filter((each) => /\.(xml|osm)$/.test(each))) {
    const [, expected] = EXPECTED.find(([pattern]) => pattern.test(name)) ?? [];
    if (expected !== undefined) t.equal(detect(readFileSync(join(CORPUS, name))), expected, name);
  }
});
