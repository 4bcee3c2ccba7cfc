// The same dirty orders in each format.
import { query } from '../support/clients.js';
import { file } from '../support/harness.js';

/** In each, a record takes one line, and the first is on line 2. */
export const FORMATS = {
  xml: {
    record: (id, qty) => `<r><id>${id}</id><qty>${qty}</qty></r>`,
    broken: (id) => `<r><id>${id}</id><qty>7</r>`,
    document: (records) => `<d>\n${records.join('\n')}\n</d>\n`,
    truncated: (records) => `<d>\n${records.join('\n')}\n<r><id>9`,
  },
  json: {
    record: (id, qty) => JSON.stringify({ id, qty }),
    broken: (id) => `{"id":${id},"qty":7 7}`,
    document: (records) => `{"a/b": {"n": 1, "items": [\n${records.join(',\n')}\n]}}\n`,
    truncated: (records) => `[\n${records.join(',\n')},\n{"id":9`,
  },
  jsonl: {
    record: (id, qty) => JSON.stringify({ id, qty }),
    broken: (id) => `{"id":${id},"qty":7`,
    document: (records) => `\n${records.join('\n')}\n`,
    truncated: (records) => `\n${records.join('\n')}\n{"id":9`,
  },
  csv: {
    record: (id, qty) => `${id};${qty};x`,
    broken: (id) => `"${id}"!;7;x`,
    document: (records) => `id;qty;"a;""b"\n${records.join('\n')}\n`,
    truncated: (records) => `id;qty;note\n${records.join('\n')}\n9;9;"cut`,
  },
};

/** Records 2 and 5 have a bad quantity, and record 4 cannot be read. */
export function dirty(name) {
  const { record, broken, document } = FORMATS[name];
  const records = [record(1, 10), record(2, '12 pcs'), record(3, 30), broken(4), record(5, '5 pcs'), record(6, 60)];
  const text = document(records);
  const place = (id) => ({ line: id + 1, byte: text.indexOf(records[id - 1]), raw: records[id - 1] });
  return { input: file(`in.${name}`, text), place };
}

export function pipelineText(format, { qty = '', table = '', top = '' } = {}) {
  const columns = `{ id: { type: integer }, qty: { type: integer, ${qty} } }`;
  return `${format === 'xml' ? 'record: r' : ''}\n${top}\ntables:\n  t:\n    columns: ${columns}\n    ${table}\n`;
}

export const pipelineFor = (format, parts) => file('p.yaml', pipelineText(format, parts));
export const CLEANED = { qty: "clean: { extract: '\\d+' }" };

export async function rowsOf(target) {
  return (await query(target, 'SELECT id, qty FROM t ORDER BY id')).map((row) => row.join(':')).join(' ');
}

export async function rejectsOf(target) {
  const rows = await query(target, 'SELECT code, line, byte_offset, raw FROM _etl_rejects ORDER BY byte_offset');
  return rows.map(([code, line, byte, raw]) => ({ code, line: Number(line), byte: Number(byte), raw }));
}

export function jsonLines(text) {
  return text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
}
