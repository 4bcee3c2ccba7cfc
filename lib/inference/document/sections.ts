/** Decides which elements outside the records get a table of their own. */
import { withoutPrefix } from '../../core/names.js';
import { isWithin } from '../../core/origin.js';
import { childPath } from '../../formats/json/options.js';
import type { FieldShape } from '../shape.js';

/** The records of one kind in one section. A stored format, as part of DocumentSchema: do not rename the properties. */
export interface RecordPlace {
  kind: string;
  section: string;
  /** The tables of the document that these records link to. A link stays when a nearer table is added. */
  links: string[];
}

/** These attributes only say where the document's schema is. */
const SCHEMA_HINT = /^@(noNamespace)?schemaLocation$/i;
/** An element with fewer values than this is a field of its parent, and not a kind of its own. */
const MIN_VALUES_OF_KIND = 2;
/** An element with more plain fields than this is like a record, so its other single children are its fields too. */
const MAX_PLAIN_FIELDS = 1;

/** The path of `field` as a section, given that of its parent. The items of a JSON array have the array's path. */
export function sectionBelow(parent: string, { name }: FieldShape, isXml: boolean): string {
  if (isXml) return parent === '' ? withoutPrefix(name) : `${parent}/${withoutPrefix(name)}`;
  return name === '' ? parent : childPath(parent, name);
}

/** The structure around the records of one kind of document. */
export class Sections {
  constructor(
    private readonly places: RecordPlace[],
    private readonly isXml: boolean,
    private readonly tidy: boolean,
  ) {}

  /** Whether there is anything to store: a value, or sections that group the records. */
  needTables(field: FieldShape, section = ''): boolean {
    if (hasOwnValue(field) || (field.repeats && this.holdsRecords(section))) return true;
    return field.children.some((child) => this.needTables(child, sectionBelow(section, child, this.isXml)));
  }

  /** The fields without a column so far that get a table named after themselves, outermost first. */
  *newTables(parent: FieldShape, parentSection = ''): Iterable<FieldShape> {
    for (const field of parent.children) {
      const section = sectionBelow(parentSection, field, this.isXml);
      const holdsRecords = this.holdsRecords(section);
      const isWanted = holdsRecords ? this.isEntity(field, section) : this.isLoneKind(field, parent, parentSection);
      const isSpared = this.tidy && holdsRecords && this.makesEmptyLevel(field, parent, parentSection);
      if (isWanted && !isSpared && field.table === undefined) yield field;
      if (holdsRecords) yield* this.newTables(field, section);
    }
  }

  /** Whether an ancestor of records is more than a wrapper. In JSON, a single object is always part of its parent. */
  private isEntity(field: FieldShape, section: string): boolean {
    if (field.repeats) return true;
    const isBesideRecords = (child: FieldShape): boolean => !this.holdsRecords(sectionBelow(section, child, true));
    return (
      this.isXml && !field.settled && field.children.filter(isBesideRecords).some((child) => countValues(child) > 0)
    );
  }

  /** Whether a table for this single section would have only ids, or would leave its parent's table with only ids. */
  private makesEmptyLevel(field: FieldShape, parent: FieldShape, parentSection: string): boolean {
    const hasTable = parentSection === '' || parent.repeats === true;
    const isAllOfParent = hasTable && countValues(parent) === countValues(field);
    return !field.repeats && (isAllOfParent || !hasSingleValue(field));
  }

  /** Whether an element beside the records is a kind of its own that happens to occur once, and no header. */
  private isLoneKind(field: FieldShape, parent: FieldShape, parentSection: string): boolean {
    if (!this.isXml || field.settled || countValues(field) < MIN_VALUES_OF_KIND) return false;
    const kinds = this.places.filter(({ section }) => section === parentSection).length;
    const plainFields = parent.children.filter(({ name, children }) => !isAttribute(name) && children.length === 0);
    const hasOnlyAttributes = field.children.every(({ name }) => isAttribute(name));
    return (kinds > 1 || (kinds === 1 && hasOnlyAttributes)) && plainFields.length <= MAX_PLAIN_FIELDS;
  }

  private holdsRecords(section: string): boolean {
    return this.places.some((place) => isWithin(place.section, section));
  }
}

function isAttribute(name: string): boolean {
  return name.startsWith('@');
}

function hasOwnValue({ name, value, opaque }: FieldShape): boolean {
  return (value.type !== 'none' || opaque === true) && !SCHEMA_HINT.test(name);
}

function hasSingleValue(field: FieldShape): boolean {
  return hasOwnValue(field) || field.children.some((child) => !child.repeats && hasSingleValue(child));
}

function countValues(field: FieldShape): number {
  return field.children.reduce((sum, child) => sum + countValues(child), Number(hasOwnValue(field)));
}
