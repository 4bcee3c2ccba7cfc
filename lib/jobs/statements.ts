import type { JobTable } from './duckdb-session.js';
import { formatNamed } from './formats/index.js';
import { Options } from './formats/options.js';
import type { Session } from './session.js';
import { rewrite } from './sql/rewrite.js';
import type { CreateTable, Statement } from './sql/statement.js';

/** Does a statement's work. For its query only, `operands` are tables by their names in lower case. */
type Run = (operands?: Map<string, JobTable>) => Promise<JobTable>;

/** Checks all that can be checked with no data. */
export async function compileStatement(statement: Statement, session: Session): Promise<Run> {
  await session.duckdb.checkSyntax(rewrite(statement.query, session.style));
  if (statement.kind === 'table') return compileCreate(statement, session);
  return async (operands) => {
    const table = await session.query(statement.query, operands);
    if (statement.kind === 'view') session.views.set(statement.name.toLowerCase(), table);
    return table;
  };
}

/** Says which options nobody has asked for. */
export function warnOfIgnored(options: Options, session: Session, label = ''): void {
  for (const name of options.ignored) session.notify(`${label}warning: the option ${name} is not honoured.`);
}

/** With a location, the table is files there, and its name lasts for the run. Without one, it is a table of `--to`. */
function compileCreate(create: CreateTable, session: Session): Run {
  const { name, mode, partitionBy } = create;
  const format = formatNamed(create.format);
  const options = new Options(create.options);
  const path = create.location ?? options.text('path');
  const isOutside = path !== undefined || /^jdbc$/i.test(create.format);
  const destination = isOutside
    ? format.destination({ path, options, mode, partitionBy })
    : session.target.destination(name.split('.'), format, { options, mode, partitionBy });
  warnOfIgnored(options, session);

  return async () => {
    const table = await session.query(create.query);
    await session.write(table, destination);
    if (session.explaining) session.views.set(name.toLowerCase(), table);
    else session.views.delete(name.toLowerCase());
    if (session.explaining || session.isEnding) return table;
    // What was there may have stayed, so the name stands for what is stored, and not for the query.
    const schema = /^(parquet|jdbc)$/i.test(create.format) ? undefined : table.columns;
    if (!isOutside) return (await session.target.find(name.split('.'))) ?? table;
    const stored = await format.source({ path, options: new Options(create.options), schema })(session);
    session.views.set(name.toLowerCase(), stored);
    return stored;
  };
}
