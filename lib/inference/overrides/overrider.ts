import type { FieldOverride } from '../../config/field-override.js';
import type { SampleRecords } from '../sample.js';
import { eachField, type FieldShape } from '../shape.js';
import { allMembersOf } from '../shapes/members.js';
import { describeTable, type TargetSchemas } from '../stored-schemas.js';
import { applyOverrides, droppedMembers, setOverrides } from './apply.js';
import { everyPath, namesAlong, overridesFor, type PlannedShape, type ShapeSubject } from './field-paths.js';
import { nameTaken } from './given-names.js';
import { ineffectiveOverrides, unmatchedOverrides } from './warnings.js';

/** A kind of record or of document. */
interface ShapeOwner {
  readonly shape: FieldShape;
  readonly grows: boolean;
}

/** Applies the overrides of a short pipeline at the steps of inference. The methods are in the order of their calls. */
export class Overrider {
  private hasCheckedPaths = false;

  /** `table` is the root table of the load. */
  constructor(
    private readonly overrides: FieldOverride[],
    private readonly table: string,
  ) {}

  /** The name that the user gave the root table of a further kind of record. */
  tableOf(tag: string): string | undefined {
    const own = overridesFor({ tag }, this.overrides).filter(({ names, column }) => names.length === 0 && !column);
    return own.find((override) => override.key === 'rename')?.name;
  }

  /** Call this before any record is held against the shape. */
  open({ shape, grows }: ShapeOwner, subject: ShapeSubject): void {
    setOverrides(shape, overridesFor(subject, this.overrides), grows);
  }

  /** Call this when the shape has grown to hold the sample. */
  apply({ shape, grows }: ShapeOwner, sample: SampleRecords): void {
    applyOverrides(shape, grows);
    if (!this.hasCheckedPaths) findDropped(shape, sample);
  }

  /** Refuses a name for a new table if the targets have a table of that name, which then belongs to something else. */
  async checkNewTables({ shape }: ShapeOwner, stores: TargetSchemas[]): Promise<void> {
    for (const path of shape.overrides ? everyPath([shape]) : []) {
      const field = path[path.length - 1];
      if (field.givenName === undefined || field.settled || !isList(field)) continue;
      if (await describeTable(stores, field.givenName)) throw nameTaken(field.givenName);
    }
  }

  /** The main kind of record comes first in `planned`. Only the first sample is searched for every path. */
  warnings(planned: PlannedShape[]): string[] {
    if (this.overrides.length === 0 || planned.length === 0) return [];
    const unmatched = this.hasCheckedPaths ? [] : unmatchedOverrides(this.overrides, planned, this.table);
    this.hasCheckedPaths = true;
    return [...unmatched, ...ineffectiveOverrides(planned, this.table)];
  }
}

/** Whether the field repeats, or only wraps one that does. */
function isList({ repeats, children }: FieldShape): boolean {
  const elements = children.filter(({ name }) => !name.startsWith('@'));
  return repeats === true || (elements.length === 1 && elements[0].repeats === true);
}

/** Marks the overrides whose dropped field occurs in the sample. */
function findDropped(shape: FieldShape, sample: SampleRecords): void {
  let open = shape.overrides?.filter(({ key, isFound }) => key === 'drop' && !isFound) ?? [];
  if (open.length === 0) return;
  const { tree } = sample;
  const names = new Map([...everyPath([shape])].map((path) => [path[path.length - 1], namesAlong(path)]));
  for (const root of sample.roots()) {
    eachField(shape, tree, root, (field, node) => {
      if (!field.dropped) return;
      const present = allMembersOf(field, tree, node).map(({ name }) => name);
      for (const override of open) {
        const members = droppedMembers(override, field, names.get(field)!);
        if (members.some((member) => present.includes(member))) override.isFound = true;
      }
    });
    open = open.filter(({ isFound }) => !isFound);
    if (open.length === 0) return;
  }
}
