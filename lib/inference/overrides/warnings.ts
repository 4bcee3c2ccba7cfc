/** Tells the user which overrides have had no effect, and why. */
import type { FieldOverride } from '../../config/field-override.js';
import type { InferredSchema } from '../inferred-spec.js';
import type { FieldShape } from '../shape.js';
import { droppedMembers, isContainer, isInnerArray, isSameType } from './apply.js';
import { endsAt, everyPath, namesAlong, type PlannedShape, type ShapeOverride, writtenPath } from './field-paths.js';
import { storedFields } from './stored-fields.js';
import { adviceOn } from './suggestions.js';

/** A field that an override names. */
interface Match extends PlannedShape {
  override: ShapeOverride;
  path: FieldShape[];
}

/** `root` is the root table of the load. */
export function ineffectiveOverrides(planned: PlannedShape[], root: string): string[] {
  const wayOut = `Run "etl-stream drop ${root}" and load again, or load into a new table with "table: NAME".`;
  return matchesIn(planned).flatMap((match) => {
    const { key, path } = match.override;
    const reason = whyIneffective(match, wayOut);
    return reason === undefined ? [] : `${key}: ${path} ${reason}`;
  });
}

export function unmatchedOverrides(overrides: FieldOverride[], planned: PlannedShape[], root: string): string[] {
  const found = planned.flatMap(({ schema }) => schema.shape.overrides?.filter(({ isFound }) => isFound) ?? []);
  const matched = new Set([...found, ...matchesIn(planned).map(({ override }) => override)].map(({ path }) => path));
  return overrides
    .filter(({ path }) => !matched.has(path))
    .map((each) => `${each.key}: ${each.path} matches no field in the sample for ${root}. ${adviceOn(each, planned)}`);
}

function matchesIn(planned: PlannedShape[]): Match[] {
  return planned.flatMap((each) =>
    [...everyPath([each.schema.shape])].flatMap((path) => {
      const names = namesAlong(path);
      const overrides = isInnerArray(path) ? [] : (path[0].overrides ?? []);
      const isInProse = (override: ShapeOverride): boolean => isDroppedFromProse(override, path);
      return overrides
        .filter((override) => endsAt(override, names) || isInProse(override))
        .map((override) => ({ ...each, override, path }));
    }),
  );
}

function isDroppedFromProse(override: ShapeOverride, path: FieldShape[]): boolean {
  const field = path[path.length - 1];
  if (!override.isFound || !field.mixed || field.text === 'stray') return false;
  return droppedMembers(override, field, namesAlong(path)).some((name) => !name.startsWith('@') && !name.includes('/'));
}

function whyIneffective(match: Match, wayOut: string): string | undefined {
  const { override, path, schema, subject, isUsers } = match;
  const field = path[path.length - 1];
  const stored = storedAs(field, schema);
  const tooLate = `comes too late, since ${stored[0]} exists. ${wayOut}`;
  switch (override.key) {
    case 'rename': {
      const given = override.column ? field.givenColumns?.[override.column] : field.givenName;
      if (path.length === 1 && 'tag' in subject && !override.column) {
        return schema.tables[0].name === override.name
          ? undefined
          : `is the root table. Write "table: ${override.name}".`;
      }
      const hasName = given === override.name || stored.some((name) => name.split('.').at(-1) === override.name);
      return hasName || stored.length === 0 ? undefined : tooLate;
    }
    case 'types': {
      const { declared } = field;
      if (isContainer(field)) return whyUntyped(override, field);
      if (isUsers)
        return declared && declared.type !== override.type.type ? `keeps the type of ${stored[0]}.` : undefined;
      return (declared && isSameType(declared, override.type)) || stored.length === 0 ? undefined : tooLate;
    }
    case 'json':
      return field.opaque ? undefined : tooLate;
    case 'lists':
      return field.repeats || field.capped ? undefined : 'needs a new table. Allow that with "evolve: add".';
    case 'drop':
      if (isDroppedFromProse(override, path)) {
        return `gets no columns, but its text is still part of ${writtenPath(subject, namesAlong(path))}.`;
      }
      return `is no longer stored, but earlier rows keep their values in ${stored[0]}. ${wayOut}`;
    case 'entities':
      return whyNotAsGiven(override, field, schema, stored.length > 0 ? tooLate : undefined);
  }
}

function whyNotAsGiven(
  { isEntity, table }: FieldOverride & { key: 'entities' },
  { entity }: FieldShape,
  { entities = [] }: InferredSchema,
  tooLate: string | undefined,
): string | undefined {
  if (!entity) return isEntity && tooLate ? `is no entity. If it has an id, the key ${tooLate}` : undefined;
  if (!isEntity) return tooLate;
  const name = entities.find((each) => each.entity === entity.name)?.name;
  return table === undefined || name === table
    ? undefined
    : `has the table ${name}, since that exists or ${table} is taken.`;
}

function whyUntyped({ names }: ShapeOverride, { opaque, children }: FieldShape): string | undefined {
  // With a wildcard, or in an array of arrays, the type is for the fields that do have values.
  if (names.includes('*') || children.some(({ name }) => name === '')) return undefined;
  return opaque ? 'is stored as JSON.' : 'has no value of its own. Name one of its fields, or list it under "json".';
}

/** The tables and the columns that hold the field and what lies within it, outermost first. */
function storedAs(field: FieldShape, schema: InferredSchema): string[] {
  return [...storedFields(schema)]
    .filter(({ path }) => path.includes(field))
    .sort((a, b) => a.path.length - b.path.length)
    .map(({ table, column }) => (column === undefined ? table : `${table}.${column}`));
}
