import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import tap from 'tap';
import { VariableResolver } from '../../dist/jobs/file/variable-resolver.js';
import { parseHocon } from '../../dist/jobs/file/hocon.js';
import { runJob, validateJob } from '../../dist/jobs/job.js';
import { file } from '../support/harness.js';
import { input, job, newPath, output, parquetRows, sql } from './support.js';

function plain(value) {
  if (value instanceof Map) return Object.fromEntries([...value].map(([key, each]) => [key, plain(each)]));
  return Array.isArray(value) ? value.map(plain) : value;
}
const hocon = async (text, defined = {}, environment = {}) =>
  plain(new VariableResolver(await parseHocon(text, 'x'), { defined, environment }).resolve([]));

tap.test('HOCON', async (t) => {
  const cases = [
    ['{"a": [1, true, null, "x\\ty"], }', { a: ['1', 'true', null, 'x\ty'] }],
    [
      'a.b = 007 // c\n# d\na { c : two  words }\n"a.b" = /x/y.csv',
      { a: { b: '007', c: 'two  words' }, 'a.b': '/x/y.csv' },
    ],
    ['a = [\n{ b = 1 }\n{ b = 2 },\n]', { a: [{ b: '1' }, { b: '2' }] }],
    ['a = """x "y" \\n\n${z}""""', { a: 'x "y" \\n\n${z}"' }],
    ['a = "d="${b}"/"${c.d}\nb = 1\nc.d = ${b}2\nb = 3', { a: 'd=3/32', b: '3', c: { d: '32' } }],
    ['a = 1\na = ${?none}\nb = ${?none}\nc = [${?none}]\nd = x${?none}', { a: '1', c: [], d: 'x' }],
    ['a = [1]\na += 2\na = ${a} [3]\nb { c += 1, c += 2 }', { a: ['1', '2', '3'], b: { c: ['1', '2'] } }],
    [
      'a { x = 1, y = ${a.x} }\nb = ${a} { x = 2 }\nc = ${b.y}',
      { a: { x: '1', y: '1' }, b: { x: '2', y: '1' }, c: '1' },
    ],
    ['a { x = 1 }\na = null\na { y = 2 }', { a: { y: '2' } }],
  ];
  for (const [text, value] of cases) t.strictSame(await hocon(text), value, text);
  const variables = 'a = file\nb = file\nx = [${a}, ${b}, ${c}]';
  t.strictSame((await hocon(variables, { a: '"], y = [' }, { a: 'env', b: 'env', c: 'env' })).x, [
    '"], y = [',
    'file',
    'env',
  ]);

  await t.rejects(hocon('a = ${b}\nb = ${a}'), { message: /variable a is not set/ });
  const doubling = Array.from({ length: 9 }, (_, n) => `a${n + 1} = [${`\${a${n}},`.repeat(9)}]`);
  await t.rejects(hocon(`a0 = x\n${doubling.join('\n')}`), { message: /without end/ });
  await t.rejects(hocon('\na = [\n{ b = 1 }'), { message: /line 2: .*has no \]/ });
  await t.rejects(hocon('a = "C:\\data"'), { message: /backslash/ });
  await t.rejects(hocon('a = ${b|eval}'), { message: /variable b\|eval is not set/ });
});

tap.test('only local files are included', async (t) => {
  const shared = file('shared.conf', 'q = "select 1"');
  const including = (what) =>
    validateJob(file('job.conf', `include ${what}\netl.operators = [{ name = sql, query = \${q} }]`, dirname(shared)));
  for (const what of ['"shared"', 'required(file("shared.conf"))']) t.strictSame(await including(what), ['sql']);
  for (const what of ['url("http://127.0.0.1:1/a")', '"http://127.0.0.1:1/a"', 'classpath("a")']) {
    await t.rejects(including(what), { message: /only local files/ });
  }
  await t.rejects(including('required("missing")'), { message: /no such file/ });
  await t.rejects(including('"job.conf"'), { message: /without end/ });
});

tap.test('YAML has the same structure', async (t) => {
  const out = newPath();
  const yaml = `\ufeffcsv: &csv { name: input, format: csv, options: { header: true } }
etl:
  operators:
    - { <<: *csv, path: '\${in}' }
    - name: select
      select: ['n * \${factor:-3} as n', "'$\${x}' as text"]
    - name: output
      path: \${out}
      partitions: 1`;
  process.env.factor = '';
  await runJob(file('job.yml', yaml.replaceAll('\n', '\r\n')), { variables: { in: file('in.csv', 'n\n2\n'), out } });
  t.strictSame(await parquetRows(out), [{ n: 6, text: '${x}' }]);
  const replaced = file('job.yml', yaml.replace('*csv,', '*csv, options: { sep: ; },').replace('n * ', '_c1 * '));
  const other = newPath();
  await runJob(replaced, { variables: { in: file('in.csv', 'a;4\n'), out: other } });
  t.strictSame(await parquetRows(other), [{ n: 12, text: '${x}' }], 'a key replaces the inherited one whole');
  await t.rejects(validateJob(file('job.yml', yaml)), { message: /line 4: operator 1: the variable in is not set/ });
});

tap.test('an error in a job file is reported with its position, before any work', async (t) => {
  const cases = [
    ['{ name = dedup }', /stack underflow: it needs 1 table, but the stack holds 0/],
    ['{ name = slect }', /"slect" is an unknown operator/, /"select"/],
    ['{ name = load-alias, alias-name = a }', /"a" is an unknown alias/],
    ['{ name = sql, query = ${missing} }', /the variable missing is not set/, /-Dmissing=/],
    ['{ name = sql }', /query: it is missing/],
    ['{ name = sql, query = "select max(id as m" }', /a \( is not closed/],
    ['{ name = sql, query = "select from where" }', /syntax error/],
    ['{ name = sql, query = "delete from t" }', /not supported/],
    ['{ name = output, path = x, mode = replace }', /mode: "replace" is not known/],
    ['{ name = union, numberOfInput = 3 }', /not one of its keys/, /number-of-input/],
    [input('orc', 'x'), /"orc" is not supported/],
    [input('hive', 'x'), /"hive" is not supported/],
    [input('csv', 'x', { header: 'yes' }), /header cannot be "yes"/],
    [input('csv', 'x', { dateFormat: 'qq' }), /unknown field qq/],
    [input('csv', 'x', {}, 'a integr'), /"integr" is no type/],
    [input('csv', 'x', {}, 'a decimal(9.5)'), /a number is missing before "9.5"/],
    [input('csv', 'x', {}, "`a``b` int not null comment 'x, y', `A``B` date"), /names "A`B" twice/],
    [input('jdbc', 't', { url: 'jdbc:oracle:thin:me/secret@host' }), /oracle databases are not supported\.$/],
  ];
  for (const [operator, message, hint = /|/] of cases) {
    const path = newPath();
    const error = await job([sql('select 1'), output(path), operator]).catch((thrown) => thrown);
    t.match(error, { kind: 'config', message: new RegExp(`job.conf line 4: operator 3\\b.*${message.source}`) });
    t.match(error.hint ?? '', hint);
    t.notOk(existsSync(path));
  }
});

tap.test('ignored keys and options get a notice', async (t) => {
  const { notices } = await job([
    { ...input('csv', file('in.csv', 'a\n'), { HEADER: true, samplingRatio: 1 }), remark: 'x' },
    output(newPath(), {}, { maxRecordsPerFile: 1 }),
  ]);
  t.strictSame(notices.split('\n'), [
    'operator 1 (input): the key "remark" is ignored.',
    'operator 1 (input): warning: the option samplingRatio is not honoured.',
    'operator 2 (output): warning: the option maxRecordsPerFile is not honoured.',
  ]);
});
