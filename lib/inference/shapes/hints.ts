/** What the user says about a field's structure with `--shape FIELD=KIND`. */
import { EtlError, quoteValue } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { declarationAt } from '../declared.js';
import { folded } from '../naming.js';
import type { FieldShape, ShapeRules } from '../shape.js';

const SHAPE_KINDS = [
  'map',
  'rows',
  'pairs',
  'prose',
  'stray',
  'wrapped',
  'named',
  'geometry',
  'entity',
  'plain',
] as const;

/** Variants are only ever guessed, since a hint could not say what tells them apart. */
export type ShapeKind = (typeof SHAPE_KINDS)[number] | 'variants';

/** These are guessed only with --tidy. */
const KINDS_OF_TIDY: ShapeKind[] = ['named', 'geometry'];
/** These change what a field's column holds, and not which column a value goes to. */
const KINDS_OF_VALUE: ShapeKind[] = ['prose', 'stray', 'wrapped'];

export interface ShapeHint {
  /** The last names of the field's path. `.` is the record, and `*` any one name. Empty for every field. */
  names: string[];
  kind: ShapeKind;
  /** For an entity, the member that is its id, and the name of its table. */
  id?: string;
  table?: string;
}

export function parseShapeHint(text: string): ShapeHint {
  const equals = text.lastIndexOf('=');
  const word = text.slice(equals + 1);
  const entity = equals > 0 ? /^entity:([^:]*)(?::(.+))?$/.exec(word) : null;
  if (entity)
    return { names: text.slice(0, equals).split('/'), kind: 'entity', id: entity[1] || undefined, table: entity[2] };
  const kind = SHAPE_KINDS.find((each) => each === word);
  if (kind === 'plain' && equals < 0) return { names: [], kind };
  if (kind && equals > 0) return { names: text.slice(0, equals).split('/'), kind };
  throw new EtlError('ETL_USAGE', `--shape cannot read ${quoteValue(text)}.`, {
    hint: equals > 0 ? suggest(word, [...SHAPE_KINDS]) : 'It looks like tiers=map, or plain for every field.',
  });
}

/**
 * The kinds that the user gave the last field of `path`, and whether it may have a kind. Nothing is guessed about a
 * field that has a hint, or whose members `--schema` declares.
 */
export function allowedKinds(
  rules: ShapeRules,
  path: FieldShape[],
): { hinted: ShapeKind[]; allows: (kind: ShapeKind) => boolean } {
  const hinted = hintsFor(rules.hints, path).map(({ kind }) => kind);
  const isOpen = hinted.length === 0 && !declarationAt(rules.declarations, path)?.fields;
  const mayGuess = (kind: ShapeKind): boolean =>
    isOpen &&
    rules.schemaVersion > 1 &&
    (rules.tidy || !KINDS_OF_TIDY.includes(kind)) &&
    (!rules.keepsColumns || KINDS_OF_VALUE.includes(kind));
  return { hinted, allows: (kind) => hinted.includes(kind) || mayGuess(kind) };
}

export function entityHint({ hints }: ShapeRules, path: FieldShape[]): ShapeHint | undefined {
  return hintsFor(hints, path).findLast(({ kind }) => kind === 'entity');
}

/** Hints that name the field overrule the one for every field. */
function hintsFor(hints: ShapeHint[], path: FieldShape[]): ShapeHint[] {
  const fitting = hints.filter((hint) => hintFits(hint, path));
  const named = fitting.filter(({ names }) => names.length > 0);
  return named.length > 0 ? named : fitting;
}

/** Whether the hint is about the last field of `path`. */
export function hintFits(hint: ShapeHint, path: FieldShape[]): boolean {
  const names = namesOf(path);
  const start = names.length - hint.names.length;
  return start >= 0 && hint.names.every((name, index) => isSameName(name, names[start + index]));
}

/** The last field of `path` as `--shape` names it. */
export function hintPath(path: FieldShape[]): string {
  return namesOf(path).slice(1).join('/').replace(/^$/, '.');
}

/** The option that gives the last field of `path` this kind, quoted for a shell where necessary. */
export function shapeOption(path: FieldShape[], kind: ShapeKind, ...details: string[]): string {
  const hint = `${hintPath(path)}=${[kind, ...details].join(':')}`;
  return `--shape ${/^[\w./=@:-]+$/.test(hint) ? hint : `'${hint.replaceAll("'", `'\\''`)}'`}`;
}

/** The items of an array within an array have no name, and count as that array. */
function namesOf([, ...fields]: FieldShape[]): string[] {
  const names = fields.map(({ name, entry }) => (entry || name.includes('/') ? '*' : name));
  return ['.', ...names.filter((name) => name !== '')];
}

function isSameName(hinted: string, name: string): boolean {
  if (hinted === '*') return name !== '.';
  return hinted === name || (folded(hinted) !== '' && folded(hinted) === folded(name));
}
