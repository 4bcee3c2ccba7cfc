// Extracting a table to Parquet, beside the database's own client dumping it to a file.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { query } from '../test/support/clients.js';
import { program } from '../test/support/programs.js';
import { etl, inFolder, measure, quote } from './measure.js';

/** Two million at the default size. */
const rowsFor = (movies) => Math.round((movies * 20) / 3);
const STRATEGIES = { id: { strategy: 'id' }, date: { strategy: 'date', cursor: 'placed_at' } };

async function createOrders(url, rows) {
  const isMysql = url.startsWith('mysql');
  const numbers = isMysql ? `SELECT seq AS n FROM seq_1_to_${rows}` : `SELECT generate_series(1, ${rows}) AS n`;
  const time = isMysql ? 'INTERVAL 10 * n SECOND' : "n * INTERVAL '10 s'";
  await query(
    url,
    `CREATE TABLE orders (
       id bigint PRIMARY KEY, placed_at ${isMysql ? 'datetime' : 'timestamp'}(6) NOT NULL, customer_id integer,
       status varchar(20), total decimal(10, 2), note varchar(100));
     INSERT INTO orders SELECT n, TIMESTAMP '2018-01-01 00:00:00' + ${time}, n * 7 % 123457,
       CASE n % 3 WHEN 0 THEN 'COMPLETE' WHEN 1 THEN 'PENDING' ELSE 'CLOSED' END, n % 99991 / 100.0,
       CASE WHEN n % 5 > 0 THEN CONCAT('Ticket ', MD5(CONCAT(n))) END FROM (${numbers}) numbers`,
  );
  await query(url, isMysql ? 'ANALYZE TABLE orders' : 'VACUUM ANALYZE orders');
  return url;
}

function extract(source, table, rows) {
  return inFolder(async (folder) => {
    const file = join(folder, 'orders.yaml');
    writeFileSync(file, JSON.stringify({ source, tables: { orders: table } }));
    const result = await measure(etl('extract', file, '--to', `parquet:${folder}`));
    assert.equal(result.summary.loaded, rows);
    return result;
  });
}

function dump(url) {
  const { hostname, port, username, password, pathname } = new URL(url);
  const login = [`-h${hostname}`, `-P${port}`, `-u${username}`, `-p${password}`, pathname.slice(1)];
  const words = url.startsWith('mysql')
    ? [program('mariadb'), '--no-defaults', ...login, '--batch', '--quick', '-e', 'SELECT * FROM orders']
    : [program('psql'), '-X', url, '-c', 'COPY orders TO STDOUT'];
  return inFolder((folder) => measure(`${words.map(quote).join(' ')} > ${quote(join(folder, 'orders.tsv'))}`));
}

export function extractCases({ count, database }) {
  const rows = rowsFor(count);
  return Object.entries({ MariaDB: 'mariadb', Postgres: 'postgres' }).flatMap(([server, kind]) => {
    let filled;
    const source = () => (filled ??= database(kind).then((url) => createOrders(url, rows)));
    return Object.entries(STRATEGIES).map(([name, table]) => ({
      name: `extract by ${name}, ${server}`,
      beside: kind === 'mariadb' ? 'mariadb --quick' : 'psql COPY',
      ours: async () => extract(await source(), table, rows),
      other: async () => dump(await source()),
      atMost: 2,
    }));
  });
}

export function extractMemoryCases({ database }) {
  const load = async (count) =>
    extract(await createOrders(await database('postgres'), rowsFor(count)), STRATEGIES.date, rowsFor(count));
  return [{ name: 'memory, extract by date from Postgres', load, limit: 500 }];
}
