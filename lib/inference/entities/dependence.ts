/** Judges which members depend on the id, and whether the id identifies anything. */
import { TEXT_MEMBER } from '../../mapping/digest.js';
import { snakeCase } from '../naming.js';
import type { Occurrence } from './evidence.js';

/** A member depends on the id if it changes for one id at most this much as often as it differs between any two uses. */
const MAX_RELATIVE_CHANGE = 0.1;
/** A name is not expected to vary by use, so it may change this often, or at this share of the recurrences. */
const MAX_RENAMINGS = 2;
const MAX_RENAMED_SHARE = 0.25;
/** A member tells ids apart if it has at least this many values for each id. */
const MIN_VALUES_PER_ID = 0.5;
/** With fewer recurrences, a member may agree by chance. */
const AMPLE_RECURRENCES = 5;
const NEARLY_ALL = 0.9;
/** Lines are often numbered in tens. */
const LINE_STEP = 10;

const NAME = /(^|_)(name|title|label|login|username|display)$/;
const CODE = /(^|_)code$/;

/** How one member behaves when an id recurs. Two blanks count neither way. */
interface Behaviour {
  member: string;
  agreements: number;
  changes: number;
  /** The chance that any two uses have different values. */
  diversity: number;
  distinctValues: number;
  /** The ids for which the member has had a value. */
  ids: number;
  /** Nearly every value is a number, or repeats the number of its line as `Line 3` does. */
  isWeak: boolean;
}

export interface Dependence {
  /** The members that the sample shows to depend on the id. */
  dependent: string[];
  /** The members that have values, but never for an id that recurs. */
  untested: string[];
  isEntity: boolean;
}

export function judgeDependence(id: string, members: string[], occurrences: Occurrence[]): Dependence {
  const behaviours = members.map((member) => behaviourOf(member, occurrences)).filter(({ ids }) => ids > 0);
  const tested = behaviours.filter(({ agreements, changes }) => agreements + changes > 0);
  const areLines = isNearlyAll(occurrences, isLineNumber);
  const dependent = tested.filter((each) => (areLines ? each.changes === 0 : depends(each)));
  const varying = tested.length - dependent.length;

  const identifies = ({ member, agreements, distinctValues, ids, isWeak }: Behaviour): boolean => {
    if (distinctValues < ids * MIN_VALUES_PER_ID) return false;
    // A code is often only the unit or the kind of the value beside it.
    if (CODE.test(snakeCase(id)) && !isName(member)) return false;
    if (varying === 0) return !isWeak || agreements >= AMPLE_RECURRENCES;
    if (isWeak) return false;
    if (isName(member) && !areLines) return true;
    return distinctValues > 1 && (agreements >= AMPLE_RECURRENCES || (!areLines && dependent.length > varying));
  };
  return {
    dependent: dependent.map(({ member }) => member),
    untested: behaviours.filter((each) => !tested.includes(each)).map(({ member }) => member),
    isEntity: dependent.some(identifies),
  };
}

/** How many ids are in both sets of occurrences with mostly the same values, and how many with others. */
export function compareIds(ours: Occurrence[], theirs: Occurrence[]): { alike: number; unlike: number } {
  const known = new Map(ours.map(({ id, values }) => [id, values]));
  const counts = { alike: 0, unlike: 0 };
  for (const [id, values] of new Map(theirs.map((each) => [each.id, each.values]))) {
    const other = known.get(id);
    const common = [...values.keys()].filter((member) => other?.has(member));
    const equal = common.filter((member) => values.get(member) === other!.get(member));
    if (common.length > 0) counts[equal.some(isName) || 2 * equal.length > common.length ? 'alike' : 'unlike']++;
  }
  return counts;
}

function depends({ member, agreements, changes, diversity }: Behaviour): boolean {
  const recurrences = agreements + changes;
  if (changes <= recurrences * diversity * MAX_RELATIVE_CHANGE) return true;
  return isName(member) && changes <= Math.min(agreements, Math.max(MAX_RENAMINGS, recurrences * MAX_RENAMED_SHARE));
}

function behaviourOf(member: string, occurrences: Occurrence[]): Behaviour {
  const latest = new Map<string, string | undefined>();
  const counts = new Map<string | undefined, number>();
  let agreements = 0;
  let changes = 0;
  for (const { id, values } of occurrences) {
    const value = values.get(member);
    if (latest.has(id) && latest.get(id) !== value) changes++;
    else if (latest.has(id) && value !== undefined) agreements++;
    latest.set(id, value);
    counts.set(value, (counts.get(value) ?? 0) + 1);
  }
  const filled = occurrences.filter(({ values }) => values.has(member));
  return {
    member,
    agreements,
    changes,
    diversity: 1 - [...counts.values()].reduce((sum, count) => sum + (count / occurrences.length) ** 2, 0),
    distinctValues: counts.size - Number(counts.has(undefined)),
    ids: new Set(filled.map(({ id }) => id)).size,
    isWeak: isNearlyAll(filled, (each) => isWeakValue(each.values.get(member)!, each)),
  };
}

function isWeakValue(value: string, occurrence: Occurrence): boolean {
  return !Number.isNaN(Number(value)) || (isLineNumber(occurrence) && value.includes(occurrence.id));
}

function isLineNumber({ id, index }: Occurrence): boolean {
  return [index, index + 1, (index + 1) * LINE_STEP].includes(Number(id));
}

function isName(member: string): boolean {
  return member === TEXT_MEMBER || NAME.test(snakeCase(member));
}

function isNearlyAll(occurrences: Occurrence[], test: (occurrence: Occurrence) => boolean): boolean {
  return occurrences.filter(test).length >= occurrences.length * NEARLY_ALL;
}
