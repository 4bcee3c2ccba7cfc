/** The source checks the rules itself, in the snapshot that is then read, so a bad table costs no transfer. */
import type { Cell } from '../core/copy-text.js';
import { EtlError, quoteValue } from '../core/errors.js';
import { isTemporal, selectStatement, type SourceColumn } from '../db/snapshot.js';
import type { ExtractedTable } from './table.js';

const EXAMPLES = 5;

interface Rule {
  statement: string;
  /** Picks the rows that break it. */
  broken: string;
}

/** `start` is the value of the cursor from which this run reads, if it does not read all. */
export async function validate(table: ExtractedTable, start: string | undefined): Promise<void> {
  const { snapshot, key, cursor, spec } = table;
  const shown = key.length > 0 ? key : table.columns.slice(0, 1);
  const examples = (rest: string, columns = shown): Promise<Cell[][]> =>
    snapshot.query(`${selectStatement(columns, rest)} LIMIT ${EXAMPLES}`);
  const fail = (statement: string, rows: Cell[][], columns = shown): never => {
    const show = (cell: Cell, at: number): string =>
      `${columns[at].name} = ${cell === null ? 'NULL' : /^-?\d+$/.test(cell) ? cell : quoteValue(cell)}`;
    const list = rows.length > 0 ? ` Examples: ${rows.map((row) => row.map(show).join(', ')).join('; ')}.` : '';
    throw new EtlError('ETL_INVALID', `the table ${spec.name} breaks the rule that ${statement}.${list}`, {
      hint: 'Its data and its checkpoint are as they were. Mend the source, or leave rows out with where.',
    });
  };

  if (!cursor && (await examples(table.where())).length === 0) fail('a full refresh has more than zero rows', []);

  const rules = nullRules(table, start);
  // One scan finds that all is well, which it usually is. With a LIMIT, Postgres would not run it in parallel.
  const anyBroken = table.where(rules.map(({ broken }) => broken).join(' OR '));
  if (rules.length > 0 && (await snapshot.query(`SELECT COUNT(*) FROM ${anyBroken}`))[0][0] !== '0') {
    // A key that is NULL does not say which row it is.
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

function nullRules(table: ExtractedTable, start: string | undefined): Rule[] {
  const { key, cursor, notNull } = table;
  const range = start === undefined ? '' : `${table.compare(cursor!, '>=', start)} AND `;
  return [...new Set([...key, ...notNull, ...(cursor ? [cursor] : [])])].flatMap((column) => {
    const name = table.quote(column);
    const missing = table.mayBeNull(column) ? [`${name} IS NULL`] : [];
    const temporal = isTemporal(column);
    // No range holds a row whose cursor is like this, so it would be missed in silence.
    const anywhere = column === cursor ? [...missing, ...(temporal ? outOfTime(table, column) : [])] : [];
    const inRange = [
      ...(column === cursor ? [] : missing),
      ...(temporal && table.snapshot.isInvalidDate ? [table.snapshot.isInvalidDate(name)] : []),
    ];
    const broken = [...anywhere, ...inRange.map((condition) => `(${range}${condition})`)].join(' OR ');
    const subject = key.includes(column) ? `its primary key (${column.name})` : column.name;
    return broken ? [{ statement: `${subject} is not null${temporal ? ', and is a real date' : ''}`, broken }] : [];
  });
}

function outOfTime(table: ExtractedTable, column: SourceColumn): string[] {
  const early = table.compare(column, '<', '0001-01-01');
  return table.snapshot.hasFiveDigitYears ? [early, table.compare(column, '>=', '10000-01-01')] : [early];
}
