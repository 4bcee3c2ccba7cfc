import { connect } from './clients.js';

/** Every table of the user's in a target, or only `root` and its children, by name, as `{ columns, types, rows }` with the rows as objects. */
export async function dump(target, root) {
  const client = await connect(target);
  const schema = target.startsWith('mysql') ? 'DATABASE()' : 'current_schema()';
  try {
    const described = await client.query(
      `SELECT table_name, column_name, data_type FROM information_schema.columns WHERE table_schema = ${schema} ORDER BY ordinal_position`,
    );
    const tables = {};
    for (const name of [...new Set(described.map(([table]) => table))]
      .filter((table) => (root ? table === root || table.startsWith(`${root}__`) : !table.startsWith('_etl_')))
      .sort()) {
      const own = described.filter(([table]) => table === name);
      const columns = own.map(([, column]) => column);
      const rows = await client.query(`SELECT * FROM "${name}" ORDER BY 1`);
      tables[name] = {
        columns,
        types: Object.fromEntries(own.map(([, column, type]) => [column, kindOfType(type)])),
        rows: rows.map((row) => Object.fromEntries(row.map((cell, index) => [columns[index], cell]))),
      };
    }
    return tables;
  } finally {
    await client.close();
  }
}

/** The values of one column, or as arrays of several. */
export function cells({ rows }, ...columns) {
  return rows.map((row) => (columns.length === 1 ? row[columns[0]] : columns.map((column) => row[column])));
}

function kindOfType(type) {
  const kinds = {
    boolean: /^(bool|tinyint)/i,
    integer: /int/i,
    decimal: /numeric|decimal/i,
    timestamp: /time/i,
    date: /date/i,
    float: /double/i,
  };
  return Object.keys(kinds).find((kind) => kinds[kind].test(type)) ?? 'text';
}

/** The SQL for a table of the numbers from 1, in the column `n`. */
export function numbers(kind, count) {
  return kind === 'mysql'
    ? `JSON_TABLE(CONCAT('[0', REPEAT(',0', ${count - 1}), ']'), '$[*]' COLUMNS (n FOR ORDINALITY)) s`
    : `(SELECT generate_series(1, ${count}) AS n) s`;
}
