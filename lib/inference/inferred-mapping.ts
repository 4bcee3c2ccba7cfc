/** Compiles inferred tables to a mapping, and adds what inference knows and a pipeline cannot express. */
import { ConfigError } from '../config/config-error.js';
import { TableCompiler } from '../config/pipeline/compile-tables.js';
import { ValueCompiler } from '../config/pipeline/compile-values.js';
import type { PipelineSpec } from '../config/pipeline/pipeline-schema.js';
import { EtlError } from '../core/errors.js';
import { columnNames, type TableSchema } from '../core/schema.js';
import type { TableMapping } from '../mapping/mapping.js';
import type { DocumentKind, EnvelopeColumn } from './document/document-kind.js';
import { ENTITY_COMPANION } from './entities/entity.js';
import { type EntityTable, entityTablesOf } from './entities/entity-tables.js';
import { RESCUE_COLUMN, rescueTableOf } from './existing/rescue-column.js';
import type { InferredSchema } from './inferred-spec.js';
import { fieldAt, POSITION_COMPANION, samePath, type TableLayout } from './table-layout.js';
import type { KindPlan } from './record-kind.js';
import type { ShapeRules } from './shape.js';
import { spellingOfField } from './values/value-columns.js';

/** `columnsFor` gives the columns that tie a kind of record to its documents. */
export function compileRecordTables(
  plans: KindPlan[],
  columnsFor: (plan: KindPlan) => EnvelopeColumn[],
): TableMapping[] {
  const specs = Object.fromEntries(plans.flatMap(({ specs }) => Object.entries(specs)));
  const tables = compile({ record: plans.map(({ expected }) => expected.kind), tables: specs });
  for (const plan of plans) {
    const own = tables.filter(({ schema }) => Object.hasOwn(plan.specs, schema.name));
    for (const table of own) annotate(table, plan.schema, !plan.fixedTables.includes(table.schema.name));
    for (const entity of entityTablesOf(plan.schema)) annotateEntity(own, entity);
    const root = own.find(({ schema }) => schema.name === plan.schema.tables[0].name)!;
    tieRescued(own, root.schema);
    for (const column of columnsFor(plan)) addColumn(root, column);
  }
  return tables;
}

export function compileDocumentTables(document: DocumentKind, rules: ShapeRules): TableMapping[] {
  const tables = compile({ tables: document.tableSpecs(rules) });
  for (const table of tables) {
    annotate(table, document.schema, true);
    table.schema.document = document.schema.id;
    table.schema.main = false;
  }
  return tables;
}

function compile(spec: PipelineSpec): TableMapping[] {
  try {
    return Object.keys(spec.tables).length > 0 ? new TableCompiler(spec, new ValueCompiler('.')).all() : [];
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    throw new EtlError('ETL_USAGE', `${String(error.keyPath[1])}: ${error.message}`, { hint: error.hint });
  }
}

function annotate({ schema }: TableMapping, { shape, tables, tidy }: InferredSchema, isInferred: boolean): void {
  const layout = tables.find(({ name }) => name === schema.name);
  schema.inferred = isInferred;
  schema.backfill = layout?.backfill;
  if (tidy && layout) spareRootLink(schema, layout);
  for (const { name, path, companion, width } of layout?.columns ?? []) {
    const column = schema.columns.find((each) => each.name === name);
    if (!column) continue;
    // The entity's table takes its keys from the same nodes as the link does.
    if (companion === ENTITY_COMPANION) column.reference!.copied = true;
    if (tidy) column.comment = `${path.join('/') || '.'}${companion ? ` (${companion})` : ''}`;
    if (width) column.width = width;
    if (companion === POSITION_COMPANION) {
      column.isPosition = true;
      continue;
    }
    const field = fieldAt(shape, path);
    const companions = layout!.columns.filter((other) => other.companion && samePath(other.path, path));
    if (!companion) column.spelling = spellingOfField(field, companions);
    const { notation, convention, nulls } = field.value;
    if (!companion && (notation ?? nulls)) column.reading = { notation, convention, nulls };
    // The old column of a field that has started to repeat holds only its first value.
    const isFirstOfMany = path.some(
      (_, depth) => depth >= layout!.path.length && fieldAt(shape, path.slice(0, depth + 1)).repeats,
    );
    if (field.mixed && !isFirstOfMany) column.appends = true;
  }
}

/** A new version of a record replaces what was rescued from the old one. A foreign key would bind the user's table. */
function tieRescued(tables: TableMapping[], { name: table, key }: TableSchema): void {
  const rescued = tables.find(({ schema }) => schema.name === rescueTableOf(table))?.schema;
  if (!rescued || rescued.owner || key.length === 0 || !columnNames(rescued).includes(RESCUE_COLUMN)) return;
  rescued.owner = { table, columns: key, ownerColumns: key, replace: true };
}

/** In a child of the root table, both links have the same value, and one index and foreign key is enough. */
function spareRootLink({ columns }: TableSchema, { links }: TableLayout): void {
  const [parent, root] = links;
  const column = root?.table === parent?.table && columns.find(({ name }) => name === root?.column);
  if (!column) return;
  column.index = false;
  column.reference!.redundant = true;
}

function annotateEntity(tables: TableMapping[], { entity, schema }: EntityTable): void {
  const [layout] = schema.tables;
  const table = tables.find((each) => each.schema.name === layout.name)!;
  annotate(table, schema, true);
  table.schema.entityId = layout.columns.find(({ path }) => fieldAt(schema.shape, path).name === entity.id)!.name;
}

/** The column is shown right after `_id`. */
function addColumn({ schema, columns }: TableMapping, column: EnvelopeColumn): void {
  if (schema.columns.some(({ name }) => name === column.name)) return;
  const position = 1 + schema.columns.filter(({ enclosing, sectionIn }) => enclosing ?? sectionIn).length;
  for (const other of schema.columns) if (other.position >= position) other.position++;
  schema.columns.push({ ...column, position });
  columns.push({ onInvalid: 'reject' });
}
