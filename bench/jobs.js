// Jobs: a join and an aggregate over Parquet beside the same SQL in DuckDB, and a job that is larger than its memory.
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { query } from '../test/support/clients.js';
import { etl, measure, quote } from './measure.js';

const CUSTOMERS = 500_000;
const MEMORY_MB = 256;

const AGGREGATE = `select region, status, year(day) as year, count(*) as orders, sum(amount) as amount,
  count(distinct customer_id) as customers from joined where amount > 5 group by region, status, year(day)`;
const SELECT = 'dfl.customer_id, dfl.status, dfl.day, dfl.amount, dfr.region';

/** 300,000 movies stand for 10 million orders. */
export function jobCases({ count }) {
  const rows = Math.round((count * 100) / 3);
  const at = (name) => join('bench', 'data', `jobs-${rows}`, name);
  const read = (name) => ({ name: 'input', path: at(`${name}.parquet`) });
  const run = async (operators, ...words) => {
    await generate(rows, at);
    const output = { name: 'output', path: at('out'), mode: 'overwrite' };
    writeFileSync(at('job.conf'), JSON.stringify({ etl: { operators: [...operators, output] } }));
    return measure(etl('job', at('job.conf'), ...words));
  };
  const result = (files) => query(':memory:', `FROM '${files}' ORDER BY ALL`);
  const joined = [
    read('orders'),
    read('customers'),
    { name: 'join', conditions: 'dfl.customer_id = dfr.id', select: SELECT },
  ];

  return [
    {
      name: 'job: join and aggregate Parquet',
      beside: 'DuckDB',
      atMost: 1.2,
      async other() {
        await generate(rows, at);
        const from = `'${at('orders.parquet')}' dfl JOIN '${at('customers.parquet')}' dfr ON dfl.customer_id = dfr.id`;
        const sql = `COPY (WITH joined AS (SELECT ${SELECT} FROM ${from}) ${AGGREGATE}) TO '${at('direct.parquet')}'`;
        return measure([process.execPath, 'bench/duckdb-direct.js', sql].map(quote).join(' '));
      },
      async ours() {
        const measured = await run([
          ...joined,
          { name: 'view', 'view-name': 'joined' },
          { name: 'sql', query: AGGREGATE },
        ]);
        assert.deepEqual(await result(at('out/*.parquet')), await result(at('direct.parquet')));
        return measured;
      },
    },
    {
      name: 'job: larger than its memory limit',
      async rows() {
        const operators = [read('orders'), read('orders'), { name: 'union' }, { name: 'dedup', cols: ['id'] }];
        const [free, limited] = [await run(operators), await run(operators, '--memory-limit', `${MEMORY_MB}MB`)];
        assert.equal(limited.summary.outputs[0].rows, rows);
        rmSync(at('out'), { recursive: true });
        const [ours, beside] = [limited, free].map(
          ({ megabytes, seconds }) => `${megabytes.toFixed(0)} MB, ${seconds.toFixed(1)} s`,
        );
        const verdict = free.megabytes > 2 * MEMORY_MB ? 'met' : 'too small to tell';
        return [[this.name, ours, `no limit: ${beside}`, '', `completes under a limit of ${MEMORY_MB} MB`, verdict]];
      },
    },
  ];
}

async function generate(rows, at) {
  if (existsSync(at('customers.parquet'))) return;
  mkdirSync(at(''), { recursive: true });
  await query(
    ':memory:',
    `COPY (SELECT range AS id, (hash(range) % ${CUSTOMERS})::BIGINT AS customer_id,
       ['open', 'paid', 'sent', 'returned'][(hash(range, 1) % 4)::INT + 1] AS status,
       DATE '2020-01-01' + (hash(range, 2) % 1800)::INT AS day, ((hash(range, 3) % 50000) / 100)::DECIMAL(9, 2) AS amount,
       md5(range::VARCHAR) AS reference FROM range(${rows})) TO '${at('orders.parquet')}';
     COPY (SELECT range AS id, 'region ' || hash(range) % 40 AS region FROM range(${CUSTOMERS})) TO '${at('customers.parquet')}'`,
  );
}
