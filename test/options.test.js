import { join } from 'node:path';
import { Readable } from 'node:stream';
import tap from 'tap';
import { parse, stringify } from 'yaml';
import { checkOptions } from '../dist/api/check-options.js';
import { toLoadOptions } from '../dist/cli/options/load-flags.js';
import { createProgram } from '../dist/cli/program.js';
import { OPTION_LIST } from '../dist/config/options.js';
import { readPipeline } from '../dist/config/pipeline/pipeline-file.js';
import { defaultSettings, mergeSettings } from '../dist/config/settings.js';
import { load, replay } from '../dist/index.js';
import { readRules } from '../dist/watch/rules.js';
import { command, file, folder } from './support/harness.js';

const TABLES = { t: { key: 'id', columns: { id: { type: 'integer' }, v: 'v' } } };
const pipelineFile = (keys, into) => file('p.yaml', stringify({ ...keys, tables: TABLES }), into);
const rulesFile = (keys, into) => file('rules.yaml', stringify({ rules: [{ match: '*', ...keys }] }), into);
const xmlOf = (...records) => `<d>${records.map(([id, v]) => `<r><id>${id}</id><v>${v}</v></r>`).join('')}</d>`;

/** Values that every way of setting the option must take, and values that every way must refuse. */
function samplesOf({ type, flag }) {
  const { min, choices } = type;
  const belowMin = min === undefined ? [] : [min - 1];
  return {
    boolean: { good: [!flag.startsWith('--no-')], bad: [] },
    integer: { good: [min, min + 7], bad: [...belowMin, 1.5, 'many'] },
    size: { good: [min, 70_000], bad: [...belowMin, 1.5, 'big'] },
    number: { good: [min ?? -1, 0.5], bad: [...belowMin, 'many'] },
    errorLimit: { good: [0, 10, '2.5%'], bad: [-1, 1.5, 'few', '%'] },
    choice: { good: choices, bad: ['other'] },
    name: { good: ['name'], bad: [] },
    string: { good: ['name'], bad: [] },
    location: { good: [join(folder(), 'a.dtd')], bad: [] },
    literal: { good: ['007', ''], bad: [] },
    names: { good: [['name']], bad: [] },
    targets: { good: [['null']], bad: [] },
  }[type.kind];
}

function parseFlags(words) {
  const [loadCommand] = createProgram().commands;
  loadCommand.configureOutput({ writeErr() {} }).parseOptions(words);
  return toLoadOptions(loadCommand.opts());
}

/** Each way of setting the option, as a function from a value to the value that the load gets. */
function waysToSet({ name, parent, flag, type, keyIn }) {
  const nested = (value) => (parent ? { [parent]: { [name]: value } } : { [name]: value });
  const valueIn = (options) => (parent ? options[parent] : options)[name];
  const [long] = flag.split(' ');
  const ways = {
    flag: async (value) => valueIn(parseFlags([type.kind === 'boolean' ? long : `${long}=${value}`])),
    async library(value) {
      checkOptions(nested(value));
      return valueIn(mergeSettings({}, nested(value)));
    },
  };
  if (keyIn) ways.rule = async (value) => valueIn((await readRules(rulesFile(nested(value)), {}))[0].route);
  if (keyIn === 'pipelines') {
    ways.key = async (value) => valueIn(mergeSettings((await readPipeline(pipelineFile(nested(value)))).settings, {}));
  }
  return ways;
}

tap.test('the flag, the key and the library agree on the values of each option', async (t) => {
  const errorCodes = {
    flag: 'commander.invalidArgument',
    library: 'ETL_USAGE',
    rule: 'ETL_PIPELINE',
    key: 'ETL_PIPELINE',
  };
  for (const option of OPTION_LIST) {
    const { good, bad } = samplesOf(option);
    for (const [way, set] of Object.entries(waysToSet(option))) {
      const label = `${option.name}, as ${way}`;
      t.strictSame(await Promise.all(good.map(set)), good, `${label}, takes good values`);
      for (const value of bad) await t.rejects(set(value), { code: errorCodes[way] }, `${label}, refuses ${value}`);
    }
  }
});

tap.test('a flag that is not given leaves the value to the pipeline', async (t) => {
  const given = parseFlags([]);
  t.strictSame(
    OPTION_LIST.filter(({ name, parent, keyIn }) => keyIn && (parent ?? name) in given),
    [],
  );
});

tap.test('each limit comes from the flag, else the rule, else the pipeline, else the default', async (t) => {
  const { settings } = await readPipeline(pipelineFile({ limits: { recordBytes: '2kB', depth: '1_000' } }));
  const { entityExpansion } = defaultSettings().limits;
  t.strictSame(mergeSettings(settings, {}).limits, { recordBytes: 2048, depth: 1000, entityExpansion });
  const flags = parseFlags(['--max-depth', '9']);
  t.strictSame(mergeSettings(settings, flags).limits, { recordBytes: 2048, depth: 9, entityExpansion });
  const [{ route }] = await readRules(rulesFile({ limits: { entityExpansion: 5 } }), flags);
  t.strictSame(mergeSettings(settings, route).limits, { recordBytes: 2048, depth: 9, entityExpansion: 5 });
});

tap.test('a bad limit in a pipeline is explained', async (t) => {
  for (const [keys, reason] of [
    [{ limits: { recordBytes: 'big' } }, /^limits.recordBytes: it must be a size such as .*, not "big"/],
    [{ limits: { dept: 3 } }, /"dept" is not a known key/],
    [{ maxErrors: 'few' }, /^maxErrors: it must be a number of records, or a share such as 5%/],
    [{ maxErrors: 1.5 }, /^maxErrors: it must be a number of records, or a share such as 5%/],
  ]) {
    await t.rejects(readPipeline(pipelineFile(keys)), { reason });
  }
});

tap.test('a load obeys the limits and the DTD of its pipeline', async (t) => {
  const into = folder();
  file('entities/e.dtd', '<!ENTITY who "me">', into);
  const keys = { record: 'r', to: 'null', dtd: 'entities/e.dtd', limits: { recordBytes: 100 } };
  const inputs = file('in.xml', xmlOf([1, '&who;'], [2, 'x'.repeat(200)]));
  const codes = [];
  const summary = await load({ inputs, pipeline: pipelineFile(keys, into), onReject: ({ code }) => codes.push(code) });
  t.strictSame([summary.loaded, codes], [1, ['ETL_LIMIT']]);
  const strict = pipelineFile({ ...keys, maxErrors: 0 }, into);
  await t.rejects(load({ inputs, pipeline: strict }), { code: 'ETL_TOO_MANY_ERRORS' });

  const dtdOfRule = async (dtd) => (await readRules(rulesFile({ dtd }, into), {}))[0].route.dtd;
  t.equal(await dtdOfRule('entities/e.dtd'), join(into, 'entities/e.dtd'));
  t.equal(await dtdOfRule('s3://bucket/e.dtd'), 's3://bucket/e.dtd');
});

tap.test('the maxErrors of a pipeline does not stop a replay', async (t) => {
  const to = join(folder(), 'x.duckdb');
  const pipeline = pipelineFile({ record: 'r', maxErrors: '50%' });
  await load({ inputs: file('in.xml', xmlOf([1, 'a'], [2, 'b'], ['x', 'c'])), pipeline, to });
  t.match(await replay({ to }), { rejected: 1 });
  t.match(await command(['rejects', 'replay', '--to', to]), { status: 3 });
});

tap.test('the sizes of the filter and the cache do not change the rows', async (t) => {
  const xml = xmlOf([1, 'a'], [2, 'b'], [1, 'a'], [2, 'c']);
  const pipeline = pipelineFile({ record: 'r' });
  for (const size of ['-1', '0', '0.5']) {
    const words = ['--pipeline', pipeline, '--to', '-', '--bloom-mb', size, '--cache-mb', size];
    const { stdout } = await command(words, { input: xml });
    t.strictSame(stdout.trim().split('\n').sort(), ['{"id":1,"v":"a"}', '{"id":2,"v":"c"}'], size);
  }
});

tap.test('the library does not insist on the type of a switch or a name', async (t) => {
  const inputs = Readable.from([Buffer.from('a,b\n1,2\n')]);
  t.match(await load({ inputs, to: 'null', reload: 1, encoding: null }), { loaded: 1 });
});

tap.test('inspect --yaml keeps the flags that a pipeline can hold', async (t) => {
  const words = ['inspect', '--yaml', '--separator', 'tab', '--header', '--max-depth', '9', '--max-tables', '3'];
  const { tables, ...keys } = parse((await command(words, { input: 'a\tb\n1\t2\n' })).stdout);
  t.ok(tables);
  t.strictSame(keys, { separator: '\t', header: true, limits: { depth: 9 } });
});
