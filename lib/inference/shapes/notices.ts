/** One line for each guess about a field's structure, with the option that overrules it. */
import type { FieldShape, ShapeRules } from '../shape.js';
import { allowedKinds, hintPath, shapeOption } from './hints.js';
import { entryOf } from './members.js';
import { pathsIn } from './recognize.js';

/** The guesses that `after` has and `before` had not. */
export function newGuesses(before: FieldShape, after: FieldShape, rules: ShapeRules): string[] {
  const known = new Set(guessesIn(before, rules));
  return guessesIn(after, rules).filter((line) => !known.has(line));
}

function guessesIn(shape: FieldShape, rules: ShapeRules): string[] {
  const paths = pathsIn([shape]);
  const guessed = paths.filter((path) => allowedKinds(rules, path).hinted.length === 0);
  const hasWrappers = guessed.some((path) => path[path.length - 1].wrapped?.startsWith('$'));
  const extendedJson =
    'Objects such as {"$oid": ...} are read as the values of extended JSON. --shape plain keeps them.';
  return [
    ...guessed.flatMap((path) => guessesAt(path, rules)),
    ...(hasWrappers ? [extendedJson] : []),
    ...paths.flatMap(respellingsAt),
  ];
}

function guessesAt(path: FieldShape[], { keyElement }: ShapeRules): string[] {
  const field = path[path.length - 1];
  const name = path.length > 1 ? hintPath(path) : 'the record';
  const plain = shapeOption(path, 'plain');
  const lines = [];
  if (field.keyTag && field.keyTag !== keyElement && !path.slice(0, -1).some(({ keyTag }) => keyTag)) {
    lines.push(`In ${name}, each <${field.keyTag}> names the element after it. ${plain} keeps them apart.`);
  }
  if (entryOf(field)) {
    const kept = field.children.filter(({ entry, name }) => !entry && !name.startsWith('@')).length;
    const which = kept > 0 ? `except ${kept} that ${kept === 1 ? 'has a column' : 'have columns'}, ` : '';
    lines.push(`The keys of ${name} look like data, so ${which}each gets a row. ${plain} makes them columns.`);
  }
  if (field.namedItems) {
    const { item, label } = field.namedItems;
    lines.push(`In ${name}, each ${item} gets the column that its ${label} names. ${plain} keeps them as rows.`);
  }
  if (field.rows) {
    const names = field.rows.header ? ', named by the first row' : '';
    lines.push(
      `The arrays in ${name} look like rows, so each position is a column${names}. ${plain} keeps them lists.`,
    );
  }
  if (field.variants) {
    const { by, within = name } = field.variants;
    lines.push(`The fields of ${within} depend on ${by}, so each variant gets a table. ${plain} keeps them in one.`);
  }
  if (field.text === 'stray') {
    const prose = shapeOption(path, 'prose');
    lines.push(`The text between the elements of ${name} is stored alone. ${prose} includes theirs.`);
  }
  return lines;
}

function respellingsAt(path: FieldShape[]): string[] {
  const { name, aliases = [] } = path[path.length - 1];
  return aliases.map(
    (alias) => `"${alias}" goes in the column of "${name}". ${shapeOption(path, 'plain')} gives it one of its own.`,
  );
}
