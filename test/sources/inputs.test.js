import { mkdirSync, symlinkSync } from 'node:fs';
import { join, relative } from 'node:path';
import tap from 'tap';
import { findDtdText } from '../../dist/sources/files/dtd.js';
import { resolveInputs } from '../../dist/sources/inputs.js';
import { file, folder } from '../support/harness.js';
import { needsPrograms } from '../support/programs.js';
import { piped, run } from './support.js';

const root = folder();
for (const name of 'b.xml a.xml [x].xml a.dtd README.md .hidden .git/c.xml sub/c.xml sub/_SUCCESS etl-rejects/a.jsonl'.split(
  ' ',
)) {
  file(name, '<a/>', root);
}

async function resolved(...given) {
  const notices = [];
  const inputs = await resolveInputs(given, (notice) => notices.push(notice));
  return { names: inputs.map(({ location }) => relative(root, location)), notices };
}

tap.test('a folder gives its data files in order, and names the others', async (t) => {
  t.same(await resolved(root), {
    names: ['[x].xml', 'a.xml', 'b.xml', 'sub/c.xml'],
    notices: [`Skipping what is not data in ${root}: README.md, a.dtd, etl-rejects/a.jsonl, sub/_SUCCESS.`],
  });
});

tap.test('a folder that cannot be listed is named', async (t) => {
  const top = folder();
  file('a.xml', '<a/>', top);
  mkdirSync(Buffer.concat([Buffer.from(top), Buffer.from('/caf\xE9', 'latin1')]));
  for (const given of [top, `${top}/**/*.xml`]) {
    const { names, notices } = await resolved(given);
    t.same([names.length, notices], [1, [`Skipping the folder ${top}/caf\uFFFD/: its name is not UTF-8.`]]);
  }
});

tap.test('globs', async (t) => {
  for (const [pattern, names] of [
    ['?.xml', ['a.xml', 'b.xml']],
    ['**/c.*', ['sub/c.xml']],
    ['sub/**', ['sub/_SUCCESS', 'sub/c.xml']],
    ['s*', ['sub/c.xml']],
    ['{b,a}.xml', ['a.xml', 'b.xml']],
    ['[x].xml', ['[x].xml']],
  ]) {
    t.same((await resolved(join(root, pattern))).names, names, pattern);
    t.same((await resolved(relative('.', join(root, pattern)))).names, names, `relative ${pattern}`);
  }
  t.same((await resolved(join(root, 'b.xml'), join(root, 'a.dtd'))).names, ['b.xml', 'a.dtd']);
});

tap.test('a name that gives no file is an error', async (t) => {
  await t.rejects(resolved(join(root, 'none.xml')), { code: 'ETL_NO_INPUT', reason: 'there is no such file.' });
  await t.rejects(resolved(join(root, '*.csv')), { code: 'ETL_NO_INPUT', reason: /no file matches/ });
  await t.rejects(resolved(folder()), { code: 'ETL_NO_INPUT', reason: /no data file/ });
  await t.rejects(resolved('-', '-'), { code: 'ETL_USAGE' });
});

tap.test('a DTD is taken only from beside the input, or from --dtd', async (t) => {
  const outer = folder();
  const secret = file('outer.dtd', 'outer', outer);
  const inner = join(outer, 'in');
  mkdirSync(inner);
  file('a.dtd', Buffer.from('caf\xe9', 'latin1'), inner);
  file('b.dtd', 'b', inner);
  symlinkSync(secret, join(inner, 'link.dtd'));
  const [input] = await resolveInputs([file('in.xml', '', inner)], t.fail);
  const find = (xml, named) => findDtdText(input, Buffer.from(xml), named);

  t.equal(await find('<?xml version="1.0"?><!-- c --><!DOCTYPE d SYSTEM "a.dtd"><d/>'), 'café');
  t.equal(await find(`<!DOCTYPE d PUBLIC "-//x" 'dtds/b.dtd' []><d/>`), 'b');
  for (const id of ['../outer.dtd', secret, `file://${secret}`, 'link.dtd', '..', '']) {
    t.equal(await find(`<!DOCTYPE d SYSTEM "${id}"><d>&u;</d>`), undefined, id);
  }
  t.equal(await find('<d>&u;</d>'), 'café\nb');
  t.equal(await find('<d>&amp;&#233;</d>'), undefined);
  t.equal(await find('<!DOCTYPE d SYSTEM "a.dtd"><d/>', secret), 'outer');
  t.equal(await findDtdText(piped(Buffer.alloc(0)), Buffer.from('<d>&u;</d>')), undefined);
  await t.rejects(find('<d/>', join(outer, 'none.dtd')), { code: 'ETL_NO_INPUT' });
  await t.rejects(find('<d/>', outer), { code: 'ETL_NO_INPUT' });
});

tap.test('a zip member finds its DTD in the archive', needsPrograms('zip'), async (t) => {
  const cwd = folder();
  file('doc/a.xml', '<d/>', cwd);
  file('dtds/a.dtd', 'zipped', cwd);
  run('zip', ['-qr', 'a.zip', 'doc', 'dtds'], { cwd });
  const [input] = await resolveInputs([join(cwd, 'a.zip')], () => {});
  t.equal(await findDtdText(input, Buffer.from('<!DOCTYPE d SYSTEM "a.dtd"><d/>')), 'zipped');
});
