/** What an upsert does with the columns whose fields an input does not have. */
import type { TableSpec } from '../../config/pipeline/pipeline-schema.js';
import type { Settings } from '../../config/settings.js';
import type { FormatOptions } from '../../formats/index.js';
import type { InferredSchema } from '../inferred-spec.js';
import type { FieldNames } from '../name-matching.js';
import type { SampleRecords } from '../sample.js';
import type { FieldShape } from '../shape.js';
import { fieldOfMember, membersOf, spellingsOf } from '../shapes/members.js';
import { childAt, type FieldPath } from '../table-layout.js';

const MAX_LISTED = 5;

interface KeyedTables {
  specs: Record<string, TableSpec>;
  schema: InferredSchema;
  fields: FieldNames[];
  /** The columns and tables that stay in the specs in any case. */
  kept: string[];
}

/** Leaves alone the columns that a CSV file lacks. Where a record replaces its whole row instead, it warns once. */
export class AbsentFields {
  private inSample: string[] = [];
  private hasWarned = false;

  constructor(
    private readonly settings: Settings,
    private readonly hasStores: boolean,
  ) {}

  /** `sample` is the start of an input other than CSV. */
  survey(shape: FieldShape, sample: SampleRecords): void {
    if (!this.hasWarned) this.inSample = absentFromSample(shape, sample);
  }

  /** Changes the specs in place, and returns the warnings. */
  apply(format: FormatOptions, tables: KeyedTables): string[] {
    const { write, to } = this.settings;
    if (write === 'append') return [];
    let emptied = format.name === 'csv' ? absentFromHeader(tables.schema.shape, format.columns) : this.inSample;
    // An overwrite and standard output need the same columns from every input.
    const mayOmit = format.name === 'csv' && write !== 'overwrite' && this.hasStores && !to.includes('-');
    if (mayOmit) emptied = omitAbsentColumns(tables, emptied);
    if (emptied.length === 0 || this.hasWarned) return [];
    this.hasWarned = true;
    return [emptiesFields(tables.schema.tables[0].name, emptied)];
  }
}

/** The names of the record's fields that a CSV file lacks. */
function absentFromHeader({ children }: FieldShape, header: string[]): string[] {
  const present = new Set(header);
  const isThere = (field: FieldShape): boolean => field.entry ?? spellingsOf(field).some((name) => present.has(name));
  return children.filter((field) => !isThere(field)).map(({ name }) => name);
}

/** The names of the record's fields that no record of the sample has. */
function absentFromSample(shape: FieldShape, sample: SampleRecords): string[] {
  const absent = new Set<FieldShape | undefined>(shape.children.filter(({ entry }) => !entry));
  for (const root of sample.roots()) {
    for (const member of membersOf(shape, sample.tree, root)) absent.delete(fieldOfMember(shape, member));
    if (absent.size === 0) break;
  }
  return Array.from(absent, (field) => field!.name);
}

/** Takes the columns and tables of the `absent` fields out of the specs. Returns the fields for which it cannot. */
function omitAbsentColumns({ specs, schema, fields, kept }: KeyedTables, absent: string[]): string[] {
  const [root, ...others] = schema.tables;
  const topOf = (path: FieldPath): string => childAt(schema.shape, path[0]).name;
  const isAbsent = (path: FieldPath): boolean => path.length > 0 && absent.includes(topOf(path));
  const omitted = new Set(root.columns.filter(({ path }) => isAbsent(path)).map(({ name }) => name));
  for (const { laidOut, column } of fields) {
    if (omitted.has(laidOut) && !kept.includes(column)) delete specs[root.name].columns[column];
  }
  return others.flatMap(({ name, path, columns, continues }) => {
    // The row of an overflow table is replaced as a whole, so it stays only if the file has none of its fields.
    const paths = continues ? columns.map((column) => column.path) : [path];
    if (!paths.every(isAbsent)) return paths.filter(isAbsent).map(topOf);
    if (!kept.includes(name)) delete specs[name];
    return [];
  });
}

function emptiesFields(table: string, absent: string[]): string {
  const more = absent.length > MAX_LISTED ? ` or ${absent.length - MAX_LISTED} more fields` : '';
  const names = absent.slice(0, MAX_LISTED).join(', ');
  return `The sampled records have no ${names}${more}. A record replaces the whole row with its key in ${table}, so what it lacks becomes NULL.`;
}
