/** The rows of a Parquet or Avro file. */
export interface ContainerRows {
  names: string[];
  /** Each row is a JSON object with all the names. */
  batches: AsyncIterable<string[]>;
}
