// Runs SQL in DuckDB, in memory or on a file, with nothing around it.
import { DuckDBInstance } from '@duckdb/node-api';

const connection = await (await DuckDBInstance.create(process.argv[3] ?? ':memory:')).connect();
await connection.run(process.argv[2]);
