import { writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { query } from '../../support/clients.js';
import { file } from '../../support/harness.js';
import { countOf, ITEMS, loadInto, LOG, rejectedIn, times, xmlOf } from '../../support/loading.js';

/** Longer than the head by which an input is first looked up. Record 2,500 is bad. */
const XML = xmlOf(times(3000, (n) => ({ id: n === 2500 ? 'bad' : n, v: `value ${n}` })));
const pipe = (text) => Readable.from([text]);
const interrupt = (t, to, input, options) =>
  t.rejects(loadInto(to, LOG, input, { onError: 'fail', ...options }), { code: 'ETL_CAST' });

export function inputCases(test) {
  test('a finished file is skipped under any name or compression, until --reload', async (t, to) => {
    const path = file('a.xml', XML);
    await loadInto(to, LOG, path);
    for (const again of [path, file('b.xml', XML), file('a.xml.gz', gzipSync(XML))]) {
      t.match(await loadInto(to, LOG, again), { read: 0, resumed: 3000, notices: /loaded already/ });
    }
    t.match(await loadInto(to, LOG, path, { reload: true }), { read: 3000, resumed: 0 });
    writeFileSync(path, XML.replace('value 2999', 'other 2999'));
    t.match(await loadInto(to, LOG, path), { read: 3000 }, 'the same name, size and start are not enough');
    t.equal(await countOf(to, 'log'), 3 * 2999);
  });

  test('an interrupted --reload is resumed by the same command', async (t, to) => {
    const path = file('a.xml', XML);
    await loadInto(to, LOG, path);
    await interrupt(t, to, path, { reload: true });
    t.match(await loadInto(to, LOG, path, { reload: true }), { read: 500, resumed: 2500 });
    t.equal(await countOf(to, 'log'), 2 * 2999);
  });

  test('an unfinished load resumes from a file or a pipe, but not from changed bytes', async (t, to) => {
    await interrupt(t, to, file('a.xml', XML));
    const changed = XML.replace('value 2400', 'other 2400');
    for (const input of [file('a.xml', changed), pipe(changed), pipe(XML.slice(0, 70_000))]) {
      await t.rejects(loadInto(to, LOG, input), { code: 'ETL_CHANGED' });
    }
    t.match(await loadInto(to, LOG, pipe(XML)), { read: 500, resumed: 2500 });
    t.equal(await countOf(to, 'log'), 2999);
    t.match(await loadInto(to, LOG, pipe(XML)), { read: 3000 }, 'a finished pipe loads again');
  });

  test('--reload gets past a changed input', async (t, to) => {
    await interrupt(t, to, file('a.xml', XML));
    const changed = file('a.xml', XML.replace('value 2400', 'other 2400'));
    t.match(await loadInto(to, LOG, changed, { reload: true }), { read: 3000 });
    t.match(await loadInto(to, LOG, changed), { read: 0 });
  });

  test('a file loads again after another pipeline has overwritten or recreated all its tables', async (t, to) => {
    const [path, wider] = [file('a.xml', xmlOf([{ id: 1 }])), { ...LOG, ...ITEMS }];
    await loadInto(to, LOG, path);
    await loadInto(to, wider, [{ id: 2 }], { write: 'overwrite' });
    t.match(await loadInto(to, LOG, path), { read: 1 });
    await query(to, 'DROP TABLE log');
    t.match(await loadInto(to, wider, [{ id: 2 }]), { read: 1 });
    t.match(await loadInto(to, LOG, path), { read: 1 });
    await loadInto(to, ITEMS, [{ id: 3 }], { write: 'overwrite' });
    t.match(await loadInto(to, wider, [{ id: 2 }]), { read: 0 }, 'but not while one of them has its rows');
  });

  test('once its tables are dropped, a file loads again', async (t, to) => {
    const path = file('a.xml', XML);
    await loadInto(to, LOG, path);
    await query(to, 'DROP TABLE log');
    t.match(await loadInto(to, LOG, path), { read: 3000, resumed: 0 });
    t.same([await countOf(to, 'log'), await rejectedIn(to)], [2999, [2500]]);
  });
}
