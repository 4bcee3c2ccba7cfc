// Inputs that tempt a splitter to cut in the wrong place, or to read a range in the wrong way.
import { execFileSync } from 'node:child_process';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import iconv from 'iconv-lite';
import { file } from '../support/harness.js';
import { pipelineOf, times } from '../support/loading.js';
import { program } from '../support/programs.js';

const lines = (count, make) => times(count, make).join('\n');
const declared = (encoding, text) =>
  `<?xml version="1.0" encoding="${encoding}"?>\n<d>\n${lines(150, (n) => `<r n="${n}">${n % 40 === 39 ? '&' : text}</r>`)}\n</d>`;

const TRAPS = [
  (n) => `<r id="${n}"><t>plain &u;</t></r>`,
  (n) => `<!-- ${'<r id="0"><t>no</t></r>'.repeat(20)} --><a:r id="${n}"><t>after a comment</t></a:r>`,
  (n) => `<r id="${n}"><t><![CDATA[${'</r><r id="0">'.repeat(30)}]]></t></r>`,
  (n) => `<r id="${n}">${'<r id="0"/>'.repeat(30)}<t>nested</t></r>`,
  (n) => `<r id="${n}"><t>unclosed</r>`,
];

const MERGED = {
  groups: {
    key: 'g',
    columns: {
      g: { type: 'integer' },
      names: { path: 'v', merge: 'distinct' },
      latest: { path: 'v', merge: 'last' },
      total: { path: 'n', type: 'integer', merge: 'sum' },
    },
  },
};

/** For each, the options of a load, and whether its file can be split. */
export const CASES = {
  'record tags in comments, CDATA and records; entities and namespaces': () => ({
    inputs: [
      file(
        'in.xml',
        `<!DOCTYPE d [<!ENTITY u "kg">]><d xmlns:a="urn:a">\n${lines(60, (n) => TRAPS[n % 5](n + 1))}\n</d>`,
      ),
    ],
    record: ['r'],
  }),
  'a record that spans several ranges, and one that is too large': () => ({
    inputs: [
      file('in.xml', `<d>${lines(90, (n) => `<r><v>${'x'.repeat({ 30: 7000, 60: 12_000 }[n] ?? 30)}</v></r>`)}</d>`),
    ],
    limits: { recordBytes: 9000 },
  }),
  'values of ancestors and headers': () => ({
    inputs: [
      file(
        'in.xml',
        `<d>${lines(5, (g) => `<g id="${g}"><h>head ${g}</h>${lines(100, (n) => `<r><v>${n}</v></r>`)}</g>`)}</d>`,
      ),
    ],
    pipeline: pipelineOf({ rows: { columns: { v: {}, g: { path: '../@id' }, h: { path: '../h' } } } }),
  }),
  'a code page': () => ({
    inputs: [file('in.xml', iconv.encode(declared('windows-1252', 'café € ñ'.repeat(4)), 'cp1252'))],
  }),
  'a guessed code page': () => ({
    inputs: [
      file('in.csv', iconv.encode(`n,v\n${lines(500, (n) => `${n},${n > 200 ? 'déjà €' : 'plain'}`)}`, 'cp1252')),
    ],
  }),
  'UTF-16 with pairs across the cuts': () => ({
    inputs: [file('in.xml', iconv.encode(`\ufeff${declared('UTF-16', 'é😀😎😀')}`, 'utf-16be'))],
  }),
  'CSV with line breaks in quotes': () => ({
    inputs: [
      file(
        'in.csv',
        `id,note\r\n${times(120, (n) => (n % 25 === 24 ? `${n},a,b` : `${n},"${'9,x\r\n'.repeat(n % 30)}"`)).join('\r\n')}`,
      ),
    ],
  }),
  'a JSON array in an object': () => ({
    inputs: [
      file(
        'in.json',
        JSON.stringify({ of: 1, items: times(200, (n) => ({ n, v: '},{"n":0', sub: [{ n }] })) }, null, 1),
      ),
    ],
  }),
  'sections with headers and trailers, and a bad record': () => {
    const line = (n) => `<line><n>${n === 77 ? '&' : n}</n></line>`;
    const batch = (id) => `<batch id="${id}"><from>a${id}</from>${lines(90, line)}<sum>${id}</sum></batch>`;
    return {
      inputs: [file('in.xml', `<d day="1">${lines(5, batch)}<end>5</end></d>`)],
      record: ['line'],
      envelope: true,
    };
  },
  'a short pipeline, with fields that come late': () => ({
    inputs: [
      file(
        'in.jsonl',
        lines(300, (n) => JSON.stringify({ n, pin: n, ...(n > 250 && { born: '01.02.2003', tag: 'a' }) })),
      ),
    ],
    pipeline: {
      table: 'people',
      rename: { tag: 'tags' },
      types: { born: { type: 'date', format: 'dd.MM.yyyy' } },
      drop: 'pin',
      lists: 'tag',
    },
  }),
  'keys that come again, with children': () => ({
    inputs: [
      file(
        'in.jsonl',
        lines(300, (n) => JSON.stringify({ k: (n * 7) % 90, v: n % 180, tags: times(n % 3, (t) => `t${t}`) })),
      ),
    ],
    key: ['k'],
  }),
  'merged groups': () => ({
    inputs: [
      file('in.xml', `<d>${lines(300, (n) => `<r><g>${n % 7}</g><v>v${(n * n) % 11}</v><n>${n % 2}</n></r>`)}</d>`),
    ],
    pipeline: pipelineOf(MERGED),
  }),
  'Shift JIS, which is one job': () => ({
    inputs: [file('in.xml', iconv.encode(declared('Shift_JIS', '東京の表'), 'shift_jis'))],
    isWhole: true,
  }),
  'the member of an archive, which is one job': () => {
    const cwd = dirname(file('in.csv', `n,v\n${lines(900, (n) => `${n},v${n}`)}`));
    execFileSync(program('zip'), ['-q0', 'in.zip', 'in.csv'], { cwd });
    return { inputs: [join(cwd, 'in.zip')], isWhole: true };
  },
  'gzip, which is one job': () => ({
    inputs: [file('in.jsonl.gz', gzipSync(lines(3000, (n) => JSON.stringify({ n, v: Math.sin(n) }))))],
    isWhole: true,
  }),
};

/** Past the first megabyte, which inference samples, a type widens, a field appears and an element starts to repeat. */
export function lateChanges() {
  const record = (n) =>
    `<r><n>${n === 1300 ? 'n/a' : n}</n><t>a${n}</t>${n > 1500 ? `<t>b${n}</t>` : ''}${n > 1150 ? '<late>1</late>' : ''}` +
    `<pad>${'x'.repeat(1000)}</pad></r>`;
  const more = `<d>${lines(3, (n) => `<r><n>${n}</n><t>c</t><newer>2</newer></r>`)}</d>`;
  return [file('a.xml', `<d>\n${lines(1800, record)}\n</d>`), file('b.xml.gz', gzipSync(more))];
}
