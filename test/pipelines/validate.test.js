import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import tap from 'tap';
import { parse } from 'yaml';
import { toJSONSchema } from 'zod';
import { OPTION_LIST } from '../../dist/config/options.js';
import { readPipeline } from '../../dist/config/pipeline/pipeline-file.js';
import { pipelineSchema } from '../../dist/config/pipeline/pipeline-schema.js';
import { command, file, folder, ROOT } from '../support/harness.js';
import { cells, run } from './rows.js';

/** The first of `lines` is line 6. */
const withColumns = (...lines) =>
  `record: r\ntables:\n  t:\n    columns:\n      id:\n      ${lines.join('\n      ')}\n`;
const withTable = (line) => `${withColumns('a:')}    ${line}\n`;

tap.test('an error is reported with its line, and what to do', async (t) => {
  const into = folder();
  file('m.mjs', 'export const tidy = (text) => text;', into);
  for (const [yaml, line, pattern] of [
    [`${withColumns('a:')}batchsize: 5`, 7, /"batchsize" is not a known key.*Did you mean "batchSize"/],
    [`${withColumns('a:')}workers: many`, 7, /workers: a number is needed here, not "many"/],
    [`${withColumns('a:')}batchSize: 0`, 7, /batchSize: it must be 1 or more/],
    ['record: r\ntable:\n  t: {}', 2, /Did you mean "tables"/],
    ['record: r\ntables:\n  t:\n    key: id', 3, /tables.t.columns: this key is missing/],
    ['record: r\ntables: {}', 2, /there is no table/],
    ['record: r\ntables: &loop [*loop]', 2, /a mapping is needed here, not a list/],
    ['# nothing\n', 1, /is empty/],
    [withColumns('a:', '  tpye: integer'), 7, /Did you mean "type"/],
    [withColumns('a: { type: integr }'), 6, /Did you mean "integer"/],
    [withColumns('a: { type: varchar }'), 6, /Choose from: text, integer/],
    [withColumns('a: @id'), 6, /not valid YAML.*quotes/],
    [withColumns('a: *nowhere'), 6, /not valid YAML.*nowhere/],
    [withColumns('id:'), 6, /not valid YAML.*unique/],
    [withColumns('ID:'), 6, /stands twice/],
    [withColumns('a: b/'), 6, /the path "b\/" cannot be read/],
    ...['b[0]', 'b[-1]', 'b[last()]', 'b[n>3]', "b[@k!='x']"].map((path) => [withColumns(`a: ${path}`), 6, /the path/]),
    [withColumns('a: { path: b, value: c }'), 6, /exclude each other/],
    [withColumns('a: { merge: summ }'), 6, /Did you mean "sum"/],
    [withColumns('a: { merge: sum, type: date }'), 6, /sum needs a number/],
    [withColumns('a: { merge: max, list: true }'), 6, /max does not apply to a list/],
    [withColumns('a: { merge: count }'), 3, /merges rows, but has no key/],
    [`${withColumns('a: { list: true }')}    key: a`, 6, /a is in the key/],
    [`${withColumns('a:')}identity: id`, 7, /no table merges/],
    [withColumns('a: { type: integer, length: 3 }'), 6, /length does not apply/],
    [withColumns('a: { type: decimal, precision: 1, scale: 2 }'), 6, /no larger than the precision/],
    [withColumns('a: { type: date, format: YYYY-MM-DD }'), 6, /unknown field YYYY.*yyyy/],
    [withColumns('a: { type: timestamp, format: yyyy-MM-dd hh:mm }'), 6, /12-hour.*HH/],
    [withColumns('a: { type: date, format: yyyy-mm-dd }'), 6, /mm.*MM/],
    [withColumns('a: { type: timestamp, zone: Mars/Olympus }'), 6, /time zone/],
    [withColumns('a:', '  clean:', '    - trim', '    - colapse'), 9, /Did you mean "collapse"/],
    [withColumns('a:', '  clean:', '    - trim', '    - extract: (x'), 9, /regular expression/],
    [withColumns('a: { clean: { extract: (x), group: 2 } }'), 6, /no group 2/],
    [withColumns('a: { clean: [default] }'), 6, /default: a text is needed/],
    [withColumns('a: { clean: { nullIf: [NULL] } }'), 6, /a text is needed.*quotes/],
    [withColumns('a: { clean: { trim: true, with: x } }'), 6, /does not belong/],
    [withColumns(`a: { clean: { function: './m.mjs#tidi' } }`), 6, /Did you mean "tidy"/],
    [withColumns(`a: { clean: { function: './gone.mjs#f' } }`), 6, /cannot be loaded/],
    [withColumns('a: { references: u.id }'), 6, /no table "u"/],
    [withColumns('a: { references: t.id }'), 6, /circle/],
    [withColumns('a: ${UNSET}'), 6, /UNSET is not set.*default/],
    [withColumns('a: ${constructor}'), 6, /constructor is not set/],
    [withTable('key: idd'), 7, /Did you mean "id"/],
    [withTable('where: { path: a }'), 7, /tests nothing/],
    [withTable('replace: true'), 7, /belong to no record/],
  ]) {
    const source = file('p.yaml', yaml, into);
    const error = await readPipeline(source, {}).catch((thrown) => thrown);
    const found = { code: error.code, position: error.position, text: `${error.reason} ${error.hint}` };
    t.match(found, { code: 'ETL_PIPELINE', position: { source, line }, text: pattern }, String(pattern));
  }
});

tap.test('variables fill values, and cannot change the structure', async (t) => {
  const environment = { A: 'x: [1, "#', EMPTY: '', N: '2' };
  for (const [written, expected] of Object.entries({
    '${A}': environment.A,
    'a${N}b${N}': 'a2b2',
    '${UNSET:-d}': 'd',
    '${EMPTY:-d}': 'd',
    '${EMPTY}': '',
    '$${A}': '${A}',
    $A: '$A',
  })) {
    t.strictSame(await cells(`{ value: '${written}' }`, '<r/>', { environment }), [expected], written);
  }
  const { settings } = await readPipeline(file('p.yaml', `${withColumns('a:')}workers: \${N}`), environment);
  t.equal(settings.workers, 2);
});

tap.test('a file reads the same however an editor saved it', async (t) => {
  const yaml = withColumns(
    'a:',
    '  value: |',
    '    café',
    '    €',
    'b: &b { value: x }',
    'c: { <<: *b, clean: upper }',
  );
  const utf16 = Buffer.from(`\ufeff${yaml}`, 'utf16le');
  for (const [name, saved] of Object.entries({
    plain: yaml,
    BOM: `\ufeff${yaml}`,
    CRLF: yaml.replaceAll('\n', '\r\n'),
    CR: yaml.replaceAll('\n', '\r'),
    'UTF-16LE': utf16,
    'UTF-16BE': Buffer.from(utf16).swap16(),
    'UTF-16 without a mark': utf16.subarray(2),
    'windows-1252': Buffer.from(yaml.replace('€', '\x80'), 'latin1'),
  })) {
    t.strictSame((await run(saved, '<r/>')).tables.t, [[null, 'café\n€\n', 'x', 'X']], name);
  }
});

tap.test('the command', async (t) => {
  const wrong = file('p.yaml', withColumns('a: { tpye: date }'));
  const [good, bad, missing] = await Promise.all(['movies', wrong, 'movis'].map((name) => command(['validate', name])));
  t.match(good, { status: 0, stdout: /^movies is valid.*movies, stars/ });
  t.match(bad, { status: 2, stderr: `${wrong} line 6: tables.t.columns.a.tpye: ` });
  t.match(bad.stderr, 'Did you mean "type"? [ETL_PIPELINE]');
  t.match(missing, { status: 2, stderr: 'Did you mean "movies"?' });
});

tap.test('the bundled pipelines and the manual’s are valid, and the manual has every key', async (t) => {
  const manual = readFileSync(join(ROOT, 'docs/pipelines.md'), 'utf8');
  const examples = Array.from(manual.matchAll(/```yaml\n([^`]*?^tables:[^`]*)```/gm), ([, yaml]) =>
    file('p.yaml', yaml),
  );
  t.ok(examples.length > 0);
  const bundled = readdirSync(join(ROOT, 'pipelines')).filter((name) => /^(?!retail\.).*\.yaml$/.test(name));
  for (const each of [...examples, ...bundled.map((name) => join(ROOT, 'pipelines', name))]) {
    await t.resolves(readPipeline(each, {}));
  }
  const keys = new Set();
  JSON.stringify(toJSONSchema(pipelineSchema), (name, value) => {
    if (name === 'properties') for (const key of Object.keys(value)) keys.add(key);
    return value;
  });
  t.ok(keys.has('nullIf'));
  // The reference, which is generated, lists the options.
  for (const { name } of OPTION_LIST.filter(({ keyIn }) => keyIn === 'pipelines')) keys.delete(name);
  t.strictSame(
    [...keys].filter((key) => !new RegExp(`\`${key}[\`:]`).test(manual)),
    [],
  );
});

tap.test('the JSON Schema takes what we take, and tells an editor of errors', async (t) => {
  const accepts = new Ajv({ allowUnionTypes: true }).compile(
    JSON.parse(readFileSync(join(ROOT, 'pipeline.schema.json'), 'utf8')),
  );
  const bundled = ['movies', 'patents', 'stanford-movies', 'stanford-casts'].map((name) => `pipelines/${name}.yaml`);
  const texts = [...bundled, 'docs/pipelines.md', 'docs/merging.md'].map((path) =>
    readFileSync(join(ROOT, path), 'utf8'),
  );
  for (const text of texts)
    t.ok(accepts(parse(/```yaml([^`]*)/.exec(text)?.[1] ?? text, { merge: true })), accepts.errors);
  for (const column of ['a: { tpye: text }', 'a: { type: integr }', 'a: { clean: trimm }', 'a: { length: long }']) {
    t.notOk(accepts(parse(withColumns(column))), column);
  }
});
