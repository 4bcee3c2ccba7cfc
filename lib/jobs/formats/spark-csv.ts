import { isUtf8 } from 'node:buffer';
import { EtlError } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import { distinctNames, sameName } from '../../db/duckdb/data-type.js';
import { textSql, typedValue } from '../../db/duckdb/value-sql.js';
import { quoteText } from '../../db/quote.js';
import type { CsvOptions } from '../../formats/csv/csv-reader.js';
import { sampleRows } from '../../formats/csv/sample.js';
import type { CsvDialect } from '../../formats/csv/scanner.js';
import { textWriter, timeOptions } from '../output/text-writer.js';
import { recordFileReader, type RecordFormat } from '../records/record-file-reader.js';
import { scalarOptions } from '../records/scalars.js';
import type { FileFormat } from './job-format.js';
import { refuseOption, type SparkOptions } from './spark-options.js';

type Quoting = Pick<CsvDialect, 'separator' | 'quote' | 'escape' | 'nullValue'>;

const BYTE_ORDER_MARK = '\ufeff';
const FIXED_OPTIONS = {
  name: 'csv',
  trailingSeparator: false,
  skipLines: 0,
  decimalComma: false,
  tokenizer: 'scanner',
} as const;

/** CSV with Spark's options and defaults, so no dialect is detected. A load's CSV reader does the parsing. */
export const sparkCsv: FileFormat = {
  reader(options, schema) {
    const header = options.flag('header') ?? false;
    const trims = [options.flag('ignoreLeadingWhiteSpace'), options.flag('ignoreTrailingWhiteSpace')];
    const comment = options.character('comment') ?? '';
    const dialect: CsvDialect = { ...quotingOptions(options), comment, trim: trims.includes(true), lenient: true };
    // Read only to avoid a warning: a quoted field may always span lines.
    options.flag('multiLine');

    const resolveFormat: RecordFormat['resolveFormat'] = async (
      input,
      content,
      names,
      { notify },
    ): Promise<CsvOptions> => {
      const head = await content.peek(MEGABYTE);
      const [first] = sampleRows(head, 0, dialect);
      const headerLine = header && first ? head.subarray(first.start, first.end) : Buffer.alloc(0);
      if (!isUtf8(headerLine))
        throw new EtlError('ETL_CORRUPT', 'the header is not valid UTF-8.', { hint: 'Set the option encoding.' });
      const fileColumns = distinctNames(first?.cells.map((cell) => (header ? cell : '')) ?? []);
      if (header && first && !schema && names && !sameName(fileColumns.join(), names.join())) {
        notify(`${input.name} has another header than the first file. Its fields are taken by position.`);
      }
      return {
        ...FIXED_OPTIONS,
        ...dialect,
        records: [],
        columns: names ?? fileColumns,
        header,
        headerLine: headerLine.toString(),
      };
    };
    const typing = {
      scalars: scalarOptions(options),
      infer: options.flag('inferSchema') ?? false,
      spark: 'csv',
    } as const;
    return recordFileReader({ typing, schema, resolveFormat }, options);
  },

  writer(options) {
    const quoting = quotingOptions(options);
    const { separator, quote, nullValue } = quoting;
    const header = options.flag('header') ?? false;
    const quoteAll = options.flag('quoteAll') ?? false;
    const style = timeOptions(options);
    const lineEnds = [...new Set(['\n', '\r', options.text('lineSep') || '\n'])];
    return textWriter('.csv', options, async (table, duckdb) => {
      const { columns } = table;
      // In a single column, NULL is written as an empty quoted field, because readers skip empty lines.
      const nullField = quoteText(columns.length === 1 && nullValue === '' ? quote + quote : nullValue);
      const line = (values: string[]): string =>
        `concat_ws(${quoteText(separator)}, ${values.map((value) => `coalesce(${fieldSql(value, quoting, lineEnds, quoteAll)}, ${nullField})`).join(', ')})`;
      const headerSql = line(columns.map(({ name }) => quoteText(name)));
      const opening = header ? ((await duckdb.rows(`SELECT ${headerSql}`))[0][0] as string) : undefined;
      const values = columns.map((column) => textSql(typedValue(column), column.type, style));
      return { opening, lines: duckdb.lines(line(values), table) };
    });
  },
};

function quotingOptions(options: SparkOptions): Quoting {
  const written = options.text('sep', 'delimiter') ?? ',';
  const separator = written.replace(/\\(t|\\|u[\da-fA-F]{4})/g, (found) => JSON.parse(`"${found}"`) as string);
  const quote = options.character('quote') ?? '"';
  if (!/^[^\r\n\0]+$/.test(separator) || (quote && separator.includes(quote))) {
    refuseOption('sep', 'cannot be empty, or hold a line end or the quote');
  }
  const escape = options.character('escape') || quote;
  return { separator, quote, escape: quote && escape, nullValue: options.text('nullValue') ?? '' };
}

/** SQL that writes a string as a CSV field, with quotes and escapes where needed. */
function fieldSql(
  value: string,
  { separator, quote, escape, nullValue }: Quoting,
  lineEnds: string[],
  quoteAll: boolean,
): string {
  // Also finds a mark that starts inside the value: a value ending in | before the separator || would be cut short.
  const has = (mark: string): string => {
    const following = [...mark].slice(0, -1).join('');
    return `contains(${following ? `${value} || ${quoteText(following)}` : value}, ${quoteText(mark)})`;
  };
  const endsEarly = [separator, ...lineEnds].map(has).join(' OR ');
  if (!quote) {
    const error = "error('a value holds the separator or a line end, and the option quote is empty.')";
    return `CASE WHEN ${endsEarly} THEN ${error} ELSE ${value} END`;
  }
  const escaped = [...new Set([escape, quote])].reduce(
    (sql, mark) => `replace(${sql}, ${quoteText(mark)}, ${quoteText(escape + mark)})`,
    value,
  );
  const quoted = `${quoteText(quote)} || ${escaped} || ${quoteText(quote)}`;
  const seemsNull = `trim(${value}) = '' OR ${value} = ${quoteText(nullValue)}`;
  const isSpecial = `${seemsNull} OR ${endsEarly} OR ${has(quote)} OR starts_with(${value}, '${BYTE_ORDER_MARK}')`;
  return quoteAll ? quoted : `CASE WHEN ${isSpecial} THEN ${quoted} ELSE ${value} END`;
}
