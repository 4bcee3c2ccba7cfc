/** Advice for an override whose path matches no field. */
import { type FieldOverride, parseOverridePath } from '../../config/field-override.js';
import { withoutPrefix } from '../../core/names.js';
import { nearest } from '../../core/suggest.js';
import { everyPath, namesAlong, passesThrough, type PlannedShape, writtenPath } from './field-paths.js';
import { storedFields } from './stored-fields.js';

/** The main kind of record comes first in `planned`. */
export function adviceOn(override: FieldOverride, planned: PlannedShape[]): string {
  const whole = enclosingJson(override, planned);
  if (whole !== undefined) return `${whole} is stored whole, as JSON, with all that it holds.`;

  const [{ subject, schema }] = planned;
  const namesRoot = 'tag' in subject && [subject.tag, schema.tables[0].name].includes(override.path);
  if (override.key === 'rename' && namesRoot) return `To name the root table, write "table: ${override.name}".`;

  const meant = fieldStoredAs(override.path, planned) ?? similarPath(override.path, planned);
  return meant === undefined ? '"etl-stream inspect" shows the paths.' : `Did you mean "${meant}"?`;
}

function enclosingJson({ path: written }: FieldOverride, planned: PlannedShape[]): string | undefined {
  for (const { subject, schema } of planned) {
    const override = schema.shape.overrides?.find(({ path }) => path === written);
    for (const path of override ? everyPath([schema.shape]) : []) {
      const names = namesAlong(path);
      if (path[path.length - 1].opaque && passesThrough(override!, names)) return writtenPath(subject, names);
    }
  }
  return undefined;
}

/** The user may have written the name of a table or a column in place of its field's path. */
function fieldStoredAs(name: string, planned: PlannedShape[]): string | undefined {
  for (const [index, { subject, schema }] of planned.entries()) {
    const stored = [...storedFields(schema)].find(({ table, column }) => (column ?? table) === name);
    if (!stored) continue;
    const names = [...namesAlong(stored.path), ...(stored.step ? [stored.step] : [])];
    return writtenPath(subject, names, index > 0);
  }
  return undefined;
}

/** Besides making a typo, the user may have written a prefix, or too many or too few of the first steps. */
function similarPath(written: string, planned: PlannedShape[]): string | undefined {
  const { scope, names } = parseOverridePath(written);
  const hasTag = scope.in === 'record' && scope.tag !== undefined;
  const paths = planned.flatMap(({ subject, schema }) =>
    Array.from(everyPath([schema.shape]), (path) => writtenPath(subject, namesAlong(path), hasTag)),
  );
  const wanted = comparable(names.map(withoutPrefix).join('/'));
  const [shorter] = paths.filter((path) => wanted.endsWith(comparable(path))).sort((a, b) => b.length - a.length);
  const equallyDeep = paths.filter((path) => path.split('/').length === written.split('/').length);
  return paths.find((path) => comparable(path).endsWith(wanted)) ?? shorter ?? nearest(written, equallyDeep);
}

/** The path without case and the marks of attributes and tags, and with a slash before every name. */
function comparable(path: string): string {
  return `/${path.replace(/[@<>]/g, '').toLowerCase()}`;
}
