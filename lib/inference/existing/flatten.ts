/** Fits a shape into one table of the user's, which has no generated id for child tables to refer to. */
import type { ExistingColumn, ExistingTable } from '../../sinks/sink.js';
import { namesOf, type NamingRules } from '../name-matching.js';
import { folded } from '../naming.js';
import { type FieldShape, newField } from '../shape.js';
import type { ValueRules } from '../values/value-rules.js';
import { TEXT_SHAPE } from '../values/value-shape.js';

/**
 * A list goes into an array or a set of its name, and a JSON array or object goes whole into a JSON or text column. For
 * any other repeated field, the first occurrence goes into the column and the rest are rescued.
 */
export function flatten(shape: FieldShape, table: ExistingTable, rules: NamingRules & ValueRules): FieldShape {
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
    const column = columnOf(path);
    const type = column?.type;
    const whole = { ...newField(name), givenName, opaque: true, capped: rules.isXml && repeats };
    if (column?.item && !rules.csv && isList(field, column)) {
      const { value } = elementsOf(field)[0] ?? field;
      return { ...whole, value, declared: column.item, isList: true };
    }
    const isStructured = repeats === true || field.children.length > 0 || field.branch === true;
    if (type === 'json' || (type === 'text' && isStructured && !rules.isXml)) {
      const declared = field.declared?.type === 'json' ? field.declared : { type };
      return { ...whole, declared };
    }
    const children = field.children.map((child) => flat([...path, child]));
    const single = { ...field, children, repeats: false, capped: repeats };
    // In `<description><p>…</p></description>`, all the text is in the children.
    const isProse = type === 'text' && rules.isXml && !field.mixed && elementsOf(field).length > 0;
    return isProse && !hasColumnWithin(path) ? { ...single, text: 'prose', mixed: true, value: TEXT_SHAPE } : single;
  };
  return { ...shape, children: shape.children.map((child) => flat([child])) };
}

/** Literals such as `{a,b}` go to the database as they are. Any other single value is a list of one. */
function isList({ repeats, branch, value, listLiterals }: FieldShape, { isSet }: ExistingColumn): boolean {
  return !listLiterals && (repeats === true || branch === true || (!isSet && value.type !== 'none'));
}

function elementsOf({ children }: FieldShape): FieldShape[] {
  return children.filter(({ name }) => !name.startsWith('@'));
}
