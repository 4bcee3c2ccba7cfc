import { writeFile } from 'node:fs/promises';
import { ByteWriter } from '../../core/byte-writer.js';
import { MEGABYTE } from '../../core/limits.js';
import { type Column, columnList, type DataType, sqlType, TEXT_TYPE } from '../../db/duckdb/data-type.js';
import { quoteText } from '../../db/quote.js';
import type { DuckdbSession, JobTable } from '../duckdb-session.js';

const BATCH_BYTES = 8 * MEGABYTE;
/** Keeps DuckDB's limit on the size of a line above the size of the batch, which may be a single line. */
const OBJECT_SIZE_MARGIN = 16;

/**
 * Fills a new DuckDB table from JSON Lines. DuckDB reads JSON faster than its appender takes nested values from JS, and
 * does so on its own threads while the next batch is being encoded.
 */
export class TableLoader {
  /** The caller appends JSON lines here, and calls `flush` only between whole lines. */
  readonly lines = new ByteWriter(MEGABYTE);
  private inserting: Promise<unknown> = Promise.resolve();
  private readonly file: string;

  private constructor(
    private readonly name: string,
    private readonly columns: Column[],
    private readonly duckdb: DuckdbSession,
  ) {
    this.file = duckdb.newPath();
  }

  static async fill(
    columns: Column[],
    duckdb: DuckdbSession,
    work: (loader: TableLoader) => Promise<void>,
  ): Promise<JobTable> {
    const loader = new TableLoader(duckdb.newName(), columns, duckdb);
    await duckdb.run(`CREATE TABLE ${loader.name} (${columnList(columns)})`);
    try {
      await work(loader);
      await loader.flush(0);
    } finally {
      await loader.inserting;
    }
    return duckdb.describe(loader.name);
  }

  /** Starts inserting the buffered lines, if they exceed `threshold` bytes. */
  async flush(threshold = BATCH_BYTES): Promise<void> {
    this.duckdb.checkStop();
    const { length } = this.lines;
    if (length <= threshold) return;
    await this.inserting;
    await writeFile(this.file, this.lines.view());
    this.lines.length = 0;
    const types = this.columns.map(
      ({ name, type }) => `${quoteText(name)}: ${quoteText(sqlType(withTextLeaves(type)))}`,
    );
    this.inserting = this.duckdb.run(
      `INSERT INTO ${this.name} SELECT * FROM read_json(${quoteText(this.file)}, columns = {${types.join(', ')}},
         format = 'newline_delimited', records = true, hive_partitioning = false, maximum_object_size = ${length + OBJECT_SIZE_MARGIN})`,
    );
    // Avoids an unhandled rejection. The error is thrown where `inserting` is next awaited.
    this.inserting.catch(() => {});
  }
}

/**
 * The type with every scalar as a string, for the INSERT to cast. DuckDB's JSON reader would refuse `007` as a number,
 * and would take the escapes of a BLOB literally.
 */
function withTextLeaves(type: DataType): DataType {
  if (type.kind === 'list') return { ...type, item: withTextLeaves(type.item) };
  if (type.kind === 'map') return { ...type, key: TEXT_TYPE, value: withTextLeaves(type.value) };
  if (type.kind !== 'struct') return TEXT_TYPE;
  return {
    ...type,
    fields: type.fields.map(({ name, type: fieldType }) => ({ name, type: withTextLeaves(fieldType) })),
  };
}

/** A file's partition values as members of a JSON object, each followed by a comma. */
export function partitionMembers(partition: Map<string, string | null>, columns: Column[]): string {
  const values = new Map(Array.from(partition, ([name, value]) => [name.toLowerCase(), value]));
  return columns
    .map(({ name }) => `${JSON.stringify(name)}:${JSON.stringify(values.get(name.toLowerCase()) ?? null)},`)
    .join('');
}
