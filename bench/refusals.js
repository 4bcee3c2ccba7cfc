// A load in which the database refuses 1% of the rows, beside the same load with none refused.
import assert from 'node:assert/strict';
import { query } from '../test/support/clients.js';
import { dataFile, etl, measure } from './measure.js';

const SCHEMA = `
  CREATE TABLE shops (id integer PRIMARY KEY);
  INSERT INTO shops VALUES ${Array.from({ length: 100 }, (_, id) => `(${id})`).join(', ')};
  CREATE TABLE orders (
    id integer PRIMARY KEY, code varchar(12) NOT NULL UNIQUE, shop integer, qty smallint CHECK (qty > 0),
    note varchar(60), due date, FOREIGN KEY (shop) REFERENCES shops (id))`;

const PIPELINE = `
record: order
tables:
  orders:
    key: id
    columns: { id: { type: integer }, code: , shop: { type: integer }, qty: { type: integer }, note: , due: }
`;

/** What is wrong with order `n`, if it is one of the bad ones. */
const FAULTS = {
  'type and length': (n) => [{ qty: 70_000 }, { note: 'x'.repeat(61) }, { due: '2024-02-30' }][n % 3],
  CHECK: () => ({ qty: -1 }),
  unique: (n) => ({ code: `c${n % 200 < 100 ? n - 1 : 0}` }),
  'foreign key': () => ({ shop: 999 }),
};

function ordersFile(count, fault) {
  return dataFile(`orders-${count}-${fault?.replaceAll(' ', '-') ?? 'clean'}.xml`, function* () {
    yield '<orders>\n';
    for (let n = 0; n < count; n++) {
      const good = {
        id: n,
        code: `c${n}`,
        shop: n % 100,
        qty: 1 + (n % 9),
        note: `Leave it at door ${n}`,
        due: '2024-02-29',
      };
      const fields = Object.entries({ ...good, ...(n % 100 === 99 && FAULTS[fault]?.(n)) });
      yield `<order>${fields.map(([name, value]) => `<${name}>${value}</${name}>`).join('')}</order>\n`;
    }
    yield '</orders>\n';
  });
}

export function refusalCases({ count, database }) {
  const into = async (kind, fault) => {
    const pipeline = await dataFile('orders.yaml', () => [PIPELINE]);
    const url = await database(kind);
    await query(url, SCHEMA);
    const result = await measure(etl(await ordersFile(count, fault), '--pipeline', pipeline, '--to', url));
    const bad = fault ? Math.floor(count / 100) : 0;
    const counts =
      'SELECT COUNT(*), COUNT(CASE WHEN id % 100 = 99 THEN 1 END), (SELECT COUNT(*) FROM _etl_rejects) FROM orders';
    assert.deepEqual(await query(url, counts), [[count - bad, Math.floor(count / 100) - bad, bad].map(String)]);
    return result;
  };
  return Object.entries({ postgres: 'Postgres', mariadb: 'MariaDB' }).flatMap(([kind, name]) =>
    Object.keys(FAULTS).map((fault) => ({
      name: `1% refused by ${name}, ${fault}`,
      beside: 'none refused',
      atMost: 3,
      other: () => into(kind),
      ours: () => into(kind, fault),
    })),
  );
}
