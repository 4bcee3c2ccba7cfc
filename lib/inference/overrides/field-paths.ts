/** The paths by which `inspect` and a short pipeline name the fields of a shape. */
import { type FieldOverride, type OverridePath, parseOverridePath } from '../../config/field-override.js';
import type { InferredSchema } from '../inferred-spec.js';
import type { FieldShape } from '../shape.js';
import { withoutBrackets } from '../shapes/members.js';

/** What a shape describes: the records with a tag, or what lies outside the records. Outside XML, the names are ''. */
export type ShapeSubject = { tag: string } | { root: string };

/** A shape with the tables that have been planned for it. */
export interface PlannedShape {
  subject: ShapeSubject;
  schema: InferredSchema;
  /** The user made the root table. */
  isUsers?: boolean;
}

/** An override with its path from the root of one shape. A stored format, as part of FieldShape. */
export type ShapeOverride = FieldOverride &
  Pick<OverridePath, 'names' | 'column'> & {
    /** The input has had the dropped field. Nothing else in the shape shows that. */
    isFound?: boolean;
  };

/** The overrides whose paths can lead into the subject's shape. */
export function overridesFor(subject: ShapeSubject, overrides: FieldOverride[]): ShapeOverride[] {
  return overrides.flatMap((override) => {
    const { scope, names, column } = parseOverridePath(override.path);
    if (scope.in === 'record') {
      return 'tag' in subject && (scope.tag ?? subject.tag) === subject.tag ? [{ ...override, names, column }] : [];
    }
    if ('tag' in subject) return [];
    if (subject.root === '') return [{ ...override, names, column }];
    return [subject.root, '*'].includes(names[0]) ? [{ ...override, names: names.slice(1), column }] : [];
  });
}

/** The names from the root down to the last field. The items of an array within an array count as that array. */
export function namesAlong(path: FieldShape[]): string[] {
  const names = path.slice(1).map(({ name, entry }, parent) => {
    if (entry) return '*';
    const { rows, keyTag, namedItems } = path[parent];
    return rows || keyTag || namedItems ? withoutBrackets(name) : name;
  });
  return names.flatMap((name) => name.split('/')).filter((name) => name !== '');
}

/** Whether the override's path goes through the field with these names, or ends there. */
export function passesThrough(override: ShapeOverride, names: string[]): boolean {
  return names.every((name, index) => override.names[index] === name || override.names[index] === '*');
}

export function endsAt(override: ShapeOverride, names: string[]): boolean {
  return override.names.length === names.length && passesThrough(override, names);
}

/** The path as a user writes it. `withTag` confines it to one kind of record. */
export function writtenPath(subject: ShapeSubject, names: string[], withTag = false): string {
  if ('root' in subject) return `/${[subject.root, ...names].filter((name) => name !== '').join('/')}`;
  return (withTag ? [`<${subject.tag}>`, ...names] : names).join('/') || '.';
}

/** Every field of a shape, each with its ancestors. A parent comes first, and may change its children meanwhile. */
export function* everyPath(path: FieldShape[]): Iterable<FieldShape[]> {
  yield path;
  for (const child of path[path.length - 1].children) yield* everyPath([...path, child]);
}
