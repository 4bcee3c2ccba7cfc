import { isDeepStrictEqual } from 'node:util';
import tap from 'tap';
import { everyCut, outcomes, read } from './support.js';

/**
 * Both tokenizers must give `expected` when the input is read whole, cut once at each byte, cut at every byte, and
 * resumed.
 */
function gives(name, xml, expected, options = {}) {
  tap.test(name, async (t) => {
    const whole = read(xml, options);
    t.strictSame(outcomes(whole), expected);
    const { length } = Buffer.from(xml);
    const cuts = everyCut(length, length < 1000 ? 1 : Math.ceil(length / 20));
    const whenShort = length < 1000 ? [{ fresh: true }, ...cuts.map((cut) => ({ cuts: [cut] }))] : [];
    const ways = [{ tokenizer: 'sax' }, { cuts }, ...whenShort];
    const differing = ways.find((way) => !isDeepStrictEqual(read(xml, { ...options, ...way }).events, whole.events));
    t.equal(differing, undefined, 'every way of reading agrees');
  });
}

const id = (value) => ({ '@id': value });
const bad = (raw) => `ETL_MALFORMED ${raw}`;
const CORRUPT = 'ETL_CORRUPT';

gives(
  'tags in comments and CDATA are not tags',
  '<d><!--<r id="9"/>--><![CDATA[<r id="8"/>]]><r id="1"><t><![CDATA[a</r>b]]></t></r></d>',
  [{ '@id': '1', t: 'a</r>b' }],
);
gives('a record may hold its own name', '<d><r id="1"><r id="x"/><v>a</v></r><r id="2"/></d>', [
  { '@id': '1', r: id('x'), v: 'a' },
  id('2'),
]);
gives('letters of several bytes', '<d><r id="1"/><r id="2">ñ€😀</r><r id="3"/></d>', [
  id('1'),
  { '@id': '2', '#text': 'ñ€😀' },
  id('3'),
]);
gives('any prefix, declared or not', '<d xmlns:a="urn:k"><a:r>1</a:r><b:r>2</b:r><r xmlns="urn:k">3</r></d>', [
  ...'123',
]);
gives('a selector with a prefix wants that prefix', '<d><a:r>1</a:r><b:r>2</b:r></d>', ['2'], { records: ['b:r'] });
gives('a path', '<d><h><r>0</r></h><g><r>1</r></g><g><r>2</r></g></d>', ['1', '2'], { records: ['g/r'] });
gives('a wildcard', '<d><r>1</r><s><r>2</r></s></d>', ['1', { r: '2' }], { records: ['r', '/d/*'] });
gives('text in pieces', '<r>ta<!--x-->b<?p q?><![CDATA[le]]>&#x21;&#33;&lt;</r>', ['table!!<']);
gives('line ends and white space', '<r a="1\r\n2\t3&#10;">x\r\ny\rz&#13;</r>', [
  { '@a': '1 2 3\n', '#text': 'x\ny\nz\r' },
]);
gives('empty and nil', '<r><s/><n xsi:nil="true"/></r>', [{ s: '', n: null }]);
gives('an attribute named __proto__', '<r __proto__="1"><?sax?></r>', [{ '@__proto__': '1' }]);

const long = 'x'.repeat(200_000);
gives('a long attribute and long comments', `<d><!--${long}--><r id="${long}"><!--${long}--></r></d>`, [id(long)]);
gives('a long stretch without records', `<d><r>1</r>${'<x>padding</x>'.repeat(20_000)}<r>2</r></d>`, ['1', '2']);

const declared = (encoding, text) => `\ufeff<?xml version="1.0" encoding="${encoding}"?>\n<d><r>${text}</r></d>\n`;
gives('two documents', declared('UTF-8', 1) + declared('utf8', 2) + declared('us-ascii', 3), [...'123']);
gives('two documents in two encodings', declared('UTF-8', 1) + declared('ISO-8859-1', 2), ['1', CORRUPT]);
gives('bytes that are not UTF-8', Buffer.from('<d><r>\xe9</r><r>ok</r></d>', 'latin1'), [
  'ETL_ENCODING <r>\ufffd</r>',
  'ok',
]);

for (const broken of [
  '<r>a\x0Bb</r>',
  '<r>x & y</r>',
  '<r>x < y</r>',
  '<r><v>1</r>',
  '<r>1</v></r>',
  '<r>&#0;</r>',
  '<r>&unknown;</r>',
  '<r a="1" a="2"/>',
  '<r a=1/>',
  '<r a="1><v/></r>',
  '<r a="<"/>',
  '<r><!-- open</r>',
  '<r><![CDATA[open</r>',
  '<r><v>no end</v>',
  '<v>no start</v></r>',
]) {
  const place = (before, after) => [`<d>${before}${broken}${after}</d>`];
  gives(`first: ${JSON.stringify(broken)}`, ...place('', '<r>2</r>'), [bad(broken), '2']);
  gives(`between: ${JSON.stringify(broken)}`, ...place('<r>1</r>', '<r>2</r>'), ['1', bad(broken), '2']);
  gives(`last: ${JSON.stringify(broken)}`, ...place('<r>1</r>', ''), ['1', bad(broken)]);
}
gives('a misspelt start tag', '<d><r>1</r><rr>x</r><r>2</r></d>', ['1', bad('<rr>x</r>'), '2']);
gives('an unclosed record ends at another kind', '<d><r>1<s>2</s><s>3</s></d>', [bad('<r>1'), '2', '3'], {
  records: ['r', 's'],
});

gives('truncated in a record', '<d><r id="1"/><r id="2', [id('1'), CORRUPT]);
gives('truncated between records', '<d><r id="1"/>', [id('1'), CORRUPT]);
gives('a broken header', '<d><h><x></h><r>1</r></d>', [CORRUPT]);
gives('a fault in another parent', '<d><g><r>1</r></g><g><<r>2</r></g></d>', ['1', CORRUPT]);
gives('text after the root', '<d><r>1</r></d>oops', ['1', CORRUPT]);
gives('nothing', ' \n', []);

const withSubset = (subset, records) => `<!DOCTYPE d [${subset}]><d>${records}</d>`;
gives(
  'entities of the subset, of a DTD and of HTML',
  withSubset('<!-- it\'s ]> --><!ENTITY u "kg"><!ENTITY b "<b>&u;</b>">', '<r a="&u;">&b;</r><r>&v;&eacute;</r>'),
  [{ '@a': 'kg', b: 'kg' }, 'dtdé'],
  { entities: { u: 'overruled', v: 'dtd' } },
);
gives(
  'expansion is limited per record',
  withSubset('<!ENTITY u "kg">', '<r>5 &u;</r>'.repeat(5000)),
  Array(5000).fill('5 kg'),
  {
    limits: { entityExpansion: 10 },
  },
);
gives('an external entity is not read', withSubset(`<!ENTITY e SYSTEM "${import.meta.url}">`, '<r>&e;</r><r>ok</r>'), [
  bad('<r>&e;</r>'),
  'ok',
]);
const laughs = everyCut(30).map((n) => `<!ENTITY e${n} "${`&e${n - 1};`.repeat(10)}">`);
gives(
  'a billion laughs are refused without being expanded',
  withSubset(`<!ENTITY e0 "ha">${laughs.join('')}`, `${'<r>&e30;</r><r a="&e30;"/>'.repeat(100)}<r>&e1;</r>`),
  [...Array(100).fill(['ETL_LIMIT <r>&e30;</r>', 'ETL_LIMIT <r a="&e30;"/>']).flat(), 'ha'.repeat(10)],
  { limits: { entityExpansion: 2 ** 50 } },
);
gives('an entity that holds itself', withSubset('<!ENTITY a "&b;&b;"><!ENTITY b "&a;">', '<r>&a;</r>'), [
  'ETL_LIMIT <r>&a;</r>',
]);
gives('nesting', '<d><r><a><b/></a></r><r><a/></r></d>', ['ETL_LIMIT <r><a><b/></a></r>', { a: '' }], {
  limits: { depth: 2 },
});
gives('nesting outside the records', '<a><a><a><r/></a></a></a>', [CORRUPT], { limits: { depth: 2 } });

const filler = 'y'.repeat(60);
for (const large of [
  `<r>${filler}</r>`,
  `<r a="${filler}>/>"/>`,
  `<r>${filler}<![CDATA[</r><r>]]><!--</r>--><?p </r>?></r>`,
  `<r>${filler}<d><d/></d></r>`,
  `<r>${filler} and no end tag`,
]) {
  const excerpt = `ETL_LIMIT ${large.slice(0, 40)}`;
  gives(`too large: ${large}`, `<d>${large}<s>1</s><r>2</r>${large}</d>`, [excerpt, '1', '2', excerpt], {
    records: ['r', 's'],
    limits: { recordBytes: 40 },
  });
}
gives('just at the size limit', '<d><r>123</r><r>1234</r></d>', ['123', 'ETL_LIMIT <r>1234'], {
  limits: { recordBytes: 10 },
});
gives(
  'unclosed, with more than the limit behind it',
  `<d><r>0${'<r>1</r>'.repeat(9)}</d>`,
  [bad('<r>0'), ...'111111111'],
  {
    limits: { recordBytes: 20 },
  },
);
gives('truncated in a record that is too large', `<d><r>${filler}`, ['ETL_LIMIT <r>yyyyyyy', CORRUPT], {
  limits: { recordBytes: 10 },
});

tap.test('a record that is too large is not held', async (t) => {
  for (const record of [
    `<r>${long}</r>`,
    `<r a="${long}"/>`,
    `<r><![CDATA[${long}]]></r>`,
    `<r><a b="${long}"/></r>`,
  ]) {
    const result = read(`<d>${record}<r>ok</r></d>`, { cuts: everyCut(200_000, 1000), limits: { recordBytes: 5000 } });
    t.strictSame(
      outcomes(result).map((text) => text.slice(0, 1010)),
      [`ETL_LIMIT ${record.slice(0, 1000)}`, 'ok'],
    );
    t.ok(result.mostHeld <= 5000);
  }
});

tap.test('a record sees its ancestors and the latest headers that paths ask for', async (t) => {
  const xml = '<f v="1"><h><date>5</date></h><x/><g id="a"><r/><v/></r></g><h><date>6</date></h><g id="b"><r/></g></f>';
  for (const way of [{}, { fresh: true }, { cuts: everyCut(xml.length) }]) {
    const { events } = read(xml, { contextNames: ['@id', 'f', 'h', 'date'], ...way });
    t.strictSame(
      events.map(({ document }) => document),
      ['5a', '5a', '6b'].map(([date, group]) => `<f v="1"><h><date>${date}</date></h><g id="${group}"><r/></g></f>`),
    );
  }
});
