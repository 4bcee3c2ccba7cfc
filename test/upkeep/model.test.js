// Random sequences of loads, failures, kills, overwrites, undo, drop and the user's own DDL, against a simple model.
// After each step the tables equal the model's, or the command has refused with a remedy, which the test then follows.
// ETL_SEED picks other sequences.
import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import fc from 'fast-check';
import { replay } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { command, file, folder, FULL_ONLY, LONG, onEachDatabase, start } from '../support/harness.js';
import { rowsOf, times } from '../support/loading.js';
import { infer, undo } from './support.js';

const SEED = Number(process.env.ETL_SEED ?? 1);
const STEPS = Number(process.env.ETL_STEPS ?? (LONG ? 400 : 25));

const recordXml = ({ n, v, tags }) =>
  `<item><n>${n}</n><v>${v}</v>${tags.map((tag) => `<tag>${tag}</tag>`).join('')}</item>\n`;
const xmlOf = (records, day) => `<shop day="${day}">\n${records.map(recordXml).join('')}</shop>\n`;

/** A target with an appended family, `item`, and a keyed table, `stock`, beside what they should hold. */
class World {
  /** Each delivery whose rows are in `item`, as `{ text, records, isOverwrite }`. */
  deliveries = [];
  /** The text of every delivery so far, with its records. */
  seen = [];
  stock = new Map();
  /** The user has a view or an index, because of which the database may refuse to widen `v`. */
  obstacles = [];
  inbox = folder();
  count = 0;

  constructor(to, kind, draws) {
    Object.assign(this, { to, kind, draws });
  }

  below(limit) {
    return this.draws.pop() % limit;
  }

  pick(items) {
    return items[this.below(items.length)];
  }

  newRecords(count = 3 + this.below(4)) {
    const v = (n) => (this.below(30) === 0 ? `text${n}` : String(n));
    return times(count, () => ++this.count).map((n) => ({
      n,
      v: v(n),
      tags: times(2 + this.below(2), (at) => `t${n}x${at}`),
    }));
  }

  newDelivery(count) {
    const records = this.newRecords(count);
    const delivery = { records, text: xmlOf(records, this.count) };
    this.seen.push(delivery);
    return delivery;
  }

  async has(table) {
    return query(this.to, `SELECT 1 FROM ${table} LIMIT 1`).then(
      () => true,
      () => false,
    );
  }

  /** Loads into `item`, and follows the remedy of a refusal. */
  async load(text, options = {}) {
    const path = file('shop.xml', text, this.inbox);
    try {
      return await infer(this.to, path, { batchSize: 1 + this.below(4), ...options });
    } catch (error) {
      if (!/etl-stream drop item/.test(error.hint)) throw error;
      await this.drop();
      return infer(this.to, path, options);
    }
  }

  /** Rejects are allowed only behind an obstacle, and must load once it is gone. */
  async settleRejects() {
    const [[waiting]] = await query(this.to, 'SELECT COUNT(*) FROM _etl_rejects');
    if (waiting === '0') return;
    assert.notEqual(this.obstacles.length, 0, 'records were rejected for no reason');
    await this.removeObstacles();
    assert.equal((await replay({ to: this.to })).rejected, 0);
  }

  async removeObstacles() {
    for (const statement of this.obstacles.splice(0)) await query(this.to, statement).catch(() => {});
  }

  async add(delivery, options) {
    await this.load(delivery.text, options);
    if (options?.write === 'overwrite') this.deliveries = [];
    if (!this.deliveries.some(({ text }) => text === delivery.text)) {
      const [[id]] = await query(
        this.to,
        "SELECT id FROM _etl_loads WHERE pipeline = 'inferred item' AND replay_of IS NULL AND state = 'finished' ORDER BY started_at DESC LIMIT 1",
      );
      this.deliveries.push({ ...structuredClone(delivery), id, isOverwrite: options?.write === 'overwrite' });
    }
    await this.settleRejects();
  }

  async drop() {
    let { status, stderr } = await command(['drop', 'item', '--to', this.to, '--yes']);
    if (/Drop that view/.test(stderr)) {
      await this.removeObstacles();
      ({ status, stderr } = await command(['drop', 'item', '--to', this.to, '--yes']));
    }
    assert.ok(status === 0 || /nothing is stored|there is no \S+duckdb/.test(stderr), stderr);
    this.deliveries = [];
    this.obstacles = [];
  }

  async check() {
    const records = this.deliveries.flatMap((each) => each.records);
    if (records.length > 0 || (await this.has('item'))) {
      const hasV = await this.has('(SELECT v FROM item) q');
      const rows = await rowsOf(this.to, `SELECT n, ${hasV ? 'v' : 'NULL'} FROM item`);
      assert.deepEqual(rows, records.map(({ n, v }) => `${n}|${v ?? 'NULL'}`).sort());
      const tags = await rowsOf(this.to, 'SELECT n, value FROM item JOIN item__tag t ON t._parent_id = item._id');
      assert.deepEqual(tags, records.flatMap(({ n, tags }) => tags.map((tag) => `${n}|${tag}`)).sort());
    }
    if (this.stock.size === 0) return;
    assert.deepEqual(
      await rowsOf(this.to, 'SELECT id, qty FROM stock'),
      [...this.stock].map((row) => row.join('|')).sort(),
    );
  }
}

const STEPS_BY_NAME = {
  load: (world) => world.add(world.newDelivery()),

  'load an earlier file': (world) => world.add(world.seen.length > 0 ? world.pick(world.seen) : world.newDelivery()),

  async 'fail, and load the whole file'(world) {
    const delivery = world.newDelivery();
    await assert.rejects(world.load(delivery.text.slice(0, -30)), { code: 'ETL_CORRUPT' });
    await world.add(delivery);
  },

  async 'fail, and load it with another header'(world) {
    const delivery = world.newDelivery();
    await assert.rejects(world.load(xmlOf(delivery.records, 0).slice(0, -30)), { code: 'ETL_CORRUPT' });
    await world.add(delivery).catch(async (error) => {
      assert.equal(error.code, 'ETL_CHANGED', error.message);
      const { status, stderr } = await undo(world.to, /undo (\w+)/.exec(error.hint)[1]);
      assert.equal(status, 0, stderr);
      await world.add(delivery);
    });
  },

  async 'kill, and load again'(world) {
    await world.add(world.newDelivery());
    const delivery = world.newDelivery(60);
    const write = world.pick(['append', 'append', 'overwrite']);
    const path = file('shop.xml', delivery.text, world.inbox);
    const { child, ended } = start([path, '--to', world.to, '--batch-size', '2', '--write', write]);
    await new Promise((resolve) => child.stderr.once('data', resolve));
    await setTimeout(world.below(700));
    child.kill('SIGKILL');
    await ended;
    await world.add(delivery, { write });
  },

  overwrite: (world) => world.add(world.newDelivery(), { write: 'overwrite' }),

  async 'overwrite with a failed download'(world) {
    if (world.deliveries.length === 0) return;
    const text = world.pick(['', '<html><body><h1>503</h1></body></html>']);
    await assert.rejects(world.load(text, { write: 'overwrite', table: 'item' }), { code: 'ETL_DESTRUCTIVE' });
  },

  async undo(world) {
    if (world.deliveries.length === 0) return;
    const delivery = world.pick(world.deliveries);
    const { status, stderr } = await undo(world.to, delivery.id);
    assert.equal(status, delivery.isOverwrite ? 2 : 0, stderr);
    if (status === 0) world.deliveries = world.deliveries.filter((other) => other !== delivery);
  },

  drop: (world) => world.drop(),

  async snapshot(world) {
    const rows = world.pick([
      [
        [1, 5],
        [2, 5],
      ],
      [[1, 0]],
      [
        [2, 7],
        [3, 7],
      ],
    ]);
    await infer(world.to, file('stock.csv', `id,qty\n${rows.join('\n')}\n`, world.inbox), { key: 'id' });
    for (const [id, qty] of rows) world.stock.set(id, qty);
  },

  async 'add a view or an index'(world) {
    if (!(await world.has('(SELECT v FROM item) q'))) return;
    const name = `mine${++world.count}`;
    const [make, remove] = world.pick([
      [`CREATE VIEW ${name} AS SELECT n, v FROM item`, `DROP VIEW ${name}`],
      [`CREATE INDEX ${name} ON item (v)`, `DROP INDEX ${name}${world.kind === 'mysql' ? ' ON item' : ''}`],
    ]);
    // MySQL has no index on a column that is text already.
    await query(world.to, make).then(
      () => world.obstacles.push(remove),
      () => {},
    );
  },

  async 'add a column'(world) {
    if (await world.has('item'))
      await query(world.to, `ALTER TABLE item ADD COLUMN note${++world.count} varchar(9)`).catch(() => {});
  },

  async 'drop a column'(world) {
    if (!(await world.has('(SELECT v FROM item) q'))) return;
    await world.removeObstacles();
    await query(world.to, 'ALTER TABLE item DROP COLUMN v');
    for (const record of world.deliveries.flatMap(({ records }) => records)) record.v = null;
  },

  async truncate(world) {
    if (!(await world.has('item'))) return;
    await query(world.to, forced(world.kind, 'TRUNCATE TABLE item'));
    world.deliveries = [];
  },

  async 'drop the root table by hand'(world) {
    if (!(await world.has('item'))) return;
    await world.removeObstacles();
    await query(world.to, forced(world.kind, 'DROP TABLE item'));
    world.deliveries = [];
  },
};

/** The statement as a user gets it past the foreign keys. */
function forced(kind, statement) {
  if (kind === 'mysql') return `SET foreign_key_checks = 0; ${statement}`;
  return kind === 'postgres' ? `${statement} CASCADE` : statement;
}

onEachDatabase(
  'the tables follow the model through a random history',
  async (t, to, kind, database) => {
    const draws = fc.sample(fc.noBias(fc.nat()), { seed: SEED + database.length, numRuns: STEPS * 300 });
    const world = new World(to, kind, draws);
    const names = [...Object.keys(STEPS_BY_NAME), 'load', 'load', 'load an earlier file', 'snapshot'];
    const history = [];
    for (let step = 0; step < STEPS; step++) {
      history.push(world.pick(names));
      try {
        await STEPS_BY_NAME[history.at(-1)](world);
        await world.check();
      } catch (error) {
        return t.fail(`seed ${SEED}, step ${step}: ${history.slice(-8).join('; ')}`, {
          message: error.message,
          hint: error.hint,
        });
      }
    }
    t.ok(world.seen.length > 0, `${STEPS} steps`);
  },
  FULL_ONLY,
);
