/** Decides which column of a user's table each field goes into. */
import type { Declaration } from '../../config/declared-types.js';
import { EtlError } from '../../core/errors.js';
import type { FormatOptions } from '../../formats/index.js';
import type { ExistingColumn, ExistingTable } from '../../sinks/sink.js';
import { exactName, type FieldNames, listNames, lowerCase, type MatchRule, pairUp } from '../name-matching.js';
import { folded } from '../naming.js';

/** A column such as `_id` or `_rev` is not for the field `id` or `rev`. */
function looseName(name: string): string {
  return (name.startsWith('_') ? '_' : '') + folded(name);
}

const BY_COLUMN: MatchRule<FieldNames, string> = [({ column }) => column, exactName];
const BY_LOOSE_COLUMN: MatchRule<FieldNames, string> = [({ column }) => looseName(column), looseName];

const FIELD_RULES: MatchRule<FieldNames, string>[] = [
  // Of an attribute and an element of one name, the first takes the column of that name.
  [({ bare, column }) => (bare === column ? column : ''), exactName],
  [({ own }) => own, exactName],
  [({ bare }) => bare, exactName],
  [({ bare }) => lowerCase(bare), lowerCase],
  [({ cleaned }) => cleaned, exactName],
  [({ bare }) => looseName(bare), looseName],
  [({ bare }) => folded(bare), looseName],
  BY_COLUMN,
  BY_LOOSE_COLUMN,
];

/** `ordered` are fields that take the columns of their layout, whatever their own names are. */
export function matchFields(
  fields: FieldNames[],
  columns: string[],
  table: string,
  ordered: FieldNames[] = [],
): Map<FieldNames, string> {
  const byOrder: MatchRule<FieldNames, string> = [(field) => (ordered.includes(field) ? field.column : ''), exactName];
  return pairUp(fields, columns, [byOrder, ...FIELD_RULES], (...rivals) => tie(...rivals, table));
}

/** For the columns that etl-stream names itself, such as links and companions. */
export function matchOwnColumns(own: FieldNames[], columns: string[], table: string): Map<FieldNames, string> {
  return pairUp(own, columns, [BY_COLUMN, BY_LOOSE_COLUMN], (...rivals) => tie(...rivals, table));
}

/** The fields of like name for which the table has numbered columns, such as `id` and `id_2` from `inspect --ddl`. */
export function numberedFields(fields: FieldNames[], columns: string[]): FieldNames[] {
  const isNumbered = ({ column, cleaned }: FieldNames): boolean =>
    /^_\d+$/.test(column.replace(cleaned, '')) &&
    columns.includes(column) &&
    !fields.some((other) => other.cleaned === column);
  const names = new Set(fields.filter(isNumbered).map(({ cleaned }) => cleaned));
  return fields.filter(({ cleaned }) => names.has(cleaned));
}

/** The columns of a CSV file without a header take their names from `--schema` or the user's table, in order. */
export function aliasesFor(
  format: FormatOptions,
  declarations: Declaration[],
  root: ExistingTable | undefined,
): Map<string, string> {
  if (format.name !== 'csv' || format.header) return new Map();
  const without = (isOurs: RegExp): ExistingColumn[] => root?.columns.filter(({ name }) => !isOurs.test(name)) ?? [];
  const choices = [without(/^_/), ...(root?.hasGeneratedIds ? [] : [without(/^_(?!id$)/)])];
  const fromTable = choices.find(({ length }) => length === format.columns.length) ?? [];
  const names = declarations.length > 0 ? declarations : fromTable;
  return new Map(names.slice(0, format.columns.length).map(({ name }, index) => [format.columns[index], name]));
}

function tie(fields: FieldNames[], columns: string[], table: string): EtlError {
  const [fieldNames, columnNames] = [listNames(fields.map(({ own }) => own)), listNames(columns)];
  const reason =
    fields.length > 1
      ? `the fields ${fieldNames} both fit the column ${columnNames} of ${table}.`
      : `the field ${fieldNames} fits both the columns ${columnNames} of ${table}.`;
  return new EtlError('ETL_SCHEMA', reason, {
    hint: 'Give a field and its column exactly the same name, in the table, in the input, or with rename in a short pipeline.',
  });
}
