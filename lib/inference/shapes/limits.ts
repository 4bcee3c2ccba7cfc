/** What happens when a shape passes --max-columns or --max-tables. */
import { BadRecord, formatCount } from '../../core/errors.js';
import type { FieldShape } from '../shape.js';
import { hintPath, shapeOption } from './hints.js';

export type LimitedThing = 'columns' | 'tables';

export function countFields(field: FieldShape, test: (field: FieldShape) => boolean): number {
  return field.children.reduce((sum, child) => sum + countFields(child, test), Number(test(field)));
}

/** The path to the field with the most children, which is the likeliest cause. */
export function widestPath(path: FieldShape[]): FieldShape[] {
  const widthOf = (other: FieldShape[]): number => other[other.length - 1].children.length;
  return path[path.length - 1].children
    .filter(({ children }) => children.length > 0)
    .map((child) => widestPath([...path, child]))
    .reduce((widest, other) => (widthOf(other) > widthOf(widest) ? other : widest), path);
}

/** `cause` is the path to the field that has too many names. */
export function limitExceeded(limit: number, what: LimitedThing, cause: FieldShape[] = []): BadRecord {
  const subject = cause.length > 1 ? `the field ${hintPath(cause)}` : 'the record';
  const remedies = cause.length > 0 ? [`${shapeOption(cause, 'map')} gives each a row`] : [];
  if (cause.length > 1) remedies.push(`--schema "${jsonDeclaration(cause.slice(1))}" keeps them as JSON`);
  const hint =
    remedies.length > 0
      ? `If its names are data, ${remedies.join(', and ')}. Otherwise raise --max-${what}.`
      : `Raise --max-${what}.`;
  return new BadRecord('ETL_LIMIT', `${subject} would make more than ${formatCount(limit)} ${what}.`, hint);
}

function jsonDeclaration([{ name }, ...inner]: FieldShape[]): string {
  // The advice is in double quotes, inside which a shell would run a name in bare backticks.
  const quoted = /^[\w@.-]+$/.test(name) ? name : `\\\`${name.replaceAll('`', '``').replace(/["$`\\]/g, '\\$&')}\\\``;
  const type = inner.length > 0 ? `STRUCT<${jsonDeclaration(inner)}>` : 'JSON';
  return `${quoted} ${type}`;
}
