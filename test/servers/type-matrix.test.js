// Every type, against the database's own client: a value is stored as the client stores it, or is rejected.
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { file, FULL_ONLY, needsAll, onEachDatabase } from '../support/harness.js';
import { inputOf, loadInto } from '../support/loading.js';
import { needsPrograms } from '../support/programs.js';
import { csvCell, STORE_WITH_OWN_CLIENT } from './type-matrix/own-clients.js';
import { NO_EMPTY, POSTGRES_TYPES, TYPES } from './type-matrix/values.js';

/** One table has a column for each type, and each case is a record with a value in one of them. */
function casesOf(types) {
  const cases = Object.entries(types).flatMap(([type, [exact, inexact, empty]], index) => {
    const column = `c${index}`;
    const caseOf = (fits, given) => {
      const [value, literal] = [given].flat();
      return { type, column, fits, value, literal };
    };
    return [
      ...exact.map((value) => caseOf(true, value)),
      ...inexact.map((value) => caseOf(false, value)),
      { ...caseOf(empty !== 'refused', ''), isNull: empty === NO_EMPTY },
    ];
  });
  return cases.map((each, id) => ({ ...each, id }));
}

/** The text of each case's cell, by its id. */
async function storedIn(to, kind, table, types) {
  const read = (type, index) => {
    if (kind !== 'mysql') return `CAST(c${index} AS text)`;
    return type.startsWith('bit') ? `c${index} + 0` : `c${index}`;
  };
  const rows = await query(to, `SELECT id, ${Object.keys(types).map(read)} FROM ${table}`);
  return new Map(rows.map(([id, ...cells]) => [Number(id), cells.find((cell) => cell !== null) ?? null]));
}

const recordsOf = (cases) => cases.map(({ id, column, value }) => ({ id, [column]: value }));

/** Each way takes the cases that its input can express. */
const WAYS = {
  'inferred from XML': {
    takes: () => true,
    load: (to, table, cases) => load({ inputs: [inputOf(recordsOf(cases))], record: 'r', to, table, workers: 0 }),
  },
  'upserted from CSV': {
    takes: ({ value }) => value !== '',
    load(to, table, cases, columns) {
      const lineOf = ({ id, column, value }) => [id, ...columns.map((each) => (each === column ? csvCell(value) : ''))];
      const csv = [['id', ...columns], ...cases.map(lineOf), lineOf(cases[0])].join('\n');
      return load({ inputs: [file('in.csv', csv)], to, table, key: ['id'], workers: 0 });
    },
  },
  'as text, by a pipeline': {
    takes: ({ literal, value }) => !literal || /\d/.test(value),
    load(to, table, cases, columns) {
      const specs = Object.fromEntries(['id', ...columns].map((name) => [name, {}]));
      return loadInto(to, { [table]: { columns: specs } }, recordsOf(cases));
    },
  },
};

onEachDatabase(
  'each value is stored as the database’s own client stores it, unless its column cannot hold it exactly',
  async (t, to, kind, database) => {
    const types = TYPES[database];
    const cases = casesOf(types);
    const columns = Object.keys(types).map((_, index) => `c${index}`);
    const definitions = Object.keys(types).map((type, index) => `c${index} ${type}`);
    const create = (table) =>
      query(
        to,
        `CREATE TABLE ${table} (id int PRIMARY KEY, ${definitions})${kind === 'mysql' ? ' CHARSET utf8mb4' : ''}`,
      );
    if (kind === 'postgres') await query(to, POSTGRES_TYPES);
    await create('theirs');
    await STORE_WITH_OWN_CLIENT[kind](to, 'theirs', cases);
    const theirs = await storedIn(to, kind, 'theirs', types);
    const misjudged = ({ id, fits, value, isNull }) => (fits ? !isNull && !theirs.has(id) : theirs.get(id) === value);
    t.same(cases.filter(misjudged), [], 'the client agrees on which values fit');

    for (const [index, [name, way]] of Object.entries(WAYS).entries()) {
      const table = `ours${index}`;
      const taken = cases.filter(way.takes);
      await create(table);
      const { rejected } = await way.load(to, table, taken, columns);
      const ours = await storedIn(to, kind, table, types);
      const wrong = taken.flatMap(({ id, type, value, fits, isNull }) => {
        const wanted = isNull ? null : fits ? theirs.get(id) : undefined;
        return ours.get(id) === wanted ? [] : `${type}: "${value}" is ${ours.get(id)}, and not ${wanted}`;
      });
      t.same(wrong, [], name);
      t.equal(rejected, taken.length - ours.size, 'every other record is a reject');
    }
  },
  needsAll(FULL_ONLY, needsPrograms('psql', 'mariadb')),
);
