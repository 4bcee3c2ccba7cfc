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
import type { FileReader } from '../formats/format.js';
import type { DataFile } from '../formats/input-files.js';
import type { Options } from '../formats/options.js';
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
  /** How to read a file that is not empty. `names` are those of the schema, or of the files before it. */
  resolveFormat(input: Input, content: Content, names: string[] | undefined, context: JobContext): Promise<FormatOptions>;
}

const NOT_AN_OBJECT: Problem = { code: 'ETL_MALFORMED', reason: 'the record is not an object.' };
const CORRUPT_COLUMN = '_corrupt_record';

/** Reads files once for their types, unless those are known, and once more for their rows. */
export function recordFileReader(format: RecordFormat, options: Options): FileReader {
  const policy = badDataOptions(options);
  const encoding = options.text('encoding', 'charset');
  const corruptOption = options.text('columnNameOfCorruptRecord');
  const corrupt = corruptOption ?? CORRUPT_COLUMN;

  return async ({ files, partitionColumns }, context) => {
    if (encoding) await iconvFor(encoding, 'ETL_JOB');
    const isExtra = ({ name }: Column): boolean => sameName(name, corrupt) || !!findColumn(partitionColumns, name);
    const declared = format.schema?.filter((column) => !isExtra(column));
    const scanner = new FileScanner(
      format,
      encoding,
      declared?.map(({ name }) => name),
      context,
    );
    const { columns: found, hasMalformed } = declared
      ? { columns: declared, hasMalformed: false }
      : await scanner.infer(files);

    const keys = partitionColumns
      .filter(({ name }) => !findColumn(found, name))
      .map((key) => findColumn(format.schema ?? [], key.name) ?? key);
    const isKept = policy.mode === 'PERMISSIVE' && (corruptOption !== undefined || hasMalformed);
    const columns = format.schema?.filter(({ name }) => !findColumn(keys, name)) ?? [...found];
    if (found.length === 0 && !hasMalformed) context.notify(`${files[0].input.name} has no records with fields.`);
    if ((isKept || columns.length === 0) && !findColumn(columns, corrupt))
      columns.push({ name: corrupt, type: TEXT_TYPE });
    const corruptName = findColumn(found, corrupt) ? undefined : findColumn(columns, corrupt)?.name;

    return TableLoader.fill([...columns, ...keys], context.duckdb, async (loader) => {
      const badData = new BadDataHandler(policy, context);
      for (const file of context.explaining ? [] : files) {
        const opening = `{${partitionMembers(file.partition, keys)}`;
        await badData.readFile(file.input, () =>
          scanner.load(file.input, { columns: found, opening, corruptName }, loader, badData),
        );
      }
    });
  };
}

interface RowLayout {
  columns: KeyedColumn[];
  /** What each line starts with. */
  opening: string;
  corruptName: string | undefined;
}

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
    const learn = async (stream: RecordStream, content: Content, format: FormatOptions): Promise<void> => {
      if (format.name === 'csv') for (const name of format.columns) shape.field(name);
      if (format.name === 'csv' && !typing.infer) return;
      const visit = (root: number, problem?: Problem): void => {
        if (format.name === 'csv' || !(problem ?? problemOf(stream, root, format))) shape.learn(stream.tree, root);
        else hasMalformed = true;
      };
      await stream.read(content, visit, () => this.context.duckdb.checkStop());
    };
    for (const { input } of files) {
      await this.open(input, learn).catch((error: unknown) => {
        // A corrupt file is dealt with when its rows are read.
        if (!hasKind(error, 'input')) throw error;
      });
    }
    return { columns: shape.columns(), hasMalformed };
  }

  load(input: Input, { columns, opening, corruptName }: RowLayout, loader: TableLoader, badData: BadDataHandler): Promise<void> {
    const { lines } = loader;
    return this.open(input, (stream, content, format) => {
      const encoder = new SparkRowEncoder(columns, this.format.typing, stream.tree, lines);
      const visit = (root: number, malformed?: Problem): void => {
        const start = lines.length;
        lines.text(opening);
        encoder.problem = malformed ?? problemOf(stream, root, format);
        if (!encoder.problem || format.name === 'csv') encoder.members(root);
        const reject = encoder.problem && stream.reject(encoder.problem);
        if (reject && corruptName) lines.text(`${JSON.stringify(corruptName)}:${JSON.stringify(rawText(reject.raw))},`);
        encoder.close(Ascii.CloseBrace);
        lines.byte(Ascii.LineFeed);
        if (reject && !badData.handleRecord(reject)) lines.length = start;
      };
      return stream.read(content, visit, async () => void (await Promise.all([loader.flush(), badData.flush()])));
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

function problemOf({ tree }: RecordStream, root: number, format: FormatOptions): Problem | undefined {
  return format.name === 'json' && !tree.has(root, Flag.Object) ? NOT_AN_OBJECT : undefined;
}
