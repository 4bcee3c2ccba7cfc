/** User-defined functions: loads the JS modules of `--udf`, and registers their functions with DuckDB. */
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  ANY,
  type DuckDBDataChunk,
  DuckDBScalarFunction,
  type DuckDBValue,
  type DuckDBVector,
  JSDuckDBValueConverter,
  VARCHAR,
} from '@duckdb/node-api';
import { EtlError, messageOf } from '../core/errors.js';
import { type DataType, isNested, sqlType, TEXT_TYPE } from '../db/duckdb/data-type.js';
import { quoteStandard } from '../db/quote.js';
import type { DuckdbSession } from './duckdb-session.js';
import { parseType } from './types/spark-schema.js';

/**
 * What a `--udf` module may export. It may also export plain functions, which are called per row and return a string.
 */
export interface UserFunction {
  /** The result type, written as in a Spark schema. Default: `string`. */
  returns?: string;
  /** Called for each row. */
  value?(...values: never[]): unknown;
  /** Called with one array per argument, of up to 2,048 rows. Must return an array of the same length. */
  batch?(...columns: never[][]): unknown[];
  /** Whether `value` is called when an argument is NULL. If not, the result is NULL. */
  nulls?: boolean;
}

/** Imports the modules, and returns their functions by lower-case name. */
export async function loadUserFunctions(modules: string[]): Promise<Map<string, UserFunction>> {
  const functions = new Map<string, UserFunction>();
  for (const source of modules) {
    const { default: main, ...named } = (await import(pathToFileURL(resolve(source)).href).catch((cause: unknown) => {
      throw new EtlError('ETL_USAGE', `it cannot be loaded: ${messageOf(cause)}.`, { position: { source }, cause });
    })) as Record<string, unknown>;
    const defaults = typeof main === 'function' ? { [main.name]: main } : (main as object);
    const found = Object.entries({ ...defaults, ...named }).flatMap(([name, exported]): [string, UserFunction][] => {
      const udf = (typeof exported === 'function' ? { ...exported, value: exported } : exported) as UserFunction | null;
      return typeof (udf?.batch ?? udf?.value) === 'function' && /^\w+$/.test(name) ? [[name.toLowerCase(), udf!]] : [];
    });
    if (found.length === 0) {
      const hint = 'Export functions, or objects such as { returns: "double", value: (x) => x * 2 }.';
      throw new EtlError('ETL_USAGE', 'it exports no function.', { position: { source }, hint });
    }
    for (const [name, udf] of found) functions.set(name, udf);
  }
  return functions;
}

const MAX_ARGUMENTS = 8;

/**
 * Each function returns a string to DuckDB, and a macro with the function's name casts that string to the declared
 * type. So a result of the wrong type is an error.
 */
export async function registerFunctions(functions: Map<string, UserFunction>, duckdb: DuckdbSession): Promise<void> {
  for (const [name, udf] of functions) {
    const type = udf.returns === undefined ? TEXT_TYPE : parseType(udf.returns);
    const inner = `_etl_udf_${name}`;
    const scalar = DuckDBScalarFunction.create({
      name: inner,
      returnType: VARCHAR,
      varArgsType: ANY,
      specialHandling: true,
      volatile: true,
      mainFunction(info, input, output) {
        try {
          const columns = Array.from({ length: input.columnCount }, (_, at) => valuesOf(input, at));
          writeResults(callFunction(udf, columns as never[][], input.rowCount), type, output);
        } catch (error) {
          info.setError(`the function ${name} failed: ${messageOf(error)}`);
        }
      },
    });
    duckdb.connection.registerScalarFunction(scalar);
    const overloads = Array.from({ length: MAX_ARGUMENTS + 1 }, (_, count) => {
      const parameters = Array.from({ length: count }, (__, at) => `_etl_${at}`).join(', ');
      return `(${parameters}) AS CAST(CAST(${inner}(${parameters}) AS ${isNested(type) ? 'JSON' : 'VARCHAR'}) AS ${sqlType(type)})`;
    });
    await duckdb.run(`CREATE MACRO ${quoteStandard(name)}${overloads.join(', ')}`);
  }
}

function callFunction({ value, batch, nulls }: UserFunction, columns: never[][], count: number): unknown[] {
  if (batch) {
    const results = batch(...columns);
    if (results?.length === count) return Array.from(results);
    throw new Error(`it must give an array of ${count} values, at once.`);
  }
  return Array.from({ length: count }, (_, row) => {
    const values = columns.map((column) => column[row]);
    return nulls || !values.includes(null as never) ? value!(...values) : null;
  });
}

function valuesOf(input: DuckDBDataChunk, column: number): unknown[] {
  try {
    return input.convertColumnValues(column, JSDuckDBValueConverter).map(plainValue);
  } catch (error) {
    // The bindings have no vector for the type of a bare NULL, and only their message tells that error from others.
    if (messageOf(error).includes('SQLNULL')) return Array<null>(input.rowCount).fill(null);
    throw error;
  }
}

/** Turns bigints into numbers, at any depth, unless precision would be lost. */
function plainValue(value: unknown): unknown {
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  if (Array.isArray(value)) return value.map(plainValue);
  if (value?.constructor !== Object) return value;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, plainValue(each)]));
}

function writeResults(results: unknown[], type: DataType, output: DuckDBVector): void {
  const text = (result: unknown): DuckDBValue => {
    if (result === null || result === undefined) return null;
    if (result instanceof Promise) throw new Error('it must not be async.');
    if (result instanceof Date) return result.toISOString();
    if (/int/.test(type.kind) && typeof result === 'number' && !Number.isInteger(result))
      throw new Error(`${result} is no whole number.`);
    if (typeof result !== 'object') return String(result);
    return JSON.stringify(result, (_, each: unknown) => (typeof each === 'bigint' ? String(each) : each));
  };
  results.forEach((result, row) => output.setItem(row, text(result)));
  output.flush();
}
