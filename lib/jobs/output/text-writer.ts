import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { EtlError, quoteValue } from '../../core/errors.js';
import type { TimeStyle } from '../../db/duckdb/value-sql.js';
import { iconvFor } from '../../sources/encoding/decoders.js';
import type { DuckdbSession, JobTable } from '../duckdb-session.js';
import type { FileWriter } from '../formats/job-format.js';
import type { SparkOptions } from '../formats/spark-options.js';
import { strftimePattern } from '../sql/date-patterns.js';

/** The content of a text file, as a format supplies it. */
export interface TextLayout {
  opening?: string;
  closing?: string;
  /** The text of each row, in batches. */
  lines: AsyncIterable<string[]>;
}

export function timeOptions(options: SparkOptions): TimeStyle {
  const [date, timestamp] = ['dateFormat', 'timestampFormat'].map((name) => options.text(name));
  return {
    date: date && strftimePattern(date, 'format'),
    timestamp: timestamp && strftimePattern(timestamp, 'format'),
  };
}

/** A writer that handles the options common to all text formats: compression, encoding and line separator. */
export function textWriter(
  extension: string,
  options: SparkOptions,
  layout: (table: JobTable, duckdb: DuckdbSession, encoding: string) => TextLayout | Promise<TextLayout>,
): FileWriter {
  const isGzipped = options.choice('compression', ['gzip', 'none', 'uncompressed']) === 'gzip';
  const encoding = options.text('encoding', 'charset') ?? 'UTF-8';
  const lineEnd = options.text('lineSep') ?? '\n';
  return {
    extension: isGzipped ? `${extension}.gz` : extension,
    async write(table, file, duckdb) {
      const { opening, closing, lines } = await layout(table, duckdb, encoding);
      const encode = await encoderFor(encoding);
      let rows = 0;
      async function* pieces(): AsyncGenerator<Buffer> {
        if (opening) yield encode(opening + lineEnd);
        for await (const batch of lines) {
          rows += batch.length;
          yield encode(batch.join(lineEnd) + lineEnd);
        }
        if (closing) yield encode(closing + lineEnd);
      }
      await (isGzipped
        ? pipeline(pieces, createGzip(), createWriteStream(file))
        : pipeline(pieces, createWriteStream(file)));
      return rows;
    },
  };
}

async function encoderFor(encoding: string): Promise<(text: string) => Buffer> {
  if (/^utf-?8$/i.test(encoding)) return (text) => Buffer.from(text);
  const iconv = await iconvFor(encoding, 'ETL_JOB');
  const encoder = iconv.getEncoder(encoding);
  const isEncodable = (text: string): boolean => iconv.decode(iconv.encode(text, encoding), encoding) === text;
  return (text) => {
    if (isEncodable(text)) return encoder.write(text);
    const lost = [...text].find((character) => !isEncodable(character)) ?? '';
    throw new EtlError('ETL_ENCODING', `${encoding} has no ${quoteValue(lost)}.`, { hint: 'Write UTF-8.' });
  };
}
