import { EtlError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { jdbc } from '../database/jdbc.js';
import { writeFolder } from '../output/write-folder.js';
import { findFiles, normalisePath } from './input-files.js';
import type { FileFormat, JobFormat } from './job-format.js';
import { sparkAvro } from './spark-avro.js';
import { sparkCsv } from './spark-csv.js';
import { sparkJson } from './spark-json.js';
import { sparkParquet } from './spark-parquet.js';
import { sparkText } from './spark-text.js';
import { sparkXml } from './spark-xml.js';

const FORMATS = new Map<string, JobFormat>([
  ...Object.entries({
    csv: sparkCsv,
    json: sparkJson,
    xml: sparkXml,
    text: sparkText,
    parquet: sparkParquet,
    avro: sparkAvro,
  }).map(([name, format]) => [name, inFiles(format)] as const),
  ['jdbc', jdbc],
]);
const UNSUPPORTED = ['orc', 'hive', 'delta', 'iceberg', 'hudi', 'kafka'];

/** Looks up a format, or throws. Also accepts the names of Spark's packages, such as `com.databricks.spark.xml`. */
export function formatNamed(written: string): JobFormat {
  const name = written.toLowerCase().split('.').at(-1)!;
  const format = FORMATS.get(name);
  if (format) return format;
  throw new EtlError('ETL_JOB', `the format "${written}" is not supported.`, {
    hint: UNSUPPORTED.includes(name) ? 'Use Parquet files, or a database table.' : suggest(name, [...FORMATS.keys()]),
  });
}

function inFiles(format: FileFormat): JobFormat {
  const requiredPath = (path: string | undefined): string => {
    if (path) return normalisePath(path);
    throw new EtlError('ETL_JOB', 'path: it is missing.');
  };
  return {
    source({ path, options, schema }) {
      const inputPath = requiredPath(path ?? options.text('path'));
      const basePath = options.text('basePath');
      const read = format.reader(options, schema);
      return async (context) => read(await findFiles(inputPath, basePath, context), context);
    },
    destination({ path, options, mode, partitionBy }) {
      const folder = requiredPath(path ?? options.text('path'));
      const writer = format.writer(options);
      const dynamic = options.choice('partitionOverwriteMode', ['static', 'dynamic']) === 'dynamic';
      return (table, context) => writeFolder(table, { folder, writer, mode, partitionBy, dynamic }, context);
    },
  };
}
