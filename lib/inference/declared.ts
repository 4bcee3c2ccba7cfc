/** Applies the types that the user declares with `--schema` to a shape. */
import type { Declaration } from '../config/declared-types.js';
import { folded } from './naming.js';
import type { FieldShape } from './shape.js';
import { NO_VALUE } from './values/value-shape.js';

/** The declaration of the last field of `path`, which starts at the record. */
export function declarationAt(declarations: Declaration[], [, ...fields]: FieldShape[]): Declaration | undefined {
  let found: Declaration | undefined;
  for (const { name } of fields) {
    const among = found ? (found.fields ?? []) : declarations;
    found = among.find((each) => each.name === name) ?? among.find((each) => folded(each.name) === folded(name));
    if (!found) return undefined;
  }
  return found;
}

/**
 * Gives the fields their declared types, and adds declared fields that the input has not had. A field that already has
 * a column keeps its type.
 */
export function applyDeclarations(parent: FieldShape, declarations: Declaration[], aliases: Map<string, string>): void {
  for (const { name, type, repeats, fields } of declarations) {
    const nameOf = (child: FieldShape): string => aliases.get(child.name) ?? child.name;
    let field =
      parent.children.find((child) => nameOf(child) === name) ??
      parent.children.find((child) => folded(nameOf(child)) === folded(name));
    if (!field) {
      const inputName = [...aliases].find(([, alias]) => alias === name)?.[0];
      field = { name: inputName ?? name, children: [], value: NO_VALUE };
      parent.children.push(field);
    }
    if (fields) applyDeclarations(field, fields, new Map());
    if (field.settled) continue;
    if (repeats) field.repeats = true;
    field.declared = type ?? field.declared;
    if (type) delete field.reading;
    if (type?.type === 'json') Object.assign(field, { opaque: true, repeats, children: [] });
  }
}
