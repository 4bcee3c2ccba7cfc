import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import tap from 'tap';
import { extract } from '../../dist/extract/extract.js';
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import {
  command,
  CORPUS,
  emptyDatabase,
  file,
  folder,
  FULL_ONLY,
  LONG,
  needs,
  needsAll,
  ROOT,
} from '../support/harness.js';
import { filesIn, objectsIn, tableIn, tableInS3 } from '../support/parquet.js';
import { NEEDS_S3, startS3 } from '../support/remote-servers.js';

const COLUMNS = {
  departments: 'department_id,department_name',
  categories: 'category_id,category_department_id,category_name',
  products: 'product_id,product_category_id,product_name,product_description,product_price,product_image',
  customers:
    'customer_id,customer_fname,customer_lname,customer_email,customer_password,customer_street,customer_city,customer_state,customer_zipcode',
  orders: 'order_id,order_date,order_customer_id,order_status',
  order_items:
    'order_item_id,order_item_order_id,order_item_product_id,order_item_quantity,order_item_subtotal,order_item_product_price',
};

/** The real data in the long form, where there is a corpus, and otherwise two rows of each table. */
const DATA =
  CORPUS && LONG
    ? {
        csv: (table) => readFileSync(join(CORPUS, 'retail_db', `${table}.csv`), 'utf8'),
        counts: {
          departments: 6,
          categories: 58,
          products: 1345,
          customers: 12_435,
          orders: 68_883,
          order_items: 172_198,
        },
        cents: 3_432_261_993,
      }
    : {
        csv: (table) =>
          [1, 2]
            .map(
              (n) => `${COLUMNS[table].replace('order_date', `2014-07-2${n + 2} 00:00:00.0`).replace(/[a-z_]+/g, n)}\n`,
            )
            .join(''),
        counts: Object.fromEntries(Object.keys(COLUMNS).map((table) => [table, 2])),
        cents: 300,
      };

const NEEDS_SERVERS = { skip: needs('mysql').skip || NEEDS_S3.skip };

tap.test(
  'retail_db arrives in S3 and in a folder, and later only what is new does',
  needsAll(FULL_ONLY, NEEDS_SERVERS),
  async (t) => {
    const [source, s3] = await Promise.all([emptyDatabase('mysql'), startS3()]);
    t.teardown(s3.stop);
    const inputs = Object.entries(COLUMNS).map(([table, header]) =>
      file(`${table}.csv`, `${header}\n${DATA.csv(table)}`),
    );
    await load({ inputs, to: source, header: true });
    const { hostname, port, pathname, username, password } = new URL(source);
    const mysql = {
      MYSQL_HOST: hostname,
      MYSQL_PORT: port,
      MYSQL_DATABASE: pathname.slice(1),
      MYSQL_USER: username,
      MYSQL_PASSWORD: password,
    };
    const bucket = { ...s3.env, S3_BUCKET: 'bucket', S3_PREFIX: 'raw/retail', S3_CHECKPOINT_PREFIX: 'state/' };
    const lake = folder();
    const metrics = join(folder(), 'extract.prom');
    const destinations = [
      {
        run: () =>
          command(['extract', join(ROOT, 'pipelines/retail.yaml'), '--json'], { env: { ...mysql, ...bucket } }),
        again: () => extract({ file: 'retail' }),
        read: (table) => tableInS3(s3, `raw/retail/${table}`),
        checkpoint: async (table) => (await objectsIn(s3, 'state/')).get(`state/${table}.json`),
      },
      {
        run: () =>
          command(['extract', 'retail', '--to', `parquet:${lake}`, '--json', '--metrics-file', metrics], {
            env: mysql,
          }),
        again: () => extract({ file: 'retail', to: `parquet:${lake}` }),
        read: (table) => tableIn(lake, table),
        checkpoint: async (table) => readFileSync(join(lake, '_checkpoints', `${table}.json`)),
      },
    ];

    const refreshed = { ...DATA.counts, products: 0, customers: 0, orders: 0, order_items: 0 };
    for (const { run } of destinations) t.hasStrict(await run(), { status: 0, summary: { tables: DATA.counts } });
    Object.assign(process.env, mysql, bucket);
    for (const { again, checkpoint } of destinations) {
      t.hasStrict(JSON.parse(await checkpoint('orders')), {
        table_name: 'orders',
        last_checkpoint: '2014-07-24 00:00:00',
        row_count: DATA.counts.orders,
      });
      t.hasStrict(await again(), { tables: refreshed });
    }
    await query(
      source,
      "INSERT INTO orders (_id, order_id, order_date, order_customer_id, order_status) VALUES (70000, 70000, '2014-07-24', 1, 1)",
    );
    for (const { again, read } of destinations) {
      t.hasStrict(await again(), { tables: { ...refreshed, orders: 1 } });
      for (const [table, count] of Object.entries({ ...DATA.counts, orders: DATA.counts.orders + 1 })) {
        const rows = await read(table);
        t.same(
          [rows.length, new Set(rows.map((row) => row[COLUMNS[table].split(',')[0]])).size],
          [count, count],
          table,
        );
        if (table === 'order_items')
          t.equal(
            rows.reduce((sum, row) => sum + Math.round(100 * Number(row.order_item_subtotal)), 0),
            DATA.cents,
          );
      }
    }
    t.match(filesIn(lake).join(' '), /orders\/year=2014\/month=7\/day=24\/part-\S+\.parquet/);
    t.match(readFileSync(metrics, 'utf8'), RegExp(`etl_rows_written_total{table="orders",.*} ${DATA.counts.orders}\n`));
  },
);

tap.test('the bundled file is valid without any settings, and says which one it lacks', async (t) => {
  const env = { MYSQL_DATABASE: 'd', S3_BUCKET: undefined };
  t.match(await command(['validate', 'retail'], { env }), { status: 0, stdout: /orders \(date\)/ });
  t.match(await command(['extract', 'retail'], { env }), {
    status: 2,
    stderr: /line 6: the variable S3_BUCKET is not set/,
  });
});
