/** Fits an inferred pipeline to a table that the user made: columns are matched by name, and take the stored types. */
import type { ColumnSpec, TableSpec } from '../../config/pipeline/pipeline-schema.js';
import { EtlError } from '../../core/errors.js';
import type { ExistingColumn, ExistingTable } from '../../sinks/sink.js';
import { ENTITY_COMPANION } from '../entities/entity.js';
import { type FieldNames, listNames, namesInTable, namesOf, type NamingRules } from '../name-matching.js';
import { Namer } from '../naming.js';
import type { FieldShape } from '../shape.js';
import { fieldAt, type TableLayout } from '../table-layout.js';
import { valueSpec } from '../values/value-columns.js';
import type { ValueRules } from '../values/value-rules.js';
import { matchFields, matchOwnColumns, numberedFields } from './match-columns.js';
import { RESCUE_COLUMN } from './rescue-column.js';

export interface FitRules extends ValueRules, NamingRules {
  /** The user has asked for missing columns to be added. */
  add: boolean;
  notify(message: string): void;
}

/**
 * Changes the spec in place, and marks the fields of the shape that get no column as `homeless`. Returns the names of
 * the fields that have columns, with the columns that they now have.
 */
export function fitToExisting(
  spec: TableSpec,
  layout: TableLayout,
  shape: FieldShape,
  table: ExistingTable,
  rules: FitRules,
): FieldNames[] {
  const fields = namesInTable(shape, layout, rules);
  const matches = matchColumns(spec, layout, fields, table, rules);
  const newNames = new Namer(table.columns.map(({ name }) => name));
  const columns = new Map<string, ColumnSpec>();
  const names = new Map<string, string>();
  for (const [name, column] of Object.entries(spec.columns)) {
    const { path, companion } = layout.columns.find((each) => each.name === name) ?? {};
    const field = path && fieldAt(shape, path);
    const stored = table.columns.find((each) => each.name === matches.get(name));
    // Without its link a row would lose its entity, so the sink must miss that column.
    const isNeeded = companion === ENTITY_COMPANION || column.meta === 'file';
    // The user's column decides how a value is stored, so a table without a place for a companion loses no field.
    const isAdded = rules.add && field !== undefined && !(companion && field.declared);
    if (stored) names.set(name, stored.name);
    else if (isNeeded) names.set(name, name);
    // A number at its end would make the next load match such fields by their order.
    else if (isAdded) names.set(name, newNames.claim(newNames.has(name) ? `${name}_` : name));
    else if (field && !companion) field.homeless = true;
    if (!names.has(name)) continue;
    columns.set(names.get(name)!, stored && field && !companion ? takeType(column, field, stored, rules) : column);
  }
  if (columns.size === 0) throw noColumnMatches(layout.name, fields, table, rules);
  spec.columns = Object.fromEntries(columns);
  return fields.flatMap((field) => (names.has(field.column) ? { ...field, column: names.get(field.column)! } : []));
}

/** The stored name for each column of the spec that has one. Ids and links choose first, and companions last. */
function matchColumns(
  spec: TableSpec,
  { name: table, columns: laidOut }: TableLayout,
  names: FieldNames[],
  existing: ExistingTable,
  rules: FitRules,
): Map<string, string> {
  const matches = new Map<string, string>();
  const add = (pairs: Map<FieldNames, string>): void => pairs.forEach((name, { column }) => matches.set(column, name));
  const free = (): string[] => {
    const taken = new Set([RESCUE_COLUMN, ...matches.values()]);
    return existing.columns.map(({ name }) => name).filter((name) => !taken.has(name));
  };
  const links = Object.keys(spec.columns).filter((name) => !laidOut.some((column) => column.name === name));
  const fields = names.filter((_, index) => !laidOut[index].companion);
  const companions = names.filter((_, index) => laidOut[index].companion);

  const linkNames = links.map((name) => namesOf([], rules, name));
  add(matchOwnColumns(linkNames, free(), table));
  const ordered = numberedFields(fields, free());
  add(matchFields(fields, free(), table, ordered));
  add(matchOwnColumns(companions, free(), table));
  if (ordered.length > 1) {
    const [from, to] = [ordered.map(({ own }) => own), ordered.map(({ column }) => matches.get(column) ?? column)];
    rules.notify(
      `${listNames(from)} go into ${listNames(to)} of ${table}, by their order. Name the columns exactly like the fields to be sure.`,
    );
  }
  return matches;
}

function takeType(column: ColumnSpec, field: FieldShape, stored: ExistingColumn, rules: ValueRules): ColumnSpec {
  const { path, content, value } = column;
  const source = path ? { path } : { value };
  if (field.isList) {
    Object.assign(field, { repeats: true, capped: false });
    return { ...source, ...valueSpec(field, undefined, rules), content: 'items', list: true };
  }
  if (field.opaque && field.declared?.type === 'text') return { ...source, content: 'any' };
  if (field.declared?.type !== stored.type) delete field.reading;
  field.declared = stored;
  return field.opaque ? { ...source, content, type: 'json' } : { ...source, ...valueSpec(field, undefined, rules) };
}

function noColumnMatches(name: string, fields: FieldNames[], { columns }: ExistingTable, rules: FitRules): EtlError {
  const some = fields.slice(0, 8).map(({ own }) => own);
  const mayBeData = rules.csv?.header && fields.length <= columns.length;
  return new EtlError('ETL_SCHEMA', `the table ${name} exists, and none of its columns is in the input.`, {
    hint: `The input has ${some.join(', ')}. ${mayBeData ? 'If its first row is data, give --no-header. ' : ''}Use --table to load into another table.`,
  });
}
