/** Turns an inferred schema into the table specs of a pipeline. */
import type { ColumnSpec, ConditionSpec, TableSpec } from '../config/pipeline/pipeline-schema.js';
import { EtlError } from '../core/errors.js';
import { callStep } from '../mapping/path.js';
import { ENTITY_COMPANION, keyStep } from './entities/entity.js';
import {
  childAt,
  type ColumnLayout,
  fieldAt,
  type FieldPath,
  KEY_COMPANION,
  MARKUP_COMPANION,
  POSITION_COMPANION,
  type TableLayout,
} from './table-layout.js';
import { emptyDroppedColumns } from './overrides/dropped-columns.js';
import type { FieldShape, ShapeRules } from './shape.js';
import { spellingsOf, withoutBrackets } from './shapes/members.js';
import { readingStep, valueStep } from './shapes/steps.js';
import { discriminatorStep } from './tidy/variants.js';
import { valueSpec } from './values/value-columns.js';
import type { SchemaVersion } from './values/value-rules.js';

/**
 * What a target stores about one kind of record. A stored format, which docs/inference.md describes: do not rename the
 * properties.
 */
export interface InferredSchema {
  version: SchemaVersion;
  /** The tables were made with --tidy. */
  tidy?: boolean;
  /** Counts the changes, to tell which of two targets has the newer schema. */
  revision: number;
  shape: FieldShape;
  /** The root elements of the XML documents that have had such records. */
  roots?: string[];
  /** The first table is the root. */
  tables: TableLayout[];
  /** The tables of entities, each with the `name` of its entity. Their paths start at a use. */
  entities?: (TableLayout & { entity: string })[];
}

export interface SpecRules extends ShapeRules {
  /** The record's tag, if the input is XML. */
  record: string | undefined;
  sourceColumn: string | undefined;
}

export function tableSpecs({ shape, tables }: InferredSchema, rules: SpecRules): Record<string, TableSpec> {
  const specs = tables.map((table, index): [string, TableSpec] => {
    const { name, links, continues } = table;
    const columns: Record<string, ColumnSpec> = { _id: { meta: 'id' } };
    for (const link of links) columns[link.column] = { references: `${link.table}._id`, index: true };
    if (index > 0 && !continues) columns._index = indexSpec(shape, table);
    for (const column of table.columns) columns[column.name] = columnSpec(shape, table, column, rules);
    if (index === 0 && rules.sourceColumn) {
      if (Object.hasOwn(columns, rules.sourceColumn)) {
        throw new EtlError('ETL_USAGE', `${name} has a column ${rules.sourceColumn} already.`, {
          hint: 'Give --source-column another name.',
        });
      }
      columns[rules.sourceColumn] = { meta: 'file' };
    }
    const each = readingSteps(shape, rowPathOf(table)).join('/') || undefined;
    const where = [...(otherKeys(shape, rowPathOf(table)) ?? []), ...variantConditions(shape, table)];
    return [name, { record: rules.record, each, where: where.length > 0 ? where : undefined, keep: 'last', columns }];
  });
  const byName = Object.fromEntries(specs);
  emptyDroppedColumns(byName, { shape, tables });
  return byName;
}

/** The field that the table's paths start from. */
function rowPathOf({ path, variant }: TableLayout): FieldPath {
  return variant?.path ?? path;
}

/** Below an empty level, `_index` counts within that level, and not within the parent's row. */
function indexSpec(shape: FieldShape, { path, columns }: TableLayout): ColumnSpec {
  const isBelowLevel = columns.some(({ companion }) => companion === POSITION_COMPANION);
  const isKeyed = fieldAt(shape, path).entry === true || fieldAt(shape, path.slice(0, -1)).keyTag !== undefined;
  return { ...(isBelowLevel && !isKeyed ? { path: [callStep('position')] } : { meta: 'index' }), type: 'integer' };
}

function variantConditions(shape: FieldShape, { variant }: TableLayout): ConditionSpec[] {
  if (!variant) return [];
  const field = fieldAt(shape, variant.path);
  return [{ path: [discriminatorStep(field, field.variants!.by)], equals: [variant.value] }];
}

/** The steps that read the field at `path`, one for each of its steps. */
function readingSteps(shape: FieldShape, path: FieldPath): string[] {
  let field = shape;
  return path.map((step) => {
    const parent = field;
    field = childAt(parent, step);
    return readingStep(parent, field);
  });
}

/** For the table of a map's entries, the condition that leaves out the keys that have fields of their own. */
function otherKeys(shape: FieldShape, path: FieldPath): ConditionSpec[] | undefined {
  if (!fieldAt(shape, path).entry) return undefined;
  const { children, keyTag, dropped = [] } = fieldAt(shape, path.slice(0, -1));
  const names = children
    .filter(({ entry, name }) => !entry && name !== '')
    .flatMap(spellingsOf)
    .concat(dropped);
  const equals = keyTag ? names.filter((name) => !name.startsWith('@')).map(withoutBrackets) : names;
  return equals.length > 0 ? [{ path: [callStep('key', keyTag)], equals, not: true }] : undefined;
}

function columnSpec(shape: FieldShape, table: TableLayout, column: ColumnLayout, rules: SpecRules): ColumnSpec {
  const { path, companion } = column;
  if (companion === POSITION_COMPANION) {
    return { path: [callStep('position', String(table.path.length - path.length))], type: 'integer' };
  }
  const field = fieldAt(shape, path);
  const steps = readingSteps(shape, path).slice(rowPathOf(table).length);
  const pathWith = (last?: string): string[] => [[...steps, ...(last ? [last] : [])].join('/') || '.'];
  if (companion === KEY_COMPANION) return { path: pathWith(callStep('key', fieldAt(shape, path.slice(0, -1)).keyTag)) };
  if (companion === MARKUP_COMPANION) return { path: pathWith(callStep('markup')) };
  if (companion === ENTITY_COMPANION) return { path: pathWith(keyStep(field.entity!)) };
  if (field.opaque) {
    return { path: pathWith(), type: 'json', content: field.declared && !field.repeats ? undefined : 'json' };
  }
  const spec = { path: pathWith(valueStep(field)), ...valueSpec(field, companion, rules) };
  return field.text === 'stray' ? { ...spec, clean: [{ trim: true }, { nullIf: [''] }, ...(spec.clean ?? [])] } : spec;
}
