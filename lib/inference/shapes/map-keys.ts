/** Tells an object whose keys are data, a map, from an object whose keys are the names of fields. */
import type { FieldShape } from '../shape.js';

/** How the keys of a field were used in a sample. */
export interface KeyUsage {
  /** The occurrences that had any key. */
  objects: number;
  /** In how many of them each key was. */
  counts: Map<string, number>;
}

/** No one names a field like this: a date, a year, a long number, a UUID, a hash, an e-mail or an IP address. */
const VALUE_KEY = /^((19|20)\d\d([-/]\d\d.*)?|-?\d{5,}|(?=.*\d)[\da-f-]{16,}|\S+@\S+\.\w+|\d+(\.\d+){3})$/i;
/** Either data or a name: `u1` and `line1`, `USD` and `URL`, a path. */
const CODE_KEY = /\d|^[A-Z]{2,3}$|.[/@]./;
const NUMBER_KEY = /^-?[\d.]+$/;

/** The share of the keys, or of the values, that must be of one kind. */
const MOST = 0.8;
/** Keys are steady if an object has, on average, this share of all the keys, and sparse up to the other share. */
const STEADY_FILL = 0.75;
const SPARSE_FILL = 0.34;

/** The numbers of distinct keys from which ever weaker evidence is enough. */
const FEW = 3;
const SEVERAL = 8;
export const MANY_KEYS = 20;
const VERY_MANY = 100;
const COUNTLESS = 500;

/** A quick test on the shape alone. Only a field that passes needs its keys counted. */
export function mayBeMap(members: FieldShape[]): boolean {
  const keys = members.map(({ name }) => name);
  return areCodes(keys) || (members.length >= SEVERAL && areOfOneKind(members));
}

/** `members` are the fields that the keys would be. A record with steady keys is a row, whatever those look like. */
export function isMap(members: FieldShape[], { objects, counts }: KeyUsage, isRecord: boolean): boolean {
  const keys = [...new Set([...counts.keys(), ...members.map(({ name }) => name)])];
  const uses = [...counts.values()];
  const fill = uses.reduce((sum, count) => sum + count, 0) / (keys.length * objects);
  const isSteady = objects > 1 && fill >= STEADY_FILL;
  if (objects === 0 || (isRecord && isSteady)) return false;
  if (areMostly(keys, VALUE_KEY)) return true;
  if (areMostly(keys, NUMBER_KEY) && keys.length >= (isSteady ? MANY_KEYS : FEW)) return true;
  if (!areOfOneKind(members)) return areCodes(keys) && fill <= SPARSE_FILL && keys.length >= MANY_KEYS;

  const holdsObjects = members.some(({ children }) => children.length > 0);
  const holdsRecords = holdsObjects && haveSameFields(members);
  if (holdsRecords && keys.length >= (objects === 1 ? SEVERAL : MANY_KEYS)) return true;
  if (isSteady) return false;
  const hasFixedKey = objects > 1 && uses.includes(objects);
  if (areCodes(keys)) {
    const neverRecur = objects > 1 && uses.every((count) => count === 1);
    if (hasFixedKey) return keys.length >= MANY_KEYS && fill <= SPARSE_FILL;
    if (holdsObjects) return keys.length >= FEW || neverRecur;
    return keys.length >= FEW && (neverRecur || fill <= SPARSE_FILL || (keys.length >= SEVERAL && !isRecord));
  }
  if (objects === 1) return keys.length >= VERY_MANY && !isRecord;
  if (fill > SPARSE_FILL || keys.length < SEVERAL) return false;
  if (hasFixedKey) return keys.length >= COUNTLESS;
  // The optional fields of an ordinary object soon recur, whereas a map goes on bringing new keys.
  const areMostlyNew = uses.filter((count) => count === 1).length * 2 >= keys.length;
  return holdsRecords || areMostlyNew || keys.length >= VERY_MANY;
}

/** The members of a map that are fields all the same, such as `updated` among dates, or an `id` that is always there. */
export function namedMembers(members: FieldShape[], { objects, counts }: KeyUsage): FieldShape[] {
  const keys = members.map(({ name }) => name);
  const isAmongValues = areMostly(keys, VALUE_KEY) || areMostly(keys, NUMBER_KEY);
  const isFixed = (name: string): boolean => objects >= FEW && counts.get(name) === objects;
  const named = members.filter(({ name }) => !CODE_KEY.test(name) && (isAmongValues || isFixed(name)));
  return named.length * 2 < counts.size ? named : [];
}

export function areOfOneKind(members: FieldShape[]): boolean {
  const kinds = members.flatMap((member) => kindOfValue(member) ?? []);
  return Math.max(0, ...tally(kinds).values()) >= MOST * kinds.length;
}

function areCodes(keys: string[]): boolean {
  return areMostly(keys, CODE_KEY) || areMostly(keys, VALUE_KEY);
}

function areMostly(keys: string[], pattern: RegExp): boolean {
  return keys.length > 0 && keys.filter((key) => pattern.test(key)).length >= MOST * keys.length;
}

/** Undefined for a field that has only been null or empty. */
function kindOfValue({ children, value, repeats, opaque }: FieldShape): string | undefined {
  if (repeats) return 'list';
  if (children.length > 0 || opaque) return 'object';
  if (value.type === 'none') return undefined;
  return value.type === 'bigint' || value.type === 'decimal' ? 'number' : value.type === 'boolean' ? 'boolean' : 'text';
}

/** Whether the fields that at least half of the objects have make up most of all their fields. */
function haveSameFields(objects: FieldShape[]): boolean {
  const names = objects.flatMap(({ children }) => children.map(({ name }) => name));
  const shared = [...tally(names).values()].filter((count) => count * 2 >= objects.length);
  return shared.reduce((sum, count) => sum + count, 0) * 2 > names.length;
}

function tally(items: string[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const item of items) counts.set(item, (counts.get(item) ?? 0) + 1);
  return counts;
}
