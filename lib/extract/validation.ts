/**
 * Checks a table's rules with queries on the source, in the snapshot that is then read, so no rows are transferred from
 * an invalid table.
 */
import type { Cell } from '../core/copy-text.js';
import { EtlError, quoteValue } from '../core/errors.js';
import { isTemporal, selectStatement, type SourceColumn } from '../db/snapshot.js';
import type { ExtractedTable } from './table.js';

const EXAMPLES = 5;

interface Rule {
  statement: string;
  /** The condition for the rows that break the rule. */
  broken: string;
}

/** `start` is the value of the cursor from which this run reads, or undefined if it reads all rows. */
export async function validate(table: ExtractedTable, start: string | undefined): Promise<void> {
  const { snapshot, key, cursor, spec } = table;
  const shown = key.length > 0 ? key : table.columns.slice(0, 1);
  const examples = (rest: string, columns = shown): Promise<Cell[][]> =>
    snapshot.query(`${selectStatement(columns, rest)} LIMIT ${EXAMPLES}`);
  const fail = (statement: string, rows: Cell[][], columns = shown): never => {
    const show = (cell: Cell, at: number): string => `${columns[at].name} = ${formatCell(cell)}`;
    const list = rows.length > 0 ? ` Examples: ${rows.map((row) => row.map(show).join(', ')).join('; ')}.` : '';
    throw new EtlError('ETL_INVALID', `the table ${spec.name} breaks the rule that ${statement}.${list}`, {
      hint: 'Its data and its checkpoint are as they were. Fix the source, or leave rows out with where.',
    });
  };

  if (!cursor && (await examples(table.where())).length === 0) fail('a full refresh has more than zero rows', []);

  const rules = nullRules(table, start);
  // Usually no rule is broken, and one scan shows that. It has no LIMIT, because Postgres would then not scan in
  // parallel.
  const anyBroken = table.where(rules.map(({ broken }) => broken).join(' OR '));
  if (rules.length > 0 && (await snapshot.query(`SELECT COUNT(*) FROM ${anyBroken}`))[0][0] !== '0') {
    // A NULL key does not identify its row, so the examples show one more column if the key may be NULL.
    const columns = [
      ...new Set([
        ...shown,
        ...(key.some((each) => table.mayBeNull(each)) ? table.columns.slice(0, key.length + 1) : []),
      ]),
    ];
    for (const { statement, broken } of rules) {
      const rows = await examples(table.where(broken), columns);
      if (rows.length > 0) fail(statement, rows, columns);
    }
  }

  if (key.length === 0 || table.keyIsEnforced) return;
  const isKey = cursor !== undefined && key.includes(cursor);
  const range = start === undefined ? undefined : table.compare(cursor!, '>=', start);
  // A new row may repeat the key of one that is far behind the checkpoint.
  const recent = range && !isKey ? ` AND COUNT(CASE WHEN ${range} THEN 1 END) > 0` : '';
  const groups = `GROUP BY ${key.map((column) => table.quote(column)).join(', ')} HAVING COUNT(*) > 1${recent}`;
  const repeated = await examples(`${table.where(isKey ? range : undefined)} ${groups}`);
  if (repeated.length > 0)
    fail(`its primary key (${key.map(({ name }) => name).join(', ')}) is not duplicated`, repeated);
}

function formatCell(cell: Cell): string {
  if (cell === null) return 'NULL';
  return /^-?\d+$/.test(cell) ? cell : quoteValue(cell);
}

function nullRules(table: ExtractedTable, start: string | undefined): Rule[] {
  const { key, cursor, notNull } = table;
  const range = start === undefined ? '' : `${table.compare(cursor!, '>=', start)} AND `;
  return [...new Set([...key, ...notNull, ...(cursor ? [cursor] : [])])].flatMap((column) => {
    const name = table.quote(column);
    const missing = table.mayBeNull(column) ? [`${name} IS NULL`] : [];
    const temporal = isTemporal(column);
    // A row whose cursor is NULL or out of range is in no increment, and would be skipped silently. So the whole table
    // is checked for those.
    const anywhere = column === cursor ? [...missing, ...(temporal ? outOfRangeDates(table, column) : [])] : [];
    const inRange = [
      ...(column === cursor ? [] : missing),
      ...(temporal && table.snapshot.isInvalidDate ? [table.snapshot.isInvalidDate(name)] : []),
    ];
    const broken = [...anywhere, ...inRange.map((condition) => `(${range}${condition})`)].join(' OR ');
    const subject = key.includes(column) ? `its primary key (${column.name})` : column.name;
    const statement = temporal ? `${subject} is not null, and is a real date` : `${subject} is not null`;
    return broken ? [{ statement, broken }] : [];
  });
}

function outOfRangeDates(table: ExtractedTable, column: SourceColumn): string[] {
  const early = table.compare(column, '<', '0001-01-01');
  return table.snapshot.hasFiveDigitYears ? [early, table.compare(column, '>=', '10000-01-01')] : [early];
}
