import { EtlError } from '../core/errors.js';
import { compileStatement, warnOfIgnoredOptions } from './compile-statement.js';
import type { JobTable } from './duckdb-session.js';
import type { JobStep } from './file/job-file.js';
import { DATABASE_KEYS, type OperatorOf } from './file/operators.js';
import { formatNamed } from './formats/registry.js';
import { SparkOptions } from './formats/spark-options.js';
import type { JobRun } from './job-run.js';
import { parseStatements } from './sql/parse-statements.js';
import { splitTokens, tokenize } from './sql/tokens.js';
import { combineSql, dedupSql, dropSql, incrementalSql, renameSql } from './table-operators.js';
import { parseSchema } from './types/spark-schema.js';

/**
 * A compiled operator. It receives the tables that it pops, in the order of their pushes, and returns the table to
 * push, if any.
 */
export type Instruction = (...operands: JobTable[]) => Promise<JobTable | void> | JobTable | void;

const JOINS = {
  inner: 'INNER',
  left: 'LEFT',
  right: 'RIGHT',
  full: 'FULL',
  semi: 'SEMI',
  anti: 'ANTI',
  cross: 'INNER',
};
/** The name of the table on top of the stack, in the SQL that `select` and `filter` generate. */
const TOP_TABLE = '_etl_top';

/** Compiles one operator of a job file. Checks all that needs no data: formats, options, schemas and SQL syntax. */
export async function compileOperator(
  { operator, label }: JobStep,
  aliases: Map<string, JobTable>,
  run: JobRun,
): Promise<Instruction> {
  const { views, duckdb } = run;
  /** An instruction that pushes a view of the query. The view inherits the number of files from its operands. */
  const derivedView =
    (query: (...operands: JobTable[]) => string | Promise<string>): Instruction =>
    async (...operands) => ({
      ...(await duckdb.define(await query(...operands))),
      partitions: operands.find(({ partitions }) => partitions)?.partitions,
    });
  /** An instruction that runs SQL in the user's dialect, in which the operands go by `operandNames`. */
  const userSql = async (sql: string, ...operandNames: string[]): Promise<Instruction> => {
    const statements = parseStatements(sql, run.style.dialect);
    if (statements.length > 1)
      throw new EtlError('ETL_SQL', 'it has several statements.', { hint: 'Give each its own operator.' });
    const execute = await compileStatement(statements[0], run);
    return (...operands) => execute(new Map(operandNames.map((name, at) => [name, operands[at]])));
  };
  /** Splits comma-separated lists into single expressions, without trailing comments. */
  const expressions = (texts: string[]): string[] =>
    texts.flatMap((text) =>
      splitTokens(tokenize(text, run.style.dialect)).map((part) => text.slice(part[0].start, part.at(-1)!.end)),
    );
  const conjunction = (texts: string[]): string =>
    expressions(texts)
      .map((each) => `(${each})`)
      .join(' AND ');
  const withOptions = <T>(given: SparkOptions, build: (options: SparkOptions) => T): T => {
    const built = build(given);
    warnOfIgnoredOptions(given, run, `${label}: `);
    return built;
  };

  switch (operator.name) {
    case 'input': {
      const { path, format } = operator;
      const source = withOptions(optionsOf(operator), (options) => {
        const schemaText = operator.schema?.join(', ') ?? options.text('schema');
        return formatNamed(format).source({
          path,
          options,
          schema: schemaText === undefined ? undefined : parseSchema(schemaText),
        });
      });
      return () => source(run);
    }
    case 'output': {
      const { path, format, mode, partitions, 'partition-by': partitionBy } = operator;
      const destination = withOptions(optionsOf(operator), (options) =>
        formatNamed(format).destination({ path, options, mode, partitionBy }),
      );
      return (table) => run.write({ ...table, partitions: partitions ?? table.partitions }, destination);
    }
    case 'save-as-table': {
      const { path, format, mode, partitions, 'partition-by': partitionBy } = operator;
      const destination = withOptions(new SparkOptions(operator.options), (options) =>
        run.target.destination(path.split('.'), formatNamed(format), { options, mode, partitionBy }),
      );
      return (table) => run.write({ ...table, partitions: partitions ?? table.partitions }, destination);
    }
    case 'join': {
      const { 'join-type': type, conditions, select } = operator;
      if (conditions.length === 0 && type !== 'cross') throw new EtlError('ETL_JOB', 'conditions: it is missing.');
      return userSql(
        `SELECT ${expressions(select).join(', ')} FROM dfl ${JOINS[type]} JOIN dfr ON ${conjunction(conditions) || 'true'}`,
        'dfl',
        'dfr',
      );
    }
    case 'select':
      return userSql(`SELECT ${expressions(operator.select).join(', ')} FROM ${TOP_TABLE}`, TOP_TABLE);
    case 'filter':
      return userSql(`SELECT * FROM ${TOP_TABLE} WHERE ${conjunction(operator.conditions)}`, TOP_TABLE);
    case 'sql':
      return userSql(operator.query);
    case 'union':
      return derivedView((...tables) => combineSql(tables.toReversed(), 'UNION ALL'));
    case 'except':
      return derivedView((...tables) => combineSql(tables, 'EXCEPT'));
    case 'dedup':
      return derivedView((table) => dedupSql(table, operator.cols));
    case 'drop':
      return derivedView((table) => dropSql(table, operator.cols));
    case 'rename':
      return derivedView((table) => renameSql(table, operator.renamed));
    case 'incremental':
      return derivedView((table, last) => incrementalSql(table, last, operator.cols[0], run));
    case 'repartition':
      return (table) => ({ ...table, partitions: operator.partitions });
    case 'alias':
      return (table) => {
        aliases.set(operator['alias-name'], table);
      };
    case 'load-alias':
      return () => aliases.get(operator['alias-name']);
    case 'view':
      return (table) => {
        views.set(operator['view-name'].toLowerCase(), table);
      };
  }
}

function optionsOf(operator: OperatorOf<'input' | 'output'>): SparkOptions {
  const options = new SparkOptions(operator.options);
  for (const key of DATABASE_KEYS) if (operator[key] !== undefined) options.add(key, operator[key]);
  return options;
}
