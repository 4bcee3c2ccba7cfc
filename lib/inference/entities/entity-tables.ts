/** The tables of entities. Each is laid out like the root table of a small record that has only the entity's members. */
import type { ColumnSpec, TableSpec } from '../../config/pipeline/pipeline-schema.js';
import { TEXT_MEMBER } from '../../mapping/digest.js';
import { callStep } from '../../mapping/path.js';
import { type InferredSchema, type SpecRules, tableSpecs } from '../inferred-spec.js';
import { Layout } from '../layout.js';
import { fieldAt } from '../table-layout.js';
import { Namer } from '../naming.js';
import { type FieldShape, newField } from '../shape.js';
import { commonWidth } from '../tidy/text-widths.js';
import { TidyLayout } from '../tidy/tidy-layout.js';
import { settleValue } from '../values/value-columns.js';
import { NO_VALUE, TEXT_SHAPE, widen } from '../values/value-shape.js';
import {
  type Entity,
  ENTITY_COMPANION,
  ENTITY_KEY,
  fieldOf,
  fieldsOfMember,
  isSimpleMember,
  keyStep,
  readingPath,
  type UsePath,
  usesIn,
} from './entity.js';

/** An entity with its uses, and with a schema that has only its table. */
export interface EntityTable {
  entity: Entity;
  uses: UsePath[];
  schema: InferredSchema;
}

/** Gives each new entity a table. If its own name is taken, the table's name starts with that of the root table. */
export async function addEntityTables(
  schema: InferredSchema,
  otherTables: string[],
  reserve: (table: string) => Promise<boolean>,
): Promise<void> {
  for (const path of usesIn([schema.shape])) {
    const { name: entity } = fieldOf(path).entity!;
    const entities = (schema.entities ??= []);
    if (entities.some((table) => table.entity === entity)) continue;
    const names = new Namer([...otherTables, ...[...schema.tables, ...entities].map(({ name }) => name)]);
    let name = names.claim(entity);
    if (name !== entity || !(await reserve(name))) {
      do name = names.claim(`${schema.tables[0].name}_${entity}`);
      while (!(await reserve(name)));
    }
    entities.push({ entity, name, path: [], links: [], columns: [] });
  }
}

/**
 * Gives the members their columns, and marks the fields that therefore need none beside their use. The fields of one
 * member get one type, so that a value which fits its field fits the column too.
 */
export function layOutEntities(schema: InferredSchema, reserved: string[]): void {
  for (const { entity, uses } of entityTablesOf(schema)) {
    for (const member of entity.members) {
      const { value } = commonField(uses, member);
      for (const use of uses.map(fieldOf)) {
        for (const field of fieldsOfMember(use, member)) {
          if (!field.opaque) field.value = value;
          field.shared = isSimpleMember(use, field) || undefined;
        }
      }
    }
  }
  for (const { schema: own } of entityTablesOf(schema)) {
    const rules = { rowLimit: undefined, reserved, aliases: new Map(), otherTables: [] };
    new (own.tidy ? TidyLayout : Layout)(own.shape, own.tables, rules).extend();
  }
}

export function entityTablesOf({ version, tidy, revision, shape, entities = [] }: InferredSchema): EntityTable[] {
  const allUses = entities.length > 0 ? usesIn([shape]) : [];
  return entities.flatMap((table) => {
    const uses = allUses.filter((path) => fieldOf(path).entity!.name === table.entity);
    if (uses.length === 0) return [];
    const entity = fieldOf(uses[0]).entity!;
    const children = entity.members
      .filter((member) => member !== TEXT_MEMBER)
      .map((member) => commonField(uses, member));
    const own = entity.members.includes(TEXT_MEMBER) ? commonField(uses, TEXT_MEMBER) : newField(entity.name);
    const dropped = uses.flatMap((path) => fieldOf(path).dropped ?? []);
    return [
      { entity, uses, schema: { version, tidy, revision, shape: { ...own, children, dropped }, tables: [table] } },
    ];
  });
}

/** One field that holds the values of a member at all the uses. */
function commonField(uses: UsePath[], member: string): FieldShape {
  const fields = uses.flatMap((path) => fieldsOfMember(fieldOf(path), member));
  const common: FieldShape = {
    ...newField(member),
    value: fields.reduce((known, { value, opaque }) => widen(known, opaque ? TEXT_SHAPE : value), NO_VALUE),
    declared: fields.find(({ declared, opaque }) => declared && !opaque)?.declared,
    reading: fields.find(({ reading }) => reading)?.reading,
    wrapped: fields.find(({ wrapped }) => wrapped !== undefined)?.wrapped,
    branch: fields.some(({ branch, opaque }) => branch ?? opaque),
    givenName: member === TEXT_MEMBER ? undefined : fields.find(({ givenName }) => givenName)?.givenName,
    givenColumns: fields.find(({ givenColumns }) => givenColumns)?.givenColumns,
    leaf: true,
    width: commonWidth(fields),
  };
  settleValue(common);
  return common;
}

/** Adds the tables of the entities to the specs of the record's tables, and makes the links refer to them. */
export function addEntitySpecs(specs: Record<string, TableSpec>, schema: InferredSchema, rules: SpecRules): void {
  for (const table of entityTablesOf(schema)) specs[table.schema.tables[0].name] = entitySpec(table, rules);
  for (const { name, columns } of schema.tables) {
    for (const link of columns.filter(({ companion }) => companion === ENTITY_COMPANION)) {
      const { entity } = fieldAt(schema.shape, link.path);
      const table = schema.entities!.find((each) => each.entity === entity!.name)!;
      Object.assign(specs[name].columns[link.name], { references: `${table.name}.${ENTITY_KEY}`, index: true });
    }
  }
}

function entitySpec({ entity, uses, schema }: EntityTable, rules: SpecRules): TableSpec {
  const [table] = schema.tables;
  const { record, columns: laidOut } = tableSpecs(schema, { ...rules, sourceColumn: undefined })[table.name];
  const path = [keyStep(entity)];
  const columns: Record<string, ColumnSpec> = { [ENTITY_KEY]: { path, type: 'bigint' } };
  // The layout has the own text first, but the id should lead.
  for (const { name } of table.columns.toSorted((a, b) => b.path.length - a.path.length)) {
    const column = laidOut[name];
    // An empty member and an absent one give the same key, so they must give the same row.
    columns[name] = column.type === undefined && !column.clean ? { ...column, clean: [{ nullIf: [''] }] } : column;
  }
  const paths = uses.map(readingPath);
  const each = paths.length === 1 ? paths[0] : callStep('union', ...paths);
  return { record, each, where: [{ path, present: true }], key: [ENTITY_KEY], keep: 'first', columns };
}
