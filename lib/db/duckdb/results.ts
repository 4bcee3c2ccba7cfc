import { type DuckDBConnection, type DuckDBDataChunk, ResultReturnType } from '@duckdb/node-api';
import { type TableColumn, dataTypeOf } from './data-type.js';

/** `from` is whatever may follow FROM. Nothing is run. */
export async function columnsOf(connection: DuckDBConnection, from: string): Promise<TableColumn[]> {
  const statement = await connection.prepare(`SELECT * FROM ${from} LIMIT 0`);
  const columns = Array.from({ length: statement.columnCount }, (_, at) => {
    const type = statement.columnType(at);
    return { name: statement.columnName(at), type: dataTypeOf(type), nativeType: type.alias ?? String(type) };
  });
  statement.destroySync();
  return columns;
}

/** The result a piece at a time. No other statement may run on the connection until it has ended. */
export async function* chunksOf(
  connection: DuckDBConnection,
  sql: string,
  signal?: AbortSignal,
): AsyncGenerator<DuckDBDataChunk> {
  const result = await connection.stream(sql);
  for (;;) {
    const chunk = await result.fetchChunk();
    if (!chunk?.rowCount) break;
    yield chunk;
  }
  if (result.returnType !== ResultReturnType.INVALID) return;
  // A stream that fails only ends, and the bindings keep its error. The query gives that again when it is not streamed.
  if (!signal?.aborted) await connection.run(`SELECT max(hash(COLUMNS(*))) FROM (${sql})`);
  throw new Error('the query failed before all its rows were read.');
}
