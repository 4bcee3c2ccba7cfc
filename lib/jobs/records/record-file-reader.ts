/**
 * Reads CSV, JSON, XML and text files into a job's table. A load's readers do the parsing. The rest is the job's own,
 * because a job must infer and convert as Spark does: `SparkShape` infers the columns, `SparkRowEncoder` writes each
 * record as JSON, and `TableLoader` inserts the JSON into DuckDB.
 */
import { Ascii } from '../../core/ascii.js';
import { EtlError, hasKind, type Problem } from '../../core/errors.js';
import { rawText } from '../../core/raw-text.js';
import { Flag } from '../../core/record-tree.js';
import { type Column, findColumn, sameName, TEXT_TYPE } from '../../db/duckdb/data-type.js';
import type { FormatOptions } from '../../formats/index.js';
import { Content } from '../../sources/content.js';
import { iconvFor } from '../../sources/encoding/decoders.js';
import type { Input } from '../../sources/input.js';
import type { JobContext } from '../context.js';
import type { DataFile } from '../formats/input-files.js';
import type { FileReader } from '../formats/job-format.js';
import type { SparkOptions } from '../formats/spark-options.js';
import { BadDataHandler, badDataOptions } from './bad-data-handler.js';
import { RecordStream } from './record-stream.js';
import { SparkRowEncoder } from './spark-row-encoder.js';
import { type KeyedColumn, SparkShape } from './spark-shape.js';
import { partitionMembers, TableLoader } from './table-loader.js';
import type { TypingRules } from './typing-rules.js';

/** What differs between CSV, JSON, XML and text. */
export interface RecordFormat {
  typing: TypingRules;
  schema: Column[] | undefined;
  /** Decides how to parse a non-empty file. `names` are the column names of the schema, or of the first CSV file. */
  resolveFormat(
    input: Input,
    content: Content,
    names: string[] | undefined,
    context: JobContext,
  ): Promise<FormatOptions>;
}

const NOT_AN_OBJECT: Problem = { code: 'ETL_MALFORMED', reason: 'the record is not an object.' };
const CORRUPT_COLUMN = '_corrupt_record';

/** The reader makes one pass over the files to infer types, unless there is a schema, and another to load the rows. */
export function recordFileReader(format: RecordFormat, options: SparkOptions): FileReader {
  const policy = badDataOptions(options);
  const encoding = options.text('encoding', 'charset');
  const corruptOption = options.text('columnNameOfCorruptRecord');
  const corruptColumn = corruptOption ?? CORRUPT_COLUMN;

  return async ({ files, partitionColumns }, context) => {
    if (encoding) await iconvFor(encoding, 'ETL_JOB');
    const isExtra = ({ name }: Column): boolean =>
      sameName(name, corruptColumn) || !!findColumn(partitionColumns, name);
    const declared = format.schema?.filter((column) => !isExtra(column));
    const scanner = new FileScanner(
      format,
      encoding,
      declared?.map(({ name }) => name),
      context,
    );
    const { columns: dataColumns, hasMalformed } = declared
      ? { columns: declared, hasMalformed: false }
      : await scanner.infer(files);

    const partitionKeys = partitionColumns
      .filter(({ name }) => !findColumn(dataColumns, name))
      .map((key) => findColumn(format.schema ?? [], key.name) ?? key);
    const keepsRawRecords = policy.mode === 'PERMISSIVE' && (corruptOption !== undefined || hasMalformed);
    const columns = format.schema?.filter(({ name }) => !findColumn(partitionKeys, name)) ?? [...dataColumns];
    if (dataColumns.length === 0 && !hasMalformed) context.notify(`${files[0].input.name} has no records with fields.`);
    if ((keepsRawRecords || columns.length === 0) && !findColumn(columns, corruptColumn))
      columns.push({ name: corruptColumn, type: TEXT_TYPE });
    // A field of the data that has the same name keeps its own values.
    const corruptName = findColumn(dataColumns, corruptColumn) ? undefined : findColumn(columns, corruptColumn)?.name;

    return TableLoader.fill([...columns, ...partitionKeys], context.duckdb, async (loader) => {
      const badData = new BadDataHandler(policy, context);
      for (const file of context.explaining ? [] : files) {
        const linePrefix = `{${partitionMembers(file.partition, partitionKeys)}`;
        await badData.readFile(file.input, () =>
          scanner.load(file.input, { columns: dataColumns, linePrefix, corruptName }, loader, badData),
        );
      }
    });
  };
}

interface RowLayout {
  columns: KeyedColumn[];
  /** The start of each JSON line: the opening brace and the file's partition values. */
  linePrefix: string;
  /** The column that gets the raw text of a malformed record, if there is one. */
  corruptName: string | undefined;
}

/** Makes the two passes over the files: `infer` for the types, and `load` for the rows. */
class FileScanner {
  constructor(
    private readonly format: RecordFormat,
    private readonly encoding: string | undefined,
    private names: string[] | undefined,
    private readonly context: JobContext,
  ) {}

  async infer(files: DataFile[]): Promise<{ columns: KeyedColumn[]; hasMalformed: boolean }> {
    const { typing } = this.format;
    const shape = new SparkShape(typing);
    let hasMalformed = false;
    const observeFile = async (stream: RecordStream, content: Content, format: FormatOptions): Promise<void> => {
      if (format.name === 'csv') for (const name of format.columns) shape.field(name);
      if (format.name === 'csv' && !typing.infer) return;
      const visit = (root: number, problem?: Problem): void => {
        if (format.name === 'csv' || !(problem ?? nonObjectProblem(stream, root, format)))
          shape.observe(stream.tree, root);
        else hasMalformed = true;
      };
      await stream.read(content, visit, () => this.context.duckdb.checkStop());
    };
    for (const { input } of files) {
      await this.open(input, observeFile).catch((error: unknown) => {
        // The second pass reports or skips a corrupt file.
        if (!hasKind(error, 'input')) throw error;
      });
    }
    return { columns: shape.columns(), hasMalformed };
  }

  load(
    input: Input,
    { columns, linePrefix, corruptName }: RowLayout,
    loader: TableLoader,
    badData: BadDataHandler,
  ): Promise<void> {
    const { lines } = loader;
    return this.open(input, (stream, content, format) => {
      const encoder = new SparkRowEncoder(columns, this.format.typing, stream.tree, lines);
      const visit = (root: number, malformed?: Problem): void => {
        const start = lines.length;
        lines.text(linePrefix);
        encoder.problem = malformed ?? nonObjectProblem(stream, root, format);
        // As in Spark, a malformed CSV row keeps the fields that could be read.
        if (!encoder.problem || format.name === 'csv') encoder.members(root);
        const reject = encoder.problem && stream.reject(encoder.problem);
        if (reject && corruptName) lines.text(`${JSON.stringify(corruptName)}:${JSON.stringify(rawText(reject.raw))},`);
        encoder.close(Ascii.CloseBrace);
        lines.byte(Ascii.LineFeed);
        if (reject && !badData.handleRecord(reject)) lines.length = start;
      };
      return stream.read(content, visit, async () => {
        await Promise.all([loader.flush(), badData.flush()]);
      });
    });
  }

  private async open(
    input: Input,
    read: (stream: RecordStream, content: Content, format: FormatOptions) => Promise<void>,
  ): Promise<void> {
    const { context } = this;
    const content = Content.open(input, this.encoding, context.notify);
    try {
      if ((await content.peek(1)).length === 0) return;
      if (content.container) {
        const hint = `Read it with format = "${content.container.toLowerCase()}".`;
        throw new EtlError('ETL_CORRUPT', `it is not text, but ${content.container}.`, { hint });
      }
      const format = await this.format.resolveFormat(input, content, this.names, context);
      if (format.name === 'csv' && format.columns.length > 0) this.names ??= format.columns;
      await read(new RecordStream(input.name, format), content, format);
    } finally {
      content.close();
    }
  }
}

function nonObjectProblem({ tree }: RecordStream, root: number, format: FormatOptions): Problem | undefined {
  return format.name === 'json' && !tree.has(root, Flag.Object) ? NOT_AN_OBJECT : undefined;
}
