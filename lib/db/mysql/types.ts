/** MySQL's types for etl-stream's columns. */
import type { ColumnSchema, TableSchema } from '../../core/schema.js';
import { commentText } from '../quote.js';

/** The end of the comment on a `longtext` column that etl-stream created for JSON. */
export const JSON_COMMENT = 'JSON, written by etl-stream';

/** InnoDB's longest index is 3,072 bytes. At 4 bytes a character, this leaves some for a key's other columns. */
const KEY_CHARACTERS = 750;
const BYTES_PER_CHARACTER = 4;
/** A longer text column is a `longtext`. */
const LONGEST_VARCHAR = 1000;
/** A row may declare 65,535 bytes. The rest is left for the columns that are not varchars. */
const DECLARED_BYTES_BUDGET = 48_000;
/** InnoDB keeps about 8,000 bytes of a row in its page. */
const IN_PAGE_BYTES_BUDGET = 7000;
/** A varchar of fewer bytes always stays in the page. */
const OFF_PAGE_BYTES = 256;
/** What any other column is assumed to take in the page. */
const OTHER_COLUMN_BYTES = 24;
const MAX_COMMENT_LENGTH = 1024;

/** The comment is part of the type, because MODIFY drops a comment that it does not repeat. */
export function columnType(column: ColumnSchema, table: TableSchema, mariadb: boolean): string {
  // MySQL's own JSON type rounds numbers. MariaDB's is a text type with a check.
  const isJsonText = column.type === 'json' && !mariadb;
  const type = isJsonText ? 'longtext' : dataType(column, table);
  const comment = commentText([column.comment, isJsonText && JSON_COMMENT].filter(Boolean).join(': '));
  const escaped = comment.slice(-MAX_COMMENT_LENGTH).replace(/['\\]/g, '$&$&');
  return comment === '' ? type : `${type} COMMENT '${escaped}'`;
}

function dataType(column: ColumnSchema, table: TableSchema): string {
  const { type, length, width, precision, scale, native } = column;
  if (type === 'float') return native === 'real' ? 'float' : 'double';
  if (type === 'decimal') return `decimal(${precision ?? 65}, ${scale ?? (precision ? 0 : 30)})`;
  if (type === 'timestamp') return 'datetime(6)';
  if (type !== 'text') return type;

  const textsInKey = table.columns.filter((each) => each.type === 'text' && table.key.includes(each.name)).length;
  const indexed = table.key.includes(column.name) || column.index === true || column.reference !== undefined;
  if (native === 'binary') return indexed ? `varbinary(${Math.floor(KEY_CHARACTERS / textsInKey)})` : 'longblob';
  if (indexed) return `varchar(${length ?? Math.floor(KEY_CHARACTERS / Math.max(1, textsInKey))})`;
  if (width && !length) return `varchar(${width})`;
  return length && length <= LONGEST_VARCHAR && varcharsFit(table) ? `varchar(${length})` : 'longtext';
}

/** Whether a row stays within MySQL's and InnoDB's limits if every short text column of the table is a varchar. */
function varcharsFit({ columns }: TableSchema): boolean {
  let declaredBytes = 0;
  let inPageBytes = 0;
  for (const { length = Infinity } of columns) {
    const bytes = length <= LONGEST_VARCHAR ? BYTES_PER_CHARACTER * length : 0;
    declaredBytes += bytes;
    inPageBytes += bytes > 0 && bytes < OFF_PAGE_BYTES ? bytes : OTHER_COLUMN_BYTES;
  }
  return declaredBytes < DECLARED_BYTES_BUDGET && inPageBytes < IN_PAGE_BYTES_BUDGET;
}
