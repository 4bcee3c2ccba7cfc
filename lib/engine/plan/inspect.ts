import type { PipelineSpec } from '../../config/pipeline/pipeline-schema.js';
import type { Settings } from '../../config/settings.js';
import { countRecords, DedupStatus, type EncodedRows, RecordStatus } from '../../core/batch.js';
import { asBuffer } from '../../core/byte-writer.js';
import { type Cell, decodeRows } from '../../core/copy-text.js';
import { EtlError } from '../../core/errors.js';
import type { ColumnSchema, TableSchema } from '../../core/schema.js';
import { type TableFields, tableFields } from '../../inference/overrides/stored-fields.js';
import { rootRequestOf } from '../../inference/root-table.js';
import { refineFormat } from '../../inference/shapes/refine-format.js';
import { rootTableName } from '../../inference/tidy/root-names.js';
import { Content } from '../../sources/content.js';
import type { Input } from '../../sources/input.js';
import { type InputFormat, inputFormat } from '../../sources/input-format.js';
import { configure } from '../configure.js';
import type { LoadRequest, Notify } from '../load-request.js';
import { findInputs } from '../request-steps.js';
import { ChunkParser } from '../threads/chunk-parser.js';
import { InferringPlanner } from './inferring-planner.js';
import { readingGuesses, rejectReasons, unstoredContent } from './inspect-guesses.js';
import { pipelinePlanner } from './planner.js';

export interface ColumnReport extends ColumnSchema {
  /** The path from the table's row, as in a whole pipeline. */
  path: string | undefined;
  /** In an inferred table, the path by which a short pipeline names the column's field. */
  field: string | undefined;
  /** The share of the sampled rows that have a value. */
  filled: number;
  examples: string[];
}

export interface TableReport {
  schema: TableSchema;
  /** As for a column. */
  field: string | undefined;
  rows: number;
  columns: ColumnReport[];
  /** The columns that have a different value in every sampled row. */
  candidateKeys: string[];
}

export interface Inspection {
  source: string;
  description: string;
  records: number;
  rejected: number;
  /** The sample was the whole input. */
  complete: boolean;
  tables: TableReport[];
  /** One line for each guess, with the option that overrules it. */
  guesses: string[];
  /** One line for each kind of content that would be in no table. */
  notStored: string[];
  /** Absent where a whole pipeline was given. */
  spec: PipelineSpec | undefined;
}

export interface InspectRequest extends LoadRequest {
  /** If set, this gets the guesses of inference in place of `onNotice`. */
  onGuess?(message: string): void;
  /** The names that the database allows no column to have. */
  reservedColumns?: string[];
}

const EXAMPLES = 3;

/** Reports what a load of the first input into an empty target would do, from the input's head. Writes nothing. */
export async function inspect(options: InspectRequest): Promise<Inspection> {
  const notify = (message: string): void => options.onNotice?.(message);
  const [input, ...others] = await findInputs(options, notify);
  if (others.length > 0) notify(`Of ${others.length + 1} inputs, only the first is inspected.`);
  const { pipeline, settings } = await configure(options);
  const guesses = new Set<string>();
  const notifyOfInference: Notify = (message, kind) => {
    if (kind === undefined) guesses.add(message);
    (kind === undefined && options.onGuess ? options.onGuess : notify)(message);
  };
  const content = Content.open(input, settings.encoding, notify);
  try {
    const detected = await inputFormat(input, content, settings);
    const table = pipeline ? '' : await rootTableInEmptyTarget(input, detected, settings);
    const inferring = pipeline ? undefined : new InferringPlanner(table, settings, notifyOfInference);
    const { format, description, head, complete } = (await inferring?.formatOf(input, content, [])) ?? detected;
    const plan = await (inferring?.planFrom(format, { bytes: head, context: '', last: complete }, []) ??
      pipelinePlanner(pipeline!, settings).planFor(input, content, []));

    const parser = await ChunkParser.create({ ...plan, batchSize: Infinity });
    const chunk = Buffer.allocUnsafeSlow(head.length).fill(head.length > 0 ? head : 0);
    const { segments, failure, unmapped } = parser.parse({ chunk, context: '', last: complete, source: input.name });
    const [{ statuses, tables }] = segments;
    if (failure && statuses.length === 0) throw EtlError.of(failure, { source: input.name, byte: failure.at });
    if (failure) notify(`${input.name}: ${failure.reason}`);
    const fields = inferring && tableFields(inferring.snapshot(), table);
    const reports = plan.mapping.tables.map(({ schema, columns }, index) =>
      report(
        schema,
        columns.map(({ value }) => value?.paths?.[0]),
        rowsOf(tables[index]),
        fields?.get(schema.name),
      ),
    );
    const rejected = statuses.filter((status) => status === RecordStatus.Rejected).length;
    return {
      source: input.name,
      description,
      records: countRecords(statuses),
      rejected,
      complete,
      tables: reports,
      // A Parquet or Avro file says what it is.
      guesses: [...(content.container ? [] : readingGuesses(format, settings)), ...guesses],
      notStored: [...(inferring ? unstoredContent(format, unmapped, settings) : []), ...rejectReasons(segments[0])],
      spec: inferring?.spec,
    };
  } finally {
    content.close();
  }
}

async function rootTableInEmptyTarget(input: Input, detected: InputFormat, settings: Settings): Promise<string> {
  if (settings.table !== undefined) return settings.table;
  return rootTableName(rootRequestOf(input, refineFormat(detected, settings, input.name), settings), []);
}

/** The rows as they will be stored: what a later part adds to an element is filled into that element's row. */
function rowsOf({ bytes, dedupStatuses }: EncodedRows): Cell[][] {
  const rows: Cell[][] = [];
  let open: Cell[] = [];
  for (const [index, cells] of decodeRows(asBuffer(bytes)).entries()) {
    const status: DedupStatus = dedupStatuses[index];
    if (status === DedupStatus.Opened) open = cells;
    if (status !== DedupStatus.Continued) rows.push(cells);
    else cells.forEach((cell, at) => (open[at] ??= cell));
  }
  return rows;
}

/** `--key` takes the name of a field before that of a column, so `id` may not mean the column `id`. */
function keyName(column: string, fields: TableFields | undefined): string {
  const isOtherField = [...(fields?.columns.values() ?? [])].includes(column);
  return (isOtherField && fields?.columns.get(column)) || column;
}

function report(schema: TableSchema, paths: (string | undefined)[], rows: Cell[][], fields?: TableFields): TableReport {
  const candidateKeys: string[] = [];
  const columns = schema.columns.map((column, cell): ColumnReport => {
    const values = rows.map((row) => row[cell]).filter((value) => value !== null);
    const distinct = [...new Set(values)];
    const path = paths[cell]?.replace(/\/?text\(\)$/, '');
    const isScalar = path !== undefined && column.type !== 'json' && !column.list;
    if (isScalar && rows.length > 1 && distinct.length === rows.length)
      candidateKeys.push(keyName(column.name, fields));
    const examples = column.serial ? [] : distinct.slice(0, EXAMPLES);
    const shown = column.type === 'boolean' ? examples.map((value) => String(value === '1')) : examples;
    return {
      ...column,
      path,
      field: fields?.columns.get(column.name),
      filled: values.length / (rows.length || 1),
      examples: shown,
    };
  });
  return {
    schema,
    field: fields?.field,
    rows: rows.length,
    columns: columns.sort((a, b) => a.position - b.position),
    candidateKeys,
  };
}
