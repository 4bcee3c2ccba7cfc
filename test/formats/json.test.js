import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { detectFormat } from '../../dist/formats/detect.js';
import { CORPUS, NEEDS_CORPUS } from '../support/harness.js';
import { read } from '../support/records.js';

const BAD = 'ETL_MALFORMED';
const ONE = { a: 1, b: [{ c: '}' }] };
const TWO = { a: 2 };
const one = JSON.stringify(ONE);
const two = JSON.stringify(TWO);
const pretty = (value) => JSON.stringify(value, null, 2);

t.test('every layout gives the same records', async (t) => {
  const wrapper = { meta: { page: 1 }, data: { 'a/b': [ONE, TWO] }, next: null };
  const inputs = [
    [`${one}\n${two}\n`, 'JSON Lines'],
    [`\ufeff${one},\r\n\r\n\ufeff${two}`, 'JSON Lines'],
    [`\x1e${one}\n\x1e${two}\n`, 'JSON Lines'],
    [`${one}${two}`, 'JSON with one value after another'],
    [`${pretty(ONE)}\n${pretty(TWO)}`, 'JSON with one value after another'],
    [`[${one},${two}]`, 'JSON with the records in an array'],
    [`[${one}]\n[${two}]\n`, 'JSON with the records in an array'],
    [pretty([ONE, TWO]), 'JSON with the records in an array'],
    [`// saved today\n\`\`\`json\n{"items":[${one},${two}]}\n\`\`\`\n`, 'JSON with the records in "items"'],
    [pretty(wrapper), 'JSON with the records in "data/a~1b"'],
    [`{"items":[\n${one},\n${two}\n]}\n`, 'JSON with the records in "items"'],
  ];
  for (const [input, description] of inputs) {
    const result = read(input);
    t.strictSame([result.seen, result.description, result.failure], [[one, two], description, undefined], input);
  }
  t.strictSame(read(pretty(wrapper)).unmapped, { meta: 1, next: 1 });
});

t.test('which values are the records', async (t) => {
  const order = '{"id":7,"lines":[{"n":1},{"n":2}]}';
  for (const input of [order, '{"name":"x","tags":["a"]}', '{"users":[{"n":1}],"teams":[{"n":2}]}', '{}']) {
    t.strictSame(read(input).seen, [input], 'a single object');
  }
  t.strictSame(read('[1,"a",null,[2]]').seen, ['1', '"a"', 'null', '[2]']);
  t.strictSame(read('[1,2]\n[3,4]\n').seen, ['[1,2]', '[3,4]']);
  for (const empty of ['[]', '{"count":0,"items":[]}']) t.strictSame(read(empty).seen, []);
  t.strictSame(read(`${order}\n${order}`, { record: ['lines'] }).values.length, 4);
  t.strictSame(read('{"items":[{"n":1}]}', { record: ['.'] }).seen, ['{"items":[{"n":1}]}']);
  for (const selector of ['rows', 'pages/rows', '$.pages[*].rows[*]']) {
    t.strictSame(read('{"pages":[{"rows":[1]},{"rows":[2]}]}', { record: [selector] }).values, [1, 2], selector);
  }
  t.throws(() => read(order, { record: ['line'] }), { code: 'ETL_NO_RECORDS', hint: /"lines"/ });
  const head = Buffer.from(`{"id":1,"tags":["a"],"d":{"list":[${`${two},`.repeat(9)}{"a`);
  t.strictSame(detectFormat(head, false, {}).format.records, ['d/list'], 'from the head of a large input');
});

t.test('values are kept as written', async (t) => {
  const exact = '{"n":9007199254740993,"n":-1.10E+400,"s":"1","t":true,"e":{},"":[]}';
  t.strictSame(read(`[${exact}]`).seen, [exact]);
  t.strictSame(read('[{"\\u00e9\\n":"\\ud83d\\ude00\\u20ac\\u0000\\/"}]').values, [{ 'é\n': '😀€\0/' }]);
  t.strictSame(read('["\\ud83d",{"\\ude00":1},2]').seen, ['ETL_ENCODING "\\ud83d"', 'ETL_ENCODING {"\\ude00":1}', '2']);
  t.match(read(Buffer.from('["\xe9",2]', 'latin1')).seen, [/^ETL_ENCODING/, '2']);
});

t.test('only the bad record is rejected', async (t) => {
  const balanced = ['{"a":}', '{"a":NaN}', '{"a":01}', '{"a":1,}', "{'a':1}", '{"a":"\\x"}', '{"a":"\t"}', 'oops'];
  const unbalanced = ['{"a":1', '{"a":"b}', '{"a":[', '{"a":'];
  const check = (input, expected) => {
    const { seen, failure } = read(input);
    t.strictSame([seen, failure], [expected, undefined], input);
  };
  for (const bad of [...balanced, ...unbalanced, '{"a":1}}', '404 not found', '"a": 1,']) {
    check(`${one}\n${bad}\n${two}\n`, [one, `${BAD} ${bad}`, two]);
    check(`${bad}\n${one}\n${two}\n`, [`${BAD} ${bad}`, one, two]);
    check(`${one}\n${bad}\n`, [one, `${BAD} ${bad}`]);
  }
  for (const bad of balanced) check(`[${one},${bad},${two},${bad}]`, [one, `${BAD} ${bad}`, two, `${BAD} ${bad}`]);
  for (const bad of [...balanced, ...unbalanced]) {
    check(`[\n  ${one},\n  ${bad},\n  ${two}\n]`, [one, `${BAD} ${bad}`, two]);
    check(`{"items": [\n  ${one},\n  ${bad},\n  ${two}\n]}`, [one, `${BAD} ${bad}`, two]);
  }
  const broken = pretty(ONE).replace('"c"', '"c');
  check(`${broken}\n${pretty(TWO)}\n${broken}\n`, [`${BAD} ${broken}`, two, `${BAD} ${broken}`]);
  t.match(read(`[${one},{"a":"b},${two}]`), { seen: [one], failure: { reason: /next one begins cannot be told/ } });
});

t.test('a truncated input is corrupt wherever it ends', async (t) => {
  const whole = '{"m":{"x":"y"},"items":[{"a":true,"b":"\\u00e9"},-12.5],"z":1}';
  for (let end = 1; end < whole.length; end++) {
    const { failure, seen } = read(whole.slice(0, end), { format: 'json', record: ['items'] });
    t.match(failure, { code: 'ETL_CORRUPT', reason: /the input ends/ }, whole.slice(0, end));
    t.strictSame(seen, ['{"a":true,"b":"é"}', '-12.5'].slice(0, seen.length));
  }
  t.match(read(`${one}\n{"a":`), { seen: [one], failure: { code: 'ETL_CORRUPT' } });
});

t.test('limits', async (t) => {
  const large = `{"a":"${'}'.repeat(99)}"}`;
  const deep = `{"a":${'['.repeat(9999)}${']'.repeat(9999)}}`;
  for (const wrap of [(bad) => `${two}\n${bad}\n${two}`, (bad) => `[${two},${bad},${two}]`]) {
    t.strictSame(read(wrap(large), {}, { recordBytes: 10 }).seen, [two, 'ETL_LIMIT {"a":"}}}}', two]);
    t.strictSame(read(wrap(deep)).seen, [two, `ETL_LIMIT ${deep}`, two]);
  }
  t.equal(read(`[[${'0,'.repeat(600_000)}0]]`).values[0].length, 600_001, 'a record with very many values');
});

t.test("Spark's JSON files", NEEDS_CORPUS, async (t) => {
  const spark = (name, encoding) => read(readFileSync(join(CORPUS, 'spark-csv-json', name), encoding)).values;
  const surnames = (name) => spark(name, 'utf16le').map(({ lastName }) => lastName);
  t.equal(spark('with-array-fields.json').length, 3);
  t.equal(spark('with-map-fields.json').length, 5);
  t.strictSame(surnames('utf16WithBOM.json'), ['Baird', 'Rood']);
  t.strictSame(surnames('utf16LE.json'), ['Baird']);
});
