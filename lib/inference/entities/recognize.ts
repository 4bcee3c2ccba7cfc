/** Decides which fields of a record are uses of entities, and marks them in the shape. */
import { TEXT_MEMBER } from '../../mapping/digest.js';
import { Namer } from '../naming.js';
import type { SampleRecords } from '../sample.js';
import type { FieldShape, ShapeRules } from '../shape.js';
import { hintPath, shapeOption } from '../shapes/hints.js';
import { findCandidates } from './candidates.js';
import { compareIds, judgeDependence } from './dependence.js';
import { type Entity, fieldOf, itemName, type UsePath, usesIn } from './entity.js';
import { type EntityCandidate, type EvidenceLimits, gatherEvidence } from './evidence.js';

const THOROUGH: EvidenceLimits = { records: Infinity, occurrences: 50_000 };
/** Enough to tell the user of a plain load about `--tidy`. */
const GLANCE: EvidenceLimits = { records: 1000, occurrences: 1500 };
/** Further members stay with the uses, so that the entity's row fits in every database. */
const MAX_MEMBERS = 50;

/** The candidates that are uses of one thing. */
type Group = EntityCandidate[];

/**
 * `shape` has grown to hold the sample. Returns a line for each guess. Only the first sample is taken as evidence for a
 * new entity, because the size of a later one depends on where the input was cut.
 */
export function recognizeEntities(
  shape: FieldShape,
  sample: SampleRecords,
  rules: ShapeRules,
  key: string[],
): string[] {
  const all = findCandidates(shape, rules, key);
  if (all.length === 0) return [];
  joinKnownEntities(shape, all, rules);
  const candidates = all.filter(({ path, given }) => !fieldOf(path).entity && (given ?? !shape.settled));
  gatherEvidence(candidates, sample, rules.tidy || candidates.some(({ given }) => given) ? THOROUGH : GLANCE);

  const names = new Namer(usesIn([shape]).map((path) => fieldOf(path).entity!.name));
  const lines: string[] = [];
  const repeated = new Set<string>();
  for (const group of groupCandidates(candidates, rules)) {
    const entity = entityOf(group, names);
    if (!entity) continue;
    const guessed = group.filter(({ given }) => !given).map(({ path }) => path);
    if (!rules.tidy && guessed.length > 0) {
      repeated.add(entity.name);
      continue;
    }
    entity.name = names.claim(entity.name);
    for (const { path } of group) fieldOf(path).entity = entity;
    if (guessed.length > 0) lines.push(describeGuess(entity, guessed));
  }
  if (repeated.size === 0) return lines;
  return [...lines, `Each ${[...repeated].join(' and each ')} is stored again with every use. --tidy stores it once.`];
}

/** Marks the new fields that have the name and the members of a use that has its columns already. */
function joinKnownEntities(shape: FieldShape, candidates: EntityCandidate[], { tidy }: ShapeRules): void {
  const uses = usesIn([shape]);
  for (const { path, id, members, given } of candidates) {
    const known = uses.find((use) => {
      const entity = fieldOf(use).entity!;
      if (entity.id !== id) return false;
      if (given) return given.table === undefined ? itemName(use) === itemName(path) : given.table === entity.name;
      return tidy && itemName(use) === itemName(path) && members.some((member) => entity.members.includes(member));
    });
    if (known) fieldOf(path).entity = fieldOf(known).entity;
  }
}

function groupCandidates(candidates: EntityCandidate[], { tidy }: ShapeRules): Group[] {
  const groups: Group[] = [];
  for (const candidate of candidates) {
    const group = groups.find((each) => (tidy || !each[0].given === !candidate.given) && belongsTo(each, candidate));
    if (group) group.push(candidate);
    else groups.push([candidate]);
  }
  return groups;
}

/**
 * Fields of one name hold the same thing unless their ids contradict that. Fields of different names, such as `author`
 * and `reviewer`, do if they have the same members and agree on some id.
 */
function belongsTo(group: Group, { path, id, members, given, occurrences }: EntityCandidate): boolean {
  if (group[0].id !== id) return false;
  const table = givenTable(group);
  if (table !== undefined && given?.table !== undefined) return table === given.table;
  const known = membersOf(group);
  const common = members.filter((member) => known.includes(member)).length;
  const hasSameName = group.some((other) => itemName(other.path) === itemName(path));
  if (hasSameName ? common === 0 && !given : common < Math.max(known.length, members.length)) return false;
  const { alike, unlike } = compareIds(
    group.flatMap((other) => other.occurrences),
    occurrences,
  );
  return hasSameName ? alike >= unlike : alike > unlike;
}

function entityOf(group: Group, taken: Namer): Entity | undefined {
  const { id } = group[0];
  const all = membersOf(group);
  const occurrences = group.flatMap((each) => each.occurrences);
  const isGiven = group.some(({ given }) => given);
  const hasRecurringId = new Set(occurrences.map((each) => each.id)).size < occurrences.length;
  if (!hasRecurringId && !isGiven) return undefined;
  const { dependent, untested, isEntity } = judgeDependence(id, all, occurrences);
  if (!isEntity && !isGiven) return undefined;
  const members = all.filter((member) => dependent.includes(member) || (isGiven && untested.includes(member)));
  const byUse = group.toSorted((a, b) => b.occurrences.length - a.occurrences.length).map(({ path }) => itemName(path));
  const name = givenTable(group) ?? byUse.find((each) => !taken.has(each)) ?? byUse[0];
  return { name, id, members: [id, ...members].slice(0, MAX_MEMBERS) };
}

function membersOf(group: Group): string[] {
  return [...new Set(group.flatMap(({ members }) => members))];
}

function givenTable(group: Group): string | undefined {
  return group.find(({ given }) => given?.table !== undefined)?.given!.table;
}

function describeGuess({ name, id, members }: Entity, paths: UsePath[]): string {
  const others = members.slice(1).map((member) => (member === TEXT_MEMBER ? 'text' : member));
  const shared = abridged(others, 'members');
  // A hint that has only the last name of a path applies wherever that name occurs.
  const ends = paths.map((path) => [path[0], path.findLast((field) => field.name !== '')!]);
  const options = [...new Set(ends.map((end) => shapeOption(end, 'plain')))].join(' ');
  const where = abridged(paths.map(hintPath), 'fields');
  return `In ${where}, ${id} identifies one ${name}, which is stored once with its ${shared}. ${options} stores it with each use.`;
}

function abridged(names: string[], kind: string): string {
  return names.length > 2 ? `${names[0]} and ${names.length - 1} other ${kind}` : names.join(' and ');
}
