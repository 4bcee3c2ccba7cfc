import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import tap from 'tap';
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { command, emptyDatabase, file, folder, FULL_ONLY, onEachDatabase } from '../support/harness.js';
import { dirty, FORMATS, jsonLines, pipelineFor, rejectsOf, rowsOf } from './samples.js';

const readFolder = (path) => readdirSync(path).flatMap((name) => jsonLines(readFileSync(join(path, name), 'utf8')));
const GOOD = '1:10 3:30 6:60';

for (const [format, { record, document, truncated }] of Object.entries(FORMATS)) {
  const { input, place } = dirty(format);
  const pipeline = pipelineFor(format);
  const options = { inputs: [input], pipeline };
  const expected = [2, 4, 5].map((id) => ({ code: id === 4 ? 'ETL_MALFORMED' : 'ETL_CAST', ...place(id) }));
  const test = (name, body) => onEachDatabase(`${format}: ${name}`, body, format === 'xml' ? {} : FULL_ONLY);

  test('quarantine keeps each bad record with its place, also in --bad-records-path', async (t, to) => {
    const badRecordsPath = join(folder(), 'new/bad');
    t.match(await load({ ...options, to, badRecordsPath }), { read: 6, loaded: 3, rejected: 3, setAside: true });
    t.equal(await rowsOf(to), GOOD);
    t.strictSame(await rejectsOf(to), expected);
    const written = readFolder(badRecordsPath);
    t.strictSame(
      written.map(({ code, line, byte_offset: byte, raw }) => ({ code, line, byte, raw })),
      expected,
    );
    t.match(written[0], { source: input, reason: /"12 pcs", but t.qty is an integer/, rejected_at: /^\d{4}-.*Z$/ });
  });

  test('permissive keeps the row, with the text of the record', async (t, to) => {
    const summary = await load({ ...options, to, onError: 'permissive', corruptColumn: 'bad' });
    t.match(summary, { read: 6, loaded: 6, rejected: 0, setAside: false });
    t.strictSame(await query(to, 'SELECT id, qty, bad FROM t ORDER BY COALESCE(id, 4)'), [
      ['1', '10', null],
      ['2', null, place(2).raw],
      ['3', '30', null],
      [null, null, place(4).raw],
      ['5', null, place(5).raw],
      ['6', '60', null],
    ]);
  });

  test('permissive rejects a record that has lost its key', async (t, to) => {
    await load({ ...options, to, pipeline: pipelineFor(format, { table: 'key: id' }), onError: 'permissive' });
    t.strictSame(await query(to, 'SELECT id FROM t WHERE _corrupt_record IS NOT NULL ORDER BY id'), [['2'], ['5']]);
    t.strictSame(await rejectsOf(to), [expected[1]]);
  });

  test('drop counts them, and keeps nothing', async (t, to) => {
    t.match(await load({ ...options, to, onError: 'drop' }), { read: 6, loaded: 3, rejected: 3 });
    t.strictSame([await rowsOf(to), await rejectsOf(to)], [GOOD, []]);
  });

  test('fail stops at the first, and another mode carries on from there', async (t, to) => {
    const { line, byte } = place(2);
    await t.rejects(load({ ...options, to, onError: 'fail' }), {
      code: 'ETL_CAST',
      position: { source: input, line, byte },
      summary: { read: 1, loaded: 1 },
    });
    t.equal(await rowsOf(to), '1:10');
    t.match(await load({ ...options, to }), { resumed: 1, read: 5 });
    t.strictSame([await rowsOf(to), await rejectsOf(to)], [GOOD, expected]);
  });

  test('--max-errors stops before the batch that passes it, and counts across a resume', async (t, to) => {
    const limited = (maxErrors) => load({ ...options, to, batchSize: 2, maxErrors });
    await t.rejects(limited(1), { code: 'ETL_TOO_MANY_ERRORS', summary: { read: 2, rejected: 1 } });
    await t.rejects(limited(2), { code: 'ETL_TOO_MANY_ERRORS', summary: { resumed: 2, read: 2 } });
    t.match(await limited(3), { resumed: 4, read: 2 });
    t.strictSame([await rowsOf(to), await rejectsOf(to)], [GOOD, expected]);
  });

  tap.test(`${format}: a share of errors is judged on a sample, and at the end`, async (t) => {
    for (const batchSize of [1, 2, 6, 100]) {
      const limited = (maxErrors) => load({ ...options, to: 'null', batchSize, maxErrors });
      await t.rejects(limited('49.9%'), { code: 'ETL_TOO_MANY_ERRORS' }, `batches of ${batchSize}`);
      t.match(await limited('50%'), { rejected: 3 });
    }
    const inputs = [file(`in.${format}`, document(Array.from({ length: 5000 }, (_, id) => record(id, 'x'))))];
    await t.rejects(load({ inputs, pipeline, to: 'null', batchSize: 600, maxErrors: '10%' }), {
      message: /^1,200 of 1,200 records/,
    });
  });

  test('a corrupt file fails the run, unless it is to be skipped', async (t, to) => {
    const whole = gzipSync(document([record(2, 2)]));
    const cut = truncated ? [file(`cut.${format}`, truncated([record(1, 1)]))] : [];
    const corrupt = [...cut, file(`cut.${format}.gz`, whole.subarray(0, 10))];
    const inputs = [...corrupt, file(`good.${format}`, document([record(3, 3)]))];
    for (const onError of ['quarantine', 'drop']) {
      await t.rejects(load({ inputs, pipeline, to, onError }), {
        code: 'ETL_CORRUPT',
        position: { source: inputs[0] },
      });
    }
    const badRecordsPath = folder();
    const summary = await load({ inputs, pipeline, to, skipCorruptFiles: true, badRecordsPath });
    t.match(summary, { rejected: 0, setAside: true });
    t.strictSame(summary.corruptFiles, corrupt);
    t.equal(await rowsOf(to), truncated ? '1:1 3:3' : '3:3');
    t.strictSame(
      readFolder(badRecordsPath).map(({ source, code }) => [source, code]),
      corrupt.map((source) => [source, 'ETL_CORRUPT']),
    );
    t.strictSame(await query(to, "SELECT source FROM _etl_loads WHERE state = 'finished'"), [[inputs.at(-1)]]);
  });

  tap.test(`${format}: a record past --max-record-size costs that record alone`, async (t) => {
    const inputs = [file(`in.${format}`, document([record(1, 1), record(2, `${'0'.repeat(3000)}2`), record(3, 3)]))];
    const padded = pipelineFor(format, { qty: "clean: { extract: '.$' }" });
    const codes = [];
    const limited = (recordBytes) =>
      load({ inputs, pipeline: padded, to: 'null', limits: { recordBytes }, onReject: ({ code }) => codes.push(code) });
    t.match(await limited(4000), { loaded: 3 });
    t.match(await limited(2000), { loaded: 2, rejected: 1 });
    t.strictSame(codes, ['ETL_LIMIT']);
  });
}

onEachDatabase('fail names the record that the database refuses', async (t, to) => {
  const { record, document } = FORMATS.xml;
  await query(to, 'CREATE TABLE t (id integer, qty integer CHECK (qty > 0))');
  const inputs = [file('in.xml', document([1, 2, 3, -4, -5].map((qty, id) => record(id, qty))))];
  await t.rejects(load({ inputs, pipeline: pipelineFor('xml'), to, onError: 'fail', batchSize: 2 }), {
    code: 'ETL_REFUSED',
    position: { line: 5 },
    summary: { loaded: 2 },
  });
  t.equal(await rowsOf(to), '0:1 1:2');
});

tap.test('standard output has a default folder for its rejects, and null has none', async (t) => {
  const words = [dirty('xml').input, '--pipeline', pipelineFor('xml'), '--to'];
  const [here, there] = [folder(), folder()];
  const [printed, discarded] = await Promise.all([
    command([...words, '-'], { cwd: here }),
    command([...words, 'null'], { cwd: there }),
  ]);
  t.match(printed, { status: 3, stderr: 'The rejected records are in etl-rejects.' });
  t.strictSame([jsonLines(printed.stdout).length, readFolder(join(here, 'etl-rejects')).length], [3, 3]);
  t.match(discarded, { status: 3, stderr: 'The rejected records were not kept.' });
  t.notOk(existsSync(join(there, 'etl-rejects')));
});

tap.test('the summary does not send the user to rejects that a pipeline has dropped', async (t) => {
  const words = [dirty('xml').input, '--pipeline', pipelineFor('xml', { top: 'onError: drop' })];
  t.match(await command(words), { status: 3, stderr: 'The rejected records were not kept.' });
});

tap.test('the column for corrupt records may not be one of the table', async (t) => {
  const options = { inputs: [dirty('xml').input], pipeline: pipelineFor('xml'), to: 'null', onError: 'permissive' };
  await t.rejects(load({ ...options, corruptColumn: 'QTY' }), {
    code: 'ETL_USAGE',
    message: 't has a column qty already.',
  });
});

tap.test('a --bad-records-path that cannot be written stops the load before any reject is lost', async (t) => {
  const options = { inputs: [dirty('xml').input], pipeline: pipelineFor('xml'), to: await emptyDatabase('duckdb') };
  await t.rejects(load({ ...options, badRecordsPath: file('taken', '') }), { hint: /--bad-records-path/ });
  const badRecordsPath = folder();
  await load({ ...options, badRecordsPath });
  t.equal(readFolder(badRecordsPath).length, 3);
});

tap.test('the limits have options', async (t) => {
  const input = join(folder(), 'in.xml');
  writeFileSync(
    input,
    `<!DOCTYPE d [<!ENTITY e "${'x'.repeat(600)}">]><d><r><id>1</id></r><r><a>&e;&e;</a></r>
     <r>${'<a>'.repeat(9)}${'</a>'.repeat(9)}</r><r>${'y'.repeat(3000)}</r></d>`,
  );
  const words = [input, '--pipeline', pipelineFor('xml'), '--to', 'null', '--json'];
  const limits = { '--max-entity-expansion': '1kB', '--max-depth': '8', '--max-record-size': '2kB' };
  const [free, limited] = await Promise.all([command(words), command([...words, ...Object.entries(limits).flat()])]);
  t.match(free, { status: 0, summary: { loaded: 4 } });
  t.match(limited, { status: 3, summary: { loaded: 1, rejected: 3 } });
  for (const option of Object.keys(limits)) t.match(limited.stderr, new RegExp(`${option}.* \\[ETL_LIMIT\\]`));
});
