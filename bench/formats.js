// CSV and JSON with no pipeline, beside the plainest way to do the same job.
import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { query } from '../test/support/clients.js';
import { dataFile, etl, inFolder, measure, quote } from './measure.js';
import { psql } from './movies.js';

/** The sizes go with the number of movies: 300,000 of those stand for 2 million rows here. */
const ROWS_PER_MOVIE = 20 / 3;
const HEAP_MEGABYTES = 64;
const STATUSES = ['COMPLETE', 'PENDING', 'CLOSED', 'ON_HOLD', 'CANCELED'];
const CITIES = ['Lisbon', 'Kraków', 'Osaka', 'São Paulo', 'Nairobi', 'Leeds', 'Quito'];

const cents = (id) => (id * 7919) % 50_000;
const day = (id) => `2024-${String(1 + (id % 12)).padStart(2, '0')}-${String(1 + (id % 28)).padStart(2, '0')}`;

function csvRow(id) {
  return `${id},${(id * 31) % 12_435},${day(id)},${STATUSES[id % 5]},${1 + (id % 9)},${(cents(id) / 100).toFixed(2)}`;
}

function jsonRecord(id) {
  return JSON.stringify({
    id,
    placed: day(id),
    status: STATUSES[id % 5],
    total: cents(id) / 100,
    paid: id % 3 > 0,
    customer: { id: (id * 31) % 12_435, city: CITIES[id % 7] },
    tags: ['web', `batch-${id % 100}`],
    note: id % 10 === 0 ? `Leave at door "${id % 40}"` : null,
  });
}

function listFile(name, count, item, [opening, between, closing]) {
  return dataFile(`${count}-${name}`, function* () {
    for (let id = 1; id <= count; id++) yield (id === 1 ? opening : between) + item(id);
    yield closing;
  });
}

export function formatCases({ count, database }) {
  const rows = Math.round(count * ROWS_PER_MOVIE);
  const records = Math.round(rows / 2);
  const csv = () => listFile('sales.csv', rows, csvRow, ['id,customer,placed,status,quantity,total\n', '\n', '\n']);
  const lines = () => listFile('orders.jsonl', records, jsonRecord, ['', '\n', '\n']);
  const array = () => listFile('orders.json', records, jsonRecord, ['{"orders":[', ',', ']}']);

  const checkSales = async (url) => {
    let total = 0;
    for (let id = 1; id <= rows; id++) total += cents(id);
    const found = await query(url, 'SELECT COUNT(DISTINCT id), (SUM(total) * 100)::bigint FROM sales');
    assert.deepEqual(found, [[String(rows), String(total)]]);
  };
  const toNull = async (file, environment = '') => {
    const result = await measure(environment + etl(file, '--table', 'orders', '--to', 'null'));
    assert.deepEqual(
      [result.summary.loaded, result.summary.tables],
      [records, { orders: records, orders__tags: 2 * records }],
    );
    return result;
  };
  const readline = {
    beside: 'readline and JSON.parse',
    other: async () =>
      measure([process.execPath, 'bench/peer-readline.js', await lines(), String(records)].map(quote).join(' ')),
  };

  return [
    {
      name: 'CSV to Postgres',
      beside: 'psql COPY',
      atMost: 2,
      other: async () => {
        const script = `CREATE TABLE sales (id bigint, customer bigint, placed date, status text, quantity bigint, total numeric);
          \\copy sales from ${quote(await csv())} csv header\n`;
        return psql(await database('postgres'), script);
      },
      ours: async (round) => {
        const url = await database('postgres');
        const result = await measure(etl(await csv(), '--table', 'sales', '--to', url));
        if (round === 0) await checkSales(url);
        return result;
      },
    },
    {
      name: 'CSV to DuckDB',
      beside: 'read_csv, with a primary key',
      other: async () => {
        const sql = `CREATE TABLE sales (id bigint PRIMARY KEY, customer bigint, placed date, status text, quantity bigint,
          total decimal(18, 2)); INSERT INTO sales FROM read_csv('${await csv()}'); CHECKPOINT`;
        const words = (folder) => [process.execPath, 'bench/duckdb-direct.js', sql, join(folder, 'sales.duckdb')];
        return inFolder((folder) => measure(words(folder).map(quote).join(' ')));
      },
      ours: () =>
        inFolder(async (folder) => {
          const target = join(folder, 'bench.duckdb');
          const result = await measure(etl(await csv(), '--table', 'sales', '--to', target));
          await checkSales(target);
          return result;
        }),
    },
    { name: 'JSON Lines to null', ...readline, atMost: 1, ours: async () => toNull(await lines()) },
    {
      name: 'JSON array larger than the heap to null',
      ...readline,
      beside: 'readline on the same records',
      atMost: 1.25,
      ours: async () => {
        const isLarger = statSync(await array()).size > HEAP_MEGABYTES * 2 ** 20;
        if (!isLarger) console.error(`With so few movies, the array fits in a heap of ${HEAP_MEGABYTES} MB.`);
        const result = await toNull(await array(), `NODE_OPTIONS=--max-old-space-size=${HEAP_MEGABYTES} `);
        assert.ok(result.megabytes < 300, `The load took ${result.megabytes} MB.`);
        return result;
      },
    },
  ];
}
