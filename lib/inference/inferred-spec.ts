/** Turns an inferred schema into the table specs of a pipeline. */
import type { ColumnSpec, TableSpec } from '../config/pipeline/pipeline-schema.js';
import { EtlError } from '../core/errors.js';
import { suggest } from '../core/suggest.js';
import { type ColumnLayout, fieldAt, type TableLayout } from './layout.js';
import { folded } from './naming.js';
import type { FieldShape, ShapeRules } from './shape.js';
import { valueSpec } from './values/value-columns.js';
import type { SchemaVersion } from './values/value-rules.js';

/**
 * What a target stores about one kind of record. A stored format, which docs/inference.md describes: do not rename the
 * properties.
 */
export interface InferredSchema {
  version: SchemaVersion;
  /** Counts the changes, to tell which of two targets has the newer schema. */
  revision: number;
  shape: FieldShape;
  /** The first table is the root. */
  tables: TableLayout[];
}

export interface SpecRules extends ShapeRules {
  /** The record's tag, if the input is XML. */
  record: string | undefined;
  key: string[];
  sourceColumn: string | undefined;
}

export function tableSpecs({ shape, tables }: InferredSchema, rules: SpecRules): Record<string, TableSpec> {
  const specs = tables.map((table, index): [string, TableSpec] => {
    const { name, path, links, continues } = table;
    const columns: Record<string, ColumnSpec> = { _id: { meta: 'id' } };
    for (const link of links) columns[link.column] = { references: `${link.table}._id`, index: true };
    if (index > 0 && !continues) columns._index = { meta: 'index', type: 'integer' };
    for (const column of table.columns) {
      columns[column.name] = columnSpec(
        fieldAt(shape, column.path),
        { ...column, path: column.path.slice(path.length) },
        rules,
      );
    }
    if (index === 0 && rules.sourceColumn) {
      if (Object.hasOwn(columns, rules.sourceColumn)) {
        throw new EtlError('ETL_USAGE', `${name} has a column ${rules.sourceColumn} already.`, {
          hint: 'Give --source-column another name.',
        });
      }
      columns[rules.sourceColumn] = { meta: 'file' };
    }
    const key = index === 0 && rules.key.length > 0 ? rules.key.map((wanted) => keyColumn(table, wanted)) : undefined;
    return [name, { record: rules.record, each: path.join('/') || undefined, key, keep: 'last', columns }];
  });
  return Object.fromEntries(specs);
}

function columnSpec(field: FieldShape, { path, companion }: ColumnLayout, rules: SpecRules): ColumnSpec {
  if (field.opaque)
    return {
      path: [path.join('/') || '.'],
      type: 'json',
      content: field.declared && !field.repeats ? undefined : 'json',
    };
  // Without `text()`, the column of an element that has children would repeat the children's text.
  const own = !field.mixed && (field.branch || field.children.length > 0 || !field.leaf) ? ['text()'] : [];
  return { path: [[...path, ...own].join('/') || '.'], ...valueSpec(field, companion, rules) };
}

function keyColumn({ name: table, columns }: TableLayout, wanted: string): string {
  const names = columns.map(({ name }) => name);
  const found = names.find((name) => name === wanted) ?? names.find((name) => folded(name) === folded(wanted));
  if (found !== undefined) return found;
  throw new EtlError('ETL_USAGE', `--key names "${wanted}", which is not a column of ${table}.`, {
    hint: suggest(wanted, names),
  });
}
