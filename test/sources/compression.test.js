import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import tap from 'tap';
import { Content } from '../../dist/sources/content.js';
import { fileInput } from '../../dist/sources/input.js';
import { resolveInputs } from '../../dist/sources/inputs.js';
import { file, folder } from '../support/harness.js';
import { needsPrograms } from '../support/programs.js';
import { lines, piped, readAll, run } from './support.js';

const LARGE = lines(80_000);
const SMALL = lines(30);

function zip(files, words = []) {
  const cwd = folder();
  for (const [name, content] of Object.entries(files)) file(name, content, cwd);
  const archive = join(folder(), 'a.zip');
  run('zip', ['-q', ...words, archive, ...Object.keys(files)], { cwd });
  return readFileSync(archive);
}

const PACKERS = {
  gzip: (input) => gzipSync(input),
  bzip2: (input) => run('bzip2', ['-1'], { input }),
  zstd: (input) => run('zstd', ['-c'], { input }),
  zip: (input) => zip({ 'a.csv': input }),
};

for (const [name, pack] of Object.entries(PACKERS)) {
  tap.test(name, name === 'gzip' ? {} : needsPrograms(name), async (t) => {
    const packed = pack(LARGE);
    t.ok((await readAll(await fileInput(file('any.name', packed)))).bytes.equals(LARGE), 'from a file');
    t.ok((await readAll(piped(packed, 4099))).bytes.equals(LARGE), 'from a pipe');
    t.match(await readAll(piped(pack(SMALL), 1)), { text: SMALL.toString(), error: undefined }, 'byte by byte');
    t.match(await readAll(piped(pack(Buffer.alloc(0)))), { text: /^$/, error: undefined }, 'empty');
    t.equal((await readAll(piped(gzipSync(pack(SMALL))))).text, SMALL.toString(), 'inside gzip');
    if (name !== 'zip') {
      const twice = await readAll(piped(Buffer.concat([pack(SMALL), pack(SMALL)]), 7));
      t.equal(twice.text, `${SMALL}${SMALL}`, 'two in a row');
    }

    const [input] = await resolveInputs([file('cut', packed.subarray(0, packed.length * 0.9))], t.fail);
    const { bytes, error } = await readAll(input);
    t.match(error, { code: 'ETL_CORRUPT', reason: `the ${name} data is truncated` });
    t.ok(
      bytes.length > LARGE.length * 0.75 && bytes.equals(LARGE.subarray(0, bytes.length)),
      'the good bytes come first',
    );

    const small = pack(SMALL);
    const end = name === 'zip' ? small.indexOf('PK\x01\x02') : small.length;
    const codes = new Set();
    for (let length = 10; length < end; length++)
      codes.add((await readAll(piped(small.subarray(0, length)))).error?.code);
    t.same([...codes], ['ETL_CORRUPT'], 'no cut passes for the end');

    const damaged = Buffer.from(packed);
    damaged[damaged.length >> 1] ^= 0x10;
    t.equal((await readAll(piped(damaged))).error?.code, 'ETL_CORRUPT', 'a flipped bit');
  });
}

tap.test('zero bytes between gzip members hide none of them', async (t) => {
  const padded = Buffer.concat([gzipSync('a\n'), Buffer.alloc(9), gzipSync('b\n'), Buffer.alloc(9)]);
  for (const size of [1, 7, 1000]) t.same((await readAll(piped(padded, size))).text, 'a\nb\n');
  t.equal((await readAll(piped(padded))).error, undefined);
  t.match(await readAll(piped(Buffer.concat([padded, SMALL]))), { text: 'a\nb\n', error: { code: 'ETL_CORRUPT' } });
});

tap.test('each data file of a zip is an input', needsPrograms('zip'), async (t) => {
  const files = {
    'b.csv': LARGE,
    'in/a.csv.gz': gzipSync(SMALL),
    'a.dtd': '',
    '__MACOSX/b.csv': 'x',
    '.DS_Store': 'x',
  };
  for (const words of [[], ['-0'], ['-fz'], ['-fd']]) {
    const path = file('a.zip', zip(files, words));
    const notices = [];
    const inputs = await resolveInputs([path], (notice) => notices.push(notice));
    t.same(
      inputs.map(({ name }) => name),
      [`${path}/b.csv`, `${path}/in/a.csv.gz`],
    );
    t.same(notices, [`Skipping what is not data in ${path}: a.dtd.`]);
    for (const [index, expected] of [LARGE, SMALL].entries()) {
      const { bytes, error } = await readAll(inputs[index]);
      t.ok(!error && bytes.equals(expected), `zip ${words}`);
    }
  }
});

tap.test('a zip on a pipe joins documents, but not tables', needsPrograms('zip'), async (t) => {
  for (const words of [[], ['-0'], ['-fz'], ['-fd']]) {
    const documents = zip({ 'a.xml': `<a>${SMALL}</a>`, 'README.md': SMALL, 'b.xml': '<b/>' }, words);
    t.match(await readAll(piped(documents, 50)), { text: `<a>${SMALL}</a><b/>`, error: undefined });
    const two = await readAll(piped(Buffer.concat([documents, zip({ 'c.xml': '<c/>' }, words)]), 3));
    t.same([two.text, two.error], [`<a>${SMALL}</a><b/><c/>`, undefined], 'two archives in a row');
  }
  t.equal((await readAll(piped(run('zip', ['-q'], { input: SMALL })))).text, SMALL.toString());
  const { text, error } = await readAll(piped(zip({ 'a.csv': 'a\n1\n', 'b.csv': 'b\n2\n' })));
  t.equal(text, 'a\n1\n');
  t.match(error, { code: 'ETL_CORRUPT', reason: '"b.csv"', hint: 'as a file' });
});

tap.test('what cannot be unpacked is named', needsPrograms('zip'), async (t) => {
  const [locked] = await resolveInputs([file('a.zip', zip({ 'a.csv': SMALL }, ['-P', 'word']))], t.fail);
  t.match((await readAll(locked)).error, { reason: 'is encrypted' });
  const sheet = file('a.xlsx', zip({ mimetype: 'x', 'content.xml': '<a/>' }));
  await t.rejects(resolveInputs([sheet], t.fail), { code: 'ETL_NO_INPUT', reason: /office document/ });
  const tar = run('tar', ['-cz', 'a.csv'], { cwd: join(file('a.csv', SMALL), '..') });
  t.match((await readAll(piped(tar))).error, { hint: 'tar -xOf' });
  t.match((await readAll(piped(Buffer.from('fd377a585a00', 'hex')))).error, { hint: 'xz -dc' });
});

tap.test('an input that fails before its first byte does not look empty', async (t) => {
  await t.rejects(Content.open(piped(gzipSync(SMALL).subarray(0, 10))).peek(100), { code: 'ETL_CORRUPT' });
});

tap.test('text that starts like bzip2 is text', async (t) => {
  t.equal((await readAll(piped(Buffer.from('BZh9,name\n1,a\n'), 1))).text, 'BZh9,name\n1,a\n');
});
