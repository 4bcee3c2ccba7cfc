// A load that has every kind of table, repeat and reject, and the state that it must end in.
import { connect } from '../support/clients.js';
import { FILMS, LOG, TAGS, times } from '../support/loading.js';

export const TABLES = { ...FILMS, ...LOG };

/** Whole numbers below `n`, the same for the same seed. */
export function seeded(seed = Number(process.env.ETL_SEED ?? 1)) {
  let state = seed;
  return (n) => Math.floor(((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32) * n);
}

/** Every fifth record is bad. `expected` is worked out here, without the code under test. */
export function workload(count) {
  const below = seeded();
  const records = times(count, (n) => ({
    id: n % 5 === 4 ? 'bad' : n % 5 === 2 ? below(n) : n,
    v: `v${n}`,
    star: times(2, () => `s${below(count)}`),
    tag: times(2, () => `t${below(count)}`),
  }));
  const good = records.filter(({ id }) => id !== 'bad');
  const latest = [...new Map(good.map((record) => [record.id, record])).values()];
  const expected = {
    films: latest.map(({ id, v }) => `${id}|${v}`),
    stars: [...new Set(good.flatMap(({ star }) => star))],
    casts: [...new Set(good.flatMap(({ id, star }) => star.map((each) => `${id}|${each}`)))],
    tags: latest.flatMap(({ id, tag }) => tag.map((each) => `${id}|${each}`)),
    log: good.map(({ id, v }) => `${id}|${v}`),
    rejects: records.flatMap(({ id }, n) => (id === 'bad' ? [`${n + 2}|ETL_CAST`] : [])),
    counts: [`${count}|${count - good.length}`],
  };
  for (const rows of Object.values(expected)) rows.sort();
  return { records, expected };
}

const QUERIES = {
  tags: TAGS,
  rejects: 'SELECT line, code FROM _etl_rejects',
  counts: `SELECT SUM(records_read), SUM(records_rejected) FROM _etl_ranges JOIN _etl_loads ON id = load_id
    WHERE state = 'finished'`,
};

/** Checks the rows, the rejects, the ledger, the constraints, and that no work table is left. */
export async function checkTarget(t, target, expected) {
  const session = await connect(target);
  const rows = async (sql) => (await session.query(sql)).map((row) => row.join('|')).sort();
  try {
    const actual = {};
    for (const name of Object.keys(expected)) actual[name] = await rows(QUERIES[name] ?? `SELECT * FROM ${name}`);
    t.same(actual, expected);

    const here = `table_schema = ${target.startsWith('mysql') ? 'DATABASE()' : 'current_schema()'}`;
    const constraints = await rows(
      `SELECT table_name, constraint_type FROM information_schema.table_constraints
       WHERE ${here} AND constraint_type LIKE '% KEY' AND table_name NOT LIKE '_etl%'`,
    );
    const keys = ['casts', 'films', 'labels', 'stars'].map((table) => `${table}|PRIMARY KEY`);
    const links = target.endsWith('.duckdb') ? [] : ['casts', 'casts', 'tags', 'tags'];
    t.same(constraints, [...keys, ...links.map((table) => `${table}|FOREIGN KEY`)].sort());
    if (target.startsWith('postgres'))
      t.same(await rows('SELECT conname FROM pg_constraint WHERE NOT convalidated'), []);
    const tables = await rows(`SELECT table_name FROM information_schema.tables WHERE ${here}`);
    t.notMatch(tables.join(), /_etl_(late|new)/);
  } finally {
    await session.close();
  }
}
