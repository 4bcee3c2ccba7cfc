/** Tells the user which overrides have had no effect, and why. */
import { type FieldOverride, parseOverridePath } from '../../config/field-override.js';
import { withoutPrefix } from '../../core/names.js';
import { nearest } from '../../core/suggest.js';
import type { InferredSchema } from '../inferred-spec.js';
import { fieldAt } from '../layout.js';
import type { FieldShape } from '../shape.js';
import { droppedMember, isContainer, isSameType } from './apply.js';
import {
  endsAt,
  everyPath,
  namesAlong,
  passesThrough,
  type ShapeOverride,
  type ShapeSubject,
  writtenPath,
} from './field-paths.js';

/** A shape with the tables that have been planned for it. */
export interface PlannedShape {
  subject: ShapeSubject;
  schema: InferredSchema;
  /** The user made the root table. */
  isUsers?: boolean;
}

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
    .map((each) => `${each.key}: ${each.path} matches no field in the sample for ${root}. ${advice(each, planned)}`);
}

function matchesIn(planned: PlannedShape[]): Match[] {
  return planned.flatMap((each) =>
    [...everyPath([each.schema.shape])].flatMap((path) => {
      const names = namesAlong(path);
      const isInner = path.length > 1 && path[path.length - 1].name === '';
      const overrides = isInner ? [] : (path[0].overrides ?? []);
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
  return droppedMember(override, field, namesAlong(path))?.startsWith('@') === false;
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
      const hasName = given === override.name || stored[0]?.split('.').at(-1) === override.name;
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
      return undefined;
  }
}

function whyUntyped({ names }: ShapeOverride, { opaque, children }: FieldShape): string | undefined {
  // With a wildcard, or in an array of arrays, the type is for the fields that do have values.
  if (names.includes('*') || children.some(({ name }) => name === '')) return undefined;
  return opaque ? 'is stored as JSON.' : 'has no value of its own. Name one of its fields, or list it under "json".';
}

/** The tables and the columns that hold the field and what lies within it, outermost first. */
function storedAs(field: FieldShape, { shape, tables }: InferredSchema): string[] {
  const places = tables.flatMap((table) => [
    { name: table.name, field: fieldAt(shape, table.path) },
    ...table.columns.map(({ name, path }) => ({ name: `${table.name}.${name}`, field: fieldAt(shape, path) })),
  ]);
  return [...everyPath([field])].flatMap((path) =>
    places.filter((place) => place.field === path[path.length - 1]).map(({ name }) => name),
  );
}

function advice(override: FieldOverride, planned: PlannedShape[]): string {
  const { scope, names } = parseOverridePath(override.path);
  const fields = planned.flatMap(({ subject, schema }) =>
    [...everyPath([schema.shape])].map((path) => ({ subject, schema, path, names: namesAlong(path) })),
  );
  const whole = fields.find(({ path, names: own }) => {
    const isAround = (each: ShapeOverride): boolean => each.path === override.path && passesThrough(each, own);
    return path[path.length - 1].opaque && path[0].overrides?.some(isAround);
  });
  if (whole) return `${writtenPath(whole.subject, whole.names)} is stored whole, as JSON, with all that it holds.`;

  const [main] = planned;
  const namesRoot = 'tag' in main.subject && [main.subject.tag, main.schema.tables[0].name].includes(override.path);
  if (override.key === 'rename' && namesRoot) return `To name the root table, write "table: ${override.name}".`;

  // Besides a typo, a user may write a prefix, a column's name, or too many or too few of the first steps.
  const wanted = names.map((name) => withoutPrefix(name)).join('/');
  const candidates = fields.map(({ subject, schema, path, names: own }) => ({
    text: writtenPath(subject, own, own.length === 0 || (scope.in === 'record' && scope.tag !== undefined)),
    isStoredAs: (): boolean =>
      storedAs(path[path.length - 1], schema)[0]
        ?.split('.')
        .at(-1) === override.path,
  }));
  const texts = candidates.map(({ text }) => text).filter((text) => text !== '<>');
  const meant =
    texts.find((text) => sharesEnd(text, wanted, true)) ??
    texts.filter((text) => sharesEnd(text, wanted, false)).sort((a, b) => b.length - a.length)[0] ??
    candidates.findLast(({ isStoredAs }) => isStoredAs())?.text ??
    nearest(
      override.path,
      texts.filter((text) => text.split('/').length === override.path.split('/').length),
    );
  return meant === undefined ? '"etl-stream inspect" shows the paths.' : `Did you mean "${meant}"?`;
}

/** Whether `path` ends in `wanted`, or else `wanted` in `path`, apart from case and the marks of attributes and tags. */
function sharesEnd(path: string, wanted: string, isLonger: boolean): boolean {
  const [own, other] = [path, wanted].map((text) => `/${text.replace(/[@<>]/g, '').toLowerCase()}`);
  return isLonger ? own.endsWith(other) : other.endsWith(own);
}
