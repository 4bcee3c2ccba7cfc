// Small loads of XML records, for the tests of sinks and faults.
import { load } from '../../dist/index.js';
import { query } from './clients.js';
import { file } from './harness.js';

/** The path of a pipeline file that maps each `<r>` to `tables`. */
export function pipelineOf(tables, more = {}) {
  return file('test.yaml', JSON.stringify({ name: 'test', record: 'r', tables, ...more }));
}

/** An object's fields become elements, an array repeats its element, and null leaves it out. */
function element(name, value) {
  if (value === null || value === undefined) return '';
  if (Array.isArray(value)) return value.map((each) => element(name, each)).join('');
  const content =
    typeof value === 'object'
      ? Object.entries(value).map((field) => element(...field))
      : [String(value).replace(/[&<>\r\n]/g, (character) => `&#${character.charCodeAt(0)};`)];
  return `<${name}>${content.join('')}</${name}>`;
}

/** Record number n, from 0, is on line n + 2. */
export function xmlOf(records) {
  return `<d>\n${records.map((record) => `${element('r', record)}\n`).join('')}</d>\n`;
}

export function inputOf(records) {
  return file('in.xml', xmlOf(records));
}

export function times(count, make) {
  return Array.from({ length: count }, (_, n) => make(n));
}

/** Loads records, or the file or stream that holds them. The summary also has the `notices`, as one text. */
export async function loadInto(to, tables, input, options = {}) {
  const notices = [];
  const summary = await load({
    inputs: [Array.isArray(input) ? inputOf(input) : input],
    pipeline: pipelineOf(tables),
    to,
    workers: 0,
    bloomMb: 1,
    cacheMb: 1,
    onNotice: (notice) => notices.push(notice),
    ...options,
  });
  return { ...summary, notices: notices.join('\n') };
}

/** The rows of a table or a query, sorted, each as its cells between bars. */
export async function rowsOf(target, from) {
  const rows = await query(target, from.startsWith('SELECT') ? from : `SELECT * FROM ${from}`);
  return rows.map((row) => row.map((cell) => cell ?? 'NULL').join('|')).sort();
}

/** The rows of a table in the order of the first column. The columns among `lists` come as arrays. */
export async function listsOf(target, table, columns, lists) {
  const read = (name) => (lists.includes(name) && !target.startsWith('mysql') ? `to_json(${name})` : name);
  const rows = await query(target, `SELECT ${columns.map(read)} FROM ${table} ORDER BY 1`);
  return rows.map((row) => row.map((cell, at) => (lists.includes(columns[at]) ? JSON.parse(cell) : cell)));
}

export async function countOf(target, from) {
  return Number((await query(target, `SELECT COUNT(*) FROM ${from}`))[0][0]);
}

/** The numbers, from 0, of the records in `_etl_rejects`. */
export async function rejectedIn(target) {
  return (await query(target, 'SELECT line FROM _etl_rejects ORDER BY line')).map(([line]) => line - 2);
}

export const ITEMS = { items: { key: 'id', columns: { id: { type: 'integer' }, v: {} } } };
export const LOG = { log: { columns: { id: { type: 'integer' }, v: {} } } };

/** Every kind of table at once: keyed, shared between records, a link, keyless children, and a look-up. */
export const FILMS = {
  films: { key: 'id', columns: { id: { type: 'integer' }, v: { index: true } } },
  stars: { each: 'star', key: 'id', columns: { id: { path: '.', length: 20 } } },
  casts: {
    each: 'star',
    key: ['film', 'star'],
    columns: { film: { references: 'films.id' }, star: { references: 'stars.id' } },
  },
  tags: {
    each: 'tag',
    columns: { film: { references: 'films.id' }, tag: { path: '.', length: 20, lookup: 'labels.name' } },
  },
};
export const TAGS = 'SELECT film, name FROM tags JOIN labels ON id = tag';
