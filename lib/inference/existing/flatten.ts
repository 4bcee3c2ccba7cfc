/** Fits a shape into one table of the user's, which has no generated id for child tables to refer to. */
import type { ExistingColumn, ExistingTable } from '../../sinks/sink.js';
import { namesOf, type NamingRules } from '../name-matching.js';
import { folded } from '../naming.js';
import { type FieldShape, newField } from '../shape.js';
import { TEXT_SHAPE } from '../values/value-shape.js';

/**
 * A JSON array or object goes whole into a JSON or text column of its name. For any other repeated field, the first
 * occurrence goes into the column and the rest are rescued.
 */
export function flatten(shape: FieldShape, table: ExistingTable, rules: NamingRules): FieldShape {
  const byName = new Map(table.columns.map((column) => [column.name, column]));
  const byFolded = new Map(table.columns.map((column) => [folded(column.name), column]));
  const columnOf = (path: FieldShape[]): ExistingColumn | undefined => {
    const { bare } = namesOf(path, rules);
    return byName.get(bare) ?? byFolded.get(folded(bare));
  };
  const hasColumnWithin = (path: FieldShape[]): boolean =>
    elementsOf(path.at(-1)!).some((child) => columnOf([...path, child]) ?? hasColumnWithin([...path, child]));

  const flat = (path: FieldShape[]): FieldShape => {
    const field = path.at(-1)!;
    const { name, givenName, repeats } = field;
    const type = columnOf(path)?.type;
    const isStructured = repeats === true || field.children.length > 0 || field.branch === true;
    if (type === 'json' || (type === 'text' && isStructured && !rules.isXml)) {
      const declared = field.declared?.type === 'json' ? field.declared : { type };
      return { ...newField(name), givenName, opaque: true, declared, capped: rules.isXml && repeats };
    }
    const children = field.children.map((child) => flat([...path, child]));
    const single = { ...field, children, repeats: false, capped: repeats };
    // In `<description><p>…</p></description>`, all the text is in the children.
    const isProse = type === 'text' && rules.isXml && !field.mixed && elementsOf(field).length > 0;
    return isProse && !hasColumnWithin(path) ? { ...single, text: 'prose', mixed: true, value: TEXT_SHAPE } : single;
  };
  return { ...shape, children: shape.children.map((child) => flat([child])) };
}

function elementsOf({ children }: FieldShape): FieldShape[] {
  return children.filter(({ name }) => !name.startsWith('@'));
}
