// Runs a pipeline file on a small XML text, without a target.
import assert from 'node:assert';
import { readPipeline } from '../../dist/config/pipeline/pipeline-file.js';
import { decodeCell } from '../../dist/core/copy-text.js';
import { DEFAULT_LIMITS } from '../../dist/core/limits.js';
import { ChunkParser } from '../../dist/engine/threads/chunk-parser.js';
import { contextNames } from '../../dist/mapping/context-names.js';
import { file } from '../support/harness.js';

const STATUSES = ['mapped', 'filtered', 'rejected'];

/** Gives `{ tables, statuses, problems }`, with the cells in the order of the file. Both tokenizers must agree. */
export async function run(yaml, xml, { environment = {}, into } = {}) {
  const { mapping, settings } = await readPipeline(file('p.yaml', yaml, into), environment);
  const results = [];
  for (const tokenizer of ['scanner', 'sax']) {
    const format = { name: 'xml', records: settings.record, contextNames: contextNames(mapping), tokenizer };
    const plan = { format, mapping, limits: DEFAULT_LIMITS, onError: 'quarantine', batchSize: 1e6 };
    const job = { chunk: new TextEncoder().encode(xml), context: '', last: true, source: 'in.xml' };
    const { segments, failure } = (await ChunkParser.create(plan)).parse(job);
    assert.equal(failure, undefined);
    const [{ tables, statuses, problems }] = segments;
    results.push({
      tables: Object.fromEntries(mapping.tables.map(({ schema }, n) => [schema.name, decodeRows(schema, tables[n])])),
      statuses: Array.from(statuses, (status) => STATUSES[status]),
      problems: [...problems.values()],
    });
  }
  assert.deepEqual(results[0], results[1]);
  return results[0];
}

function decodeRows({ columns }, { bytes }) {
  const lines = Buffer.from(bytes).toString().split('\n').slice(0, -1);
  return lines.map((line) => {
    const row = [];
    line.split('\t').forEach((cell, index) => (row[columns[index].position] = decodeCell(cell)));
    return row;
  });
}

/** For each record, the column's cell or the code that the record is rejected with. */
export async function cells(column, xml, options) {
  const { tables, statuses, problems } = await run(
    `record: r\ntables: { t: { columns: { v: ${column} } } }`,
    xml,
    options,
  );
  return statuses.map((status) => (status === 'rejected' ? problems.shift().code : tables.t.shift()[0]));
}

export function records(values) {
  const escape = (text) => text.replace(/[&<>\r]/g, (found) => `&#${found.charCodeAt(0)};`);
  return `<d>${values.map((value) => (value === null ? '<r/>' : `<r><v>${escape(value)}</v></r>`)).join('')}</d>`;
}

/**
 * Asserts what a column makes of each value. `cases` are pairs of the text of `<v>`, or null for none, and the cell.
 */
export async function turns(t, column, cases, options) {
  const values = cases.map(([value]) => value);
  const found = await cells(column, records(values), options);
  t.strictSame(
    values.map((value, index) => [value, found[index]]),
    cases,
    column,
  );
}
