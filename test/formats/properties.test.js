// Seeded properties of the JSON, CSV and text readers. FORMAT_RUNS and FORMAT_SEED set the number of runs and the seed.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { EtlError } from '../../dist/core/errors.js';
import { DEFAULT_LIMITS } from '../../dist/core/limits.js';
import { detectFormat } from '../../dist/formats/detect.js';
import { boundaryGuess, createReader, openReader } from '../../dist/formats/index.js';
import { read, readChunks, ReadStep } from '../support/records.js';

const SEARCH = { seed: Number(process.env.FORMAT_SEED ?? 1), numRuns: Number(process.env.FORMAT_RUNS ?? 300) };
const holds = (name, inputs, check) =>
  t.test(name, (t) => t.resolves(fc.assert(fc.asyncProperty(...inputs, check), SEARCH)));

const PIECES = [...'ab1 ,;:"\'\\\n\r\t{}[]é€😀', '\r\n', '::'];
const text = fc.string({ unit: fc.constantFrom(...PIECES), maxLength: 6 });

const json = fc
  .record({
    items: fc.array(
      fc.dictionary(text, fc.jsonValue({ maxDepth: 2, stringUnit: fc.constantFrom(...PIECES) }), { maxKeys: 3 }),
      { minLength: 2, maxLength: 4 },
    ),
    indent: fc.constantFrom(0, 2),
    shape: fc.constantFrom('lines', 'values', 'array', 'wrapped'),
    ascii: fc.boolean(),
  })
  .map(({ items, indent, shape, ascii }) => {
    const write = (value) => JSON.stringify(value, null, indent);
    const expected = items.map((item) => JSON.stringify(item));
    const written = {
      lines: expected.join(indent ? '\r\n' : '\n'),
      values: items.map(write).join(indent ? '\n' : ''),
      array: write(items),
      wrapped: write({ before: items[0], deep: { all: items }, after: 1 }),
    }[shape];
    const escape = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
    const input = ascii ? written.replace(/[\x80-\uffff]/g, escape) : written;
    return { input, expected, hints: { format: 'json', record: shape === 'wrapped' ? ['deep/all'] : [] } };
  });

const csv = fc
  .record({
    rows: fc.array(fc.tuple(text, fc.option(text), fc.option(text)), { minLength: 1, maxLength: 5 }),
    separator: fc.constantFrom(',', '\t', '::', '€'),
    escape: fc.constantFrom('"', '\\'),
    lineEnd: fc.constantFrom('\n', '\r\n', '\r'),
    trim: fc.boolean(),
    title: fc.boolean(),
  })
  .map(({ rows, lineEnd, title, ...dialect }) => {
    const quoted = (cell) => `"${cell.replace(dialect.escape === '"' ? /"/g : /["\\]/g, `${dialect.escape}$&`)}"`;
    const write = (cell) => {
      if (cell === null) return '';
      return /^[ab1é][ab1é"\\']*$/.test(cell) ? cell : quoted(cell);
    };
    const lines = [['x', 'y', 'z'], ...rows].map((row) => row.map(write).join(dialect.separator));
    return {
      input: [...(title ? ['\ufeffA "title'] : []), ...lines].join(lineEnd),
      expected: rows.map((row) => JSON.stringify(row)),
      hints: { ...dialect, quote: '"', header: true, skipLines: Number(title) },
    };
  });

const plain = fc.array(text).map((lines) => ({ input: lines.join('\n'), hints: { format: 'text' } }));
const edits = fc.array(
  fc.tuple(fc.nat(), fc.nat(3), fc.constantFrom('', ...PIECES, '\0', '\\u', '//', '```', '\ufeff')),
  {
    maxLength: 4,
  },
);

function mutated(input, changes) {
  return changes.reduce((bytes, [place, removed, added]) => {
    const at = place % (bytes.length + 1);
    return Buffer.concat([bytes.subarray(0, at), Buffer.from(added), bytes.subarray(at + removed)]);
  }, Buffer.from(input));
}

for (const [name, document] of Object.entries({ JSON: json, CSV: csv })) {
  holds(
    `${name}: what was written is read, and each record also by itself`,
    [document],
    async ({ input, hints, expected }) => {
      const { seen, events, format } = read(input, hints);
      assert.deepEqual(seen, expected);
      const stored = createReader(JSON.parse(JSON.stringify(format)), DEFAULT_LIMITS);
      for (const { raw, context, value } of events) {
        for (const alone of [raw, `${raw}\n`]) {
          assert.equal(readChunks(stored, Buffer.from(alone), [], context).events[0].value, value);
        }
      }
    },
  );

  holds(`${name}: the scanner and the reference agree`, [document, edits], async ({ input, hints }, changes) => {
    const { format } = detectFormat(Buffer.from(input), true, { ...hints, tokenizer: 'reference' });
    const bytes = mutated(input, changes);
    // csv-parse trims every kind of white space, and the scanner only spaces.
    fc.pre(!hints.trim || !/[\t\ufeff]/.test(bytes.toString()));
    const reference = readChunks(await openReader(format, DEFAULT_LIMITS), bytes);
    assert.deepEqual(readChunks(createReader(format, DEFAULT_LIMITS), bytes), reference);
  });
}

holds(
  'JSON: a line is a record exactly if JSON.parse takes it',
  [json, edits],
  async ({ expected: [line] }, changes) => {
    const input = mutated(line, changes)
      .toString()
      .replace(/[\r\n\ufeff]|^[\s,]+|[\s,]+$/g, '');
    const { events, values } = read(`${input}\n`, { format: 'json', jsonLayout: 'lines' });
    let parsed;
    try {
      parsed = [JSON.parse(input)];
    } catch {
      assert.ok(events.length !== 1 || values.length === 0 || events[0].raw !== input);
      return;
    }
    if (events[0].problem?.code !== 'ETL_ENCODING') assert.deepEqual(values, parsed);
  },
);

for (const [name, document] of Object.entries({ JSON: json, CSV: csv, text: plain })) {
  const sizes = fc.constantFrom(DEFAULT_LIMITS.recordBytes, 12, 40);
  holds(
    `${name}: no cut changes what damaged input gives`,
    [document, edits, sizes],
    async ({ input, hints }, changes, recordBytes) => {
      const { format } = detectFormat(Buffer.from(input), true, hints);
      const bytes = mutated(input, changes);
      const reader = createReader(format, { ...DEFAULT_LIMITS, recordBytes, depth: 3 });
      const everywhere = [...bytes.keys(), bytes.length];
      const whole = readChunks(reader, bytes);
      assert.deepEqual(readChunks(reader, bytes, everywhere), whole);
      assert.deepEqual(
        readChunks(
          reader,
          bytes,
          everywhere.filter((at) => at % 7 === 3),
        ),
        whole,
      );
    },
  );

  holds(
    `${name}: detection takes damaged input, or says what is wrong`,
    [document, edits],
    async ({ input }, changes) => {
      try {
        const { failure } = read(mutated(input, changes));
        assert.doesNotMatch(failure?.reason ?? '', /header cannot be read/);
      } catch (error) {
        if (!(error instanceof EtlError)) throw error;
      }
    },
  );
}

t.test('at a guessed boundary, the reader has no bytes left and always the same context', async (t) => {
  const items = Array.from({ length: 400 }, (_, id) => ({ id, note: `a "b",\n},{${id}`, parts: [{ id }, { id: 0 }] }));
  const inputs = [
    items.map((item) => JSON.stringify(item)).join('\n'),
    JSON.stringify({ data: items }),
    JSON.stringify(items, null, 2),
    JSON.stringify(items.map(Object.values)),
    `id,note,size\n${items.map(({ id }) => `${id},"a ""b"",\n${id},c\n",5" nail\r\n`).join('')}`,
  ];
  for (const input of inputs) {
    const bytes = Buffer.from(input);
    const { format } = detectFormat(bytes, true, {});
    const { reader } = createReader(format, DEFAULT_LIMITS);
    const contexts = new Set();
    const leftovers = new Set();
    for (let size = bytes.length - 400; size < bytes.length - 200; size++) {
      const cut = boundaryGuess(format)(bytes.subarray(0, size));
      reader.begin(bytes.subarray(0, cut), '', false);
      while (reader.next() === ReadStep.Record);
      leftovers.add(size - cut > 300 ? 'too early' : cut - reader.position);
      contexts.add(reader.context());
    }
    t.strictSame([[...leftovers], contexts.size], [[0], 1], input.slice(0, 12));
  }
});
