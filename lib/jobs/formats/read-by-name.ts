import { Peekable } from '../../core/peekable.js';
import { type Container, containerOf } from '../../sources/containers.js';
import { Content } from '../../sources/content.js';
import type { Input } from '../../sources/input.js';
import { inputFormat } from '../../sources/input-format.js';
import type { JobContext } from '../context.js';
import type { JobTable } from '../duckdb-session.js';
import { recordFileReader, type RecordFormat } from '../records/record-file-reader.js';
import { scalarOptions } from '../records/scalars.js';
import type { TypingRules } from '../records/typing-rules.js';
import { findFiles, normalisePath } from './input-files.js';
import type { FileReader } from './job-format.js';
import { sparkAvro } from './spark-avro.js';
import { SparkOptions } from './spark-options.js';
import { sparkParquet } from './spark-parquet.js';

/** The command-line options for the files that a query names in FROM. */
export interface NamedFileOptions {
  /** The record element of XML, or the path of the records in JSON. */
  record?: string[];
  encoding?: string;
  onError?: 'fail' | 'permissive' | 'drop';
}

const MODES = { fail: 'FAILFAST', permissive: 'PERMISSIVE', drop: 'DROPMALFORMED' };
/** Enough of the start of a file to recognise Parquet and Avro. */
const MAGIC_BYTES = 5;

/** Reads the files of `FROM 'path'`. As in a load, the format, its dialect, the records and the types are detected. */
export async function readByName(written: string, given: NamedFileOptions, context: JobContext): Promise<JobTable> {
  const path = normalisePath(written);
  // Partition folders start below the last folder before the first wildcard.
  const basePath = path.replace(/(^|\/)[^/]*[*?[{].*/s, '$1') || '.';
  const found = await findFiles(path, basePath, context);
  const { input } = found.files.find((file) => file.input.size) ?? found.files[0];
  const container = await containerAt(input);
  const read = container
    ? { Parquet: sparkParquet, Avro: sparkAvro }[container].reader(new SparkOptions(), undefined)
    : await textReader(input, given);
  return read(found, context);
}

async function containerAt(input: Input): Promise<Container | undefined> {
  const bytes = input.open();
  return containerOf(await new Peekable(bytes).peek(MAGIC_BYTES).finally(() => bytes.destroy()));
}

async function textReader(first: Input, { record, encoding, onError = 'fail' }: NamedFileOptions): Promise<FileReader> {
  const options = new SparkOptions([['mode', MODES[onError]]]);
  if (encoding) options.add('encoding', encoding);
  const content = Content.open(first, encoding);
  const { format, description } = await inputFormat(first, content, { record }).finally(() => content.close());
  const typing: TypingRules = { scalars: scalarOptions(options), infer: format.name !== 'text' };
  if (format.name === 'xml') {
    typing.trim = true;
    typing.xml = { attributePrefix: '', valueTag: 'value', excludeAttribute: false, ignoreNamespace: true };
  }
  const resolveFormat: RecordFormat['resolveFormat'] = async (input, fileContent, _, { notify }) => {
    notify(`Reading ${first.name} as ${description}.`);
    // The first file decides the XML record element, because a file with a single record would not reveal it.
    const hints = { record: format.name === 'xml' ? format.records : record, format: format.name };
    const fileFormat = input === first ? format : (await inputFormat(input, fileContent, hints)).format;
    // Files are read one at a time, and each has its own decimal mark.
    typing.scalars.decimalComma = fileFormat.name === 'csv' && fileFormat.decimalComma;
    return fileFormat;
  };
  return recordFileReader({ typing, schema: undefined, resolveFormat }, options);
}
