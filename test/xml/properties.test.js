import { deepStrictEqual, ok } from 'node:assert';
import fc from 'fast-check';
import tap from 'tap';
import { detectRecords } from '../../dist/formats/xml/detect-records.js';
import { read } from './support.js';

const RUNS = { seed: Number(process.env.ETL_SEED ?? 1), numRuns: Number(process.env.ETL_RUNS ?? 600) };

const joined = (part, maxLength) => fc.array(part, { maxLength }).map((parts) => parts.join(''));
const WORDS = [
  'a',
  ' ',
  '\n',
  '\r\n',
  '\r',
  '\t',
  'é',
  '😀',
  '>',
  ']',
  '-',
  '&amp;',
  '&lt;',
  '&#xA;',
  '&#233;',
  '&u;',
  '&nbsp;',
];
const text = joined(
  fc.constantFrom(...WORDS, '"', "'", '&m;', '<!--<r>-->', '<![CDATA[</r>&\r\n]]>', '<![CDATA[]]>', '<?p <r>?>'),
  3,
);
const attributes = fc
  .uniqueArray(
    fc.tuple(
      fc.constantFrom('id', 'k', 'xsi:nil', 'ключ'),
      fc.oneof(joined(fc.constantFrom(...WORDS), 3), fc.constant('true')),
      fc.constantFrom('"', "'"),
    ),
    {
      selector: ([name]) => name,
      maxLength: 2,
    },
  )
  .map((pairs) => pairs.map(([name, value, quote]) => ` ${name}=${quote}${value}${quote}`).join(''));

function element(names, depth) {
  const inner = ['a', 'ab', 'abcde', 'n:a', '名', 'r', 'd', 'g'];
  const content = depth === 0 ? text : joined(fc.oneof(text, element(inner, depth - 1)), 3);
  return fc
    .tuple(fc.constantFrom(...names), attributes, content, fc.constantFrom('', ' '))
    .map(([name, given, body, space]) => `<${name}${given}${space}${body ? `>${body}</${name}${space}>` : '/>'}`);
}

const group = fc.array(
  fc.tuple(element(['r', 'r', 'n:r', 's'], 2), fc.constantFrom('', '\n', '<!--c-->', '<h>1</h>')),
  { maxLength: 4 },
);
const wellFormed = fc.array(group, { minLength: 1, maxLength: 2 }).map((groups) => {
  const body = groups.map((records, index) => `<g id="${index}">${records.flat().join('')}</g>`).join('');
  const doctype = '<!DOCTYPE d [<!ENTITY u "kg"><!ENTITY m "<a>&u;</a>">]>';
  return {
    bytes: Buffer.from(`<?xml version="1.0"?>${doctype}<d>${body}</d>`),
    records: groups.flat().map(([record]) => record),
  };
});

const SPLINTERS = [
  '',
  ...'<>/&;"\'=!?-] \0:1',
  '<r>',
  '</r>',
  '<r',
  '</g>',
  '<!--',
  '-->',
  '<![CDATA[',
  ']]>',
  '<?',
  '\xff',
  '\xc3',
];
const edit = fc.tuple(fc.nat(), fc.nat(6), fc.constantFrom(...SPLINTERS));
const mutated = fc.tuple(wellFormed, fc.array(edit, { minLength: 1, maxLength: 3 })).map(([{ bytes }, edits]) =>
  edits.reduce((xml, [place, removed, splinter]) => {
    const at = xml.length - 1 - (place % xml.length);
    return Buffer.concat([xml.subarray(0, at), Buffer.from(splinter, 'latin1'), xml.subarray(at + removed)]);
  }, bytes),
);

const options = fc.record({
  records: fc.constantFrom(['r', 's'], ['r'], ['r', '/d/g/*']),
  contextNames: fc.constantFrom([], ['@id', 'h']),
  limits: fc.constantFrom({}, {}, { recordBytes: 50 }, { depth: 2, entityExpansion: 8 }),
});
const cuts = fc.array(fc.nat(), { minLength: 1, maxLength: 12 });

function checkAllWaysAgree(bytes, given, places) {
  const { events } = read(bytes, given);
  const ways = [{ tokenizer: 'sax' }, { cuts: places.map((place) => place % (bytes.length + 1)) }, { fresh: true }];
  for (const way of ways) deepStrictEqual(read(bytes, { ...given, ...way }).events, events);
  return events;
}

tap.test('well-formed XML gives each of its records, however it is read', async (t) => {
  const property = fc.property(wellFormed, cuts, ({ bytes, records }, places) => {
    const events = checkAllWaysAgree(bytes, { records: ['r', 's'] }, places);
    deepStrictEqual(
      events.map(({ code, raw }) => code ?? raw),
      records,
    );
  });
  await t.resolves(async () => fc.assert(property, { ...RUNS, includeErrorInReport: true }));
});

tap.test('mutated XML gives the same records and rejects however it is read, in order', async (t) => {
  const property = fc.property(mutated, options, cuts, (bytes, given, places) => {
    const events = checkAllWaysAgree(bytes, given, places);
    ok(events.every(({ at, raw }, index) => raw !== '' && at >= (events[index - 1]?.at ?? -1) + 1));
    ok(Array.isArray(detectRecords(bytes, places.length > 6)));
  });
  await t.resolves(async () => fc.assert(property, { ...RUNS, includeErrorInReport: true }));
});
