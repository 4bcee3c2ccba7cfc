import type { JobTable } from './duckdb-session.js';
import { formatNamed } from './formats/registry.js';
import { SparkOptions } from './formats/spark-options.js';
import type { JobRun } from './job-run.js';
import type { CreateTable, Statement } from './sql/parse-statements.js';
import { rewrite } from './sql/rewrite.js';

/** Executes a statement. `operands` are extra tables that only this statement's query sees, by lower-case name. */
type ExecuteStatement = (operands?: Map<string, JobTable>) => Promise<JobTable>;

/** Compiles a query, CREATE VIEW or CREATE TABLE. Checks all that needs no data: syntax, format and options. */
export async function compileStatement(statement: Statement, run: JobRun): Promise<ExecuteStatement> {
  await run.duckdb.checkSyntax(rewrite(statement.query, run.style));
  if (statement.kind === 'table') return compileCreate(statement, run);
  return async (operands) => {
    const table = await run.query(statement.query, operands);
    if (statement.kind === 'view') run.views.set(statement.name.toLowerCase(), table);
    return table;
  };
}

/** Warns about each option that the format did not read. */
export function warnOfIgnoredOptions(options: SparkOptions, run: JobRun, label = ''): void {
  for (const name of options.ignored) run.notify(`${label}warning: the option ${name} is not honoured.`);
}

/**
 * With a location or the format `jdbc`, the table is stored there and its name lasts only for the run. Otherwise it is
 * saved as a table of `--to`.
 */
function compileCreate(create: CreateTable, run: JobRun): ExecuteStatement {
  const { name, mode, partitionBy } = create;
  const format = formatNamed(create.format);
  const options = new SparkOptions(create.options);
  const path = create.location ?? options.text('path');
  const isExternal = path !== undefined || /^jdbc$/i.test(create.format);
  const destination = isExternal
    ? format.destination({ path, options, mode, partitionBy })
    : run.target.destination(name.split('.'), format, { options, mode, partitionBy });
  warnOfIgnoredOptions(options, run);

  return async () => {
    const table = await run.query(create.query);
    await run.write(table, destination);
    if (run.explaining) run.views.set(name.toLowerCase(), table);
    else run.views.delete(name.toLowerCase());
    if (run.explaining || run.isLastStep) return table;
    // IF NOT EXISTS may have kept an older table, so the name must refer to the stored data and not to the query.
    const schema = /^(parquet|jdbc)$/i.test(create.format) ? undefined : table.columns;
    if (!isExternal) return (await run.target.find(name.split('.'))) ?? table;
    const stored = await format.source({ path, options: new SparkOptions(create.options), schema })(run);
    run.views.set(name.toLowerCase(), stored);
    return stored;
  };
}
