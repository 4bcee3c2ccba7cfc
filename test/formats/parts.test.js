// The readers that hand out a document in parts must not depend on where the chunks are cut.
import tap from 'tap';
import { DEFAULT_LIMITS } from '../../dist/core/limits.js';
import { createReader } from '../../dist/formats/index.js';
import { asJson } from '../../dist/mapping/node-text.js';

const [RECORD, MALFORMED, DONE] = [0, 1, 3];
const PIECES = ['record', 'record start', 'record part', 'document start', 'document part'];

/** Reads the text in chunks of `size` bytes. After each piece, a new reader goes on from the context alone. */
function read(text, format, size) {
  const bytes = Buffer.from(text);
  const pieces = [];
  let offset = 0;
  let context = '';
  for (let end = Math.min(size, bytes.length); ;) {
    const { reader, tree } = createReader(format, DEFAULT_LIMITS);
    reader.begin(bytes.subarray(offset, end), context, end === bytes.length);
    const step = reader.next();
    if (step === RECORD || step === MALFORMED) {
      const value = step === RECORD ? asJson(tree, reader.root) : reader.problem.code;
      pieces.push(`${PIECES[tree.origin.piece]} ${value}`);
    } else if (step !== DONE) return [...pieces, reader.problem.code];
    else if (end === bytes.length) return pieces;
    else end = Math.min(end + size, bytes.length);
    offset += reader.position;
    context = reader.context();
  }
}

const envelope = { document: 'd', root: 'd', stored: true, splitAbove: 4500 };
const XML = { name: 'xml', records: ['r'], contextNames: [], tokenizer: 'scanner', envelope };
const JSON_ARRAY = { name: 'json', records: ['s/r'], layout: 'array', tokenizer: 'scanner', envelope };

function check(t, text, format, expected) {
  for (const size of [Infinity, 1, 7, 50].filter((each) => each * 500 > text.length)) {
    t.strictSame(read(text, format, size), expected, `in chunks of ${size}`);
  }
}

tap.test('XML', async (t) => {
  const text = `<?xml version="1.0"?><!DOCTYPE d [<!ENTITY e "é">]><d v="1"><h><i>&e;</i></h> loose <![CDATA[<]]><!-- c -->
    <s k="a"><r>1</r><bad>&</bad><r>2</r></s><t/></d>\n<d><r>3</r></d>`;
  const expected = [
    'document start {"@v":"1"}',
    'document part {"h":{"i":"é"}}',
    'document part " loose <\\n    "',
    'document part {"s":{"@k":"a"}}',
    'record "1"',
    'document part ETL_MALFORMED',
    'record "2"',
    'document part {"t":""}',
    'document start ""',
    'record "3"',
  ];
  check(t, text, XML, expected);
  check(t, text, { ...XML, tokenizer: 'sax' }, expected);
});

tap.test('JSON', async (t) => {
  check(
    t,
    '{"v": 1, "h": {"i": [2]}, "s": {"k": "a\\n", "r": [3, {"x": 4}], "bad": tru, "n": null}, "t": 5.0}',
    JSON_ARRAY,
    [
      'document start {}',
      'document part {"v":1}',
      'document part {"h":{"i":[2]}}',
      'document part {"s":{}}',
      'document part {"s":{"k":"a\\n"}}',
      'record 3',
      'record {"x":4}',
      'document part ETL_MALFORMED',
      'document part {"s":{"n":null}}',
      'document part {"t":5.0}',
    ],
  );
});

tap.test('a large record', async (t) => {
  const numbers = Array.from({ length: 1500 }, (_, n) => n % 10);
  check(t, `<d><r k="1">${'<c/>'.repeat(1500)}</r><r/></d>`, XML, [
    'document start ""',
    'record start {"@k":"1"}',
    ...numbers.map(() => 'record part {"c":""}'),
    'record ""',
  ]);
  check(t, `{"s":{"r":[{"k":1,"c":[${numbers}],"d":[${numbers}]},{}]}}`, JSON_ARRAY, [
    'document start {}',
    'document part {"s":{}}',
    'record start {}',
    'record part {"k":1}',
    `record part {"c":[${numbers}]}`,
    `record part {"d":[${numbers}]}`,
    'record {}',
  ]);
});
