import { isNested } from '../db/duckdb/data-type.js';
import { textSql, typedValue } from '../db/duckdb/value-sql.js';
import { quoteStandard } from '../db/quote.js';
import { compileStatement } from './compile-statement.js';
import type { JobSummary } from './context.js';
import type { DuckdbSession, JobTable } from './duckdb-session.js';
import { JobRun } from './job-run.js';
import type { JobRunOptions } from './job-run-options.js';
import { parseStatements } from './sql/parse-statements.js';

/** The rows of a query, in batches. The query runs while `json()` or `texts()` is being read. */
export interface QueryResult {
  columns: string[];
  /** Each row as a JSON object. */
  json(): AsyncIterable<string[]>;
  /** Each value as a string for display. */
  texts(): AsyncIterable<(string | null)[][]>;
}

/** The `sql` command: runs the statements in order, and passes the rows of each query to `onResult`. Prints nothing. */
export function runSql(
  sql: string,
  onResult: (result: QueryResult) => Promise<void>,
  options: JobRunOptions = {},
): Promise<JobSummary> {
  const dialect = options.dialect ?? 'duckdb';
  return JobRun.use({ ...options, dialect }, async (run) => {
    const program = [];
    for (const statement of parseStatements(sql, dialect))
      program.push({ statement, execute: await compileStatement(statement, run) });
    for (const [index, { statement, execute }] of program.entries()) {
      run.isLastStep = index === program.length - 1;
      const table = await execute();
      if (statement.kind !== 'query') continue;
      await run.write(table, async () => {
        await run.fetchInputsFor(`SELECT * FROM ${table.sql}`);
        await onResult(resultOf(table, run.duckdb));
      });
    }
  });
}

function resultOf(table: JobTable, duckdb: DuckdbSession): QueryResult {
  const { columns, sql } = table;
  const texts = columns.map((column) =>
    isNested(column.type)
      ? textSql(typedValue(column), column.type, {})
      : `CAST(${quoteStandard(column.name)} AS VARCHAR)`,
  );
  return {
    columns: columns.map(({ name }) => name),
    json: () => duckdb.jsonLines(table),
    async *texts() {
      for await (const chunk of duckdb.stream(`SELECT ${texts.join(', ')} FROM ${sql}`))
        yield chunk.getRows() as (string | null)[][];
    },
  };
}
