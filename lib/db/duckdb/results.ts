import { type DuckDBConnection, type DuckDBDataChunk, ResultReturnType } from '@duckdb/node-api';
import { dataTypeOf, type TableColumn } from './data-type.js';

/** The columns of `from`, which is anything that may follow FROM. The query is prepared but not run. */
export async function describeColumns(connection: DuckDBConnection, from: string): Promise<TableColumn[]> {
  const statement = await connection.prepare(`SELECT * FROM ${from} LIMIT 0`);
  const columns = Array.from({ length: statement.columnCount }, (_, at) => {
    const type = statement.columnType(at);
    return { name: statement.columnName(at), type: dataTypeOf(type), nativeType: type.alias ?? String(type) };
  });
  statement.destroySync();
  return columns;
}

/** Streams the result in chunks. No other statement may run on the connection until the stream has ended. */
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
  // A failed stream just ends, and the bindings hide its error. Running the query without streaming raises that error.
  if (!signal?.aborted) await connection.run(`SELECT max(hash(COLUMNS(*))) FROM (${sql})`);
  throw new Error('the query failed before all its rows were read.');
}
