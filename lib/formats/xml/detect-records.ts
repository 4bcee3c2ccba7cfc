import { withoutPrefix } from '../../core/names.js';
import { type ElementOutline, outline } from './outline.js';

/**
 * This many elements are a collection of records, whatever their siblings are. Fewer may be a list inside one record.
 */
const MANY = 10;
/** An element larger than this is not taken for one record if it contains any list. */
const LARGE_RECORD_BYTES = 256 * 1024;
/** A record with more data attributes than this is row-like, and the lists nested in it are its parts. */
const FEW_ATTRIBUTES = 3;

/**
 * The share of a wrapper's bytes that its lists must take up to be the records. The more other children the wrapper
 * has, the more it looks like a record itself, and the larger the share must be.
 */
const MIN_SHARE_BESIDE_HEADER = 0.35;
const MIN_SHARE = 0.5;
const MIN_SHARE_AMONG_FIELDS = 0.8;
/** Up to one other child is taken for a header, and from four on they are taken for the fields of a record. */
const MAX_HEADERS = 1;
const MIN_FIELDS = 4;

const RECORD_NAME = /^(row|record|item|entry)$/i;
/** Attributes that describe the file. They are not data, so they do not make the root a record. */
const FILE_ATTRIBUTE = /^(xmlns|xml:)|schemaLocation$|^(version|generator|encoding|count|total)$/i;

/**
 * Chooses the record elements from the start of an input, and returns their selectors with the commonest kind first.
 * `complete` says that `head` is the whole input. The list is empty only if `head` has no element.
 */
export function detectRecords(head: Buffer, complete: boolean): string[] {
  const top = outline(head, complete);
  const roots = childrenOf(top);
  const records = roots.flatMap((root) => recordsOf(root, complete)).sort((a, b) => b.count - a.count);
  if (records.length === 0) return roots.map(({ path }) => `${path}/*`);

  // A name that also occurs outside the records needs its whole path as the selector.
  const taken = new Set(namesOutside(top, records));
  const selectors = records.map(({ name, path }) => (taken.has(name) ? path : name));
  return [...new Set(selectors), ...(complete ? [] : laterKinds(records))];
}

function recordsOf(root: ElementOutline, complete: boolean): ElementOutline[] {
  const found = collectionsIn(root, complete);
  // In a stream of small documents that each have several fields, each document is a record, even if it is mostly a
  // list.
  const isStream = root.count > 2 && root.children.size > 1 && total(found, 'count') < root.count * MANY;
  if (isStream) return [root];
  if (found.length > 0) return found;
  if (root.children.size === 0) return root.hasText || hasData(root) ? [root] : [];
  const isStillOpen = !complete && root.count === 1 && root.cutShort;
  return [loneRecord(isStillOpen ? childrenOf(root).at(-1)! : root)];
}

/**
 * The repeated elements that `wrapper` contains as records, directly or in sections. Empty if `wrapper` is a record
 * itself.
 */
function collectionsIn(wrapper: ElementOutline, complete: boolean): ElementOutline[] {
  const children = childrenOf(wrapper);
  const sections = children.filter(({ repeats }) => !repeats).flatMap((child) => collectionsIn(child, complete));
  const found = [...recordKindsIn(wrapper), ...sections];
  return holdsRecords(wrapper, found, complete) ? found : [];
}

/** Whether the repeated elements `lists` are records, and not the parts of a record `wrapper`. */
function holdsRecords(wrapper: ElementOutline, lists: ElementOutline[], complete: boolean): boolean {
  const children = childrenOf(wrapper);
  const count = total(lists, 'count');
  if (count === 0) return false;
  const runsPastSample = !complete && lists.some(({ parent }) => parent!.cutShort && parent!.count === 1);
  if (runsPastSample && count >= MANY) return true;

  const areFew = count < MANY * wrapper.count;
  const wrapsOneRecord = children.length === 1 && !children[0].repeats && isNamedAsRecord(children[0]);
  if (areFew && (wrapsOneRecord || wrapper.hasText)) return false;
  if (lists.some((list) => isNamedAsRecord(list) && list.parent === wrapper && isStructured(list))) return true;
  if (children.length === 1) return true;
  if (areFew && !lists.some(isStructured)) return false;
  if (arePartsOf(wrapper, lists)) return false;

  const others = children.filter((child) => !lists.some(({ path }) => `${path}/`.startsWith(`${child.path}/`)));
  return total(lists, 'bytes') / wrapper.bytes >= minShare(others.length, areFew);
}

function minShare(otherChildren: number, areFew: boolean): number {
  if (otherChildren <= MAX_HEADERS) return MIN_SHARE_BESIDE_HEADER;
  return otherChildren >= MIN_FIELDS && areFew ? MIN_SHARE_AMONG_FIELDS : MIN_SHARE;
}

/**
 * Small lists are the parts of one record if three or more lie at different depths, or if they are nested in an element
 * with many attributes.
 */
function arePartsOf(wrapper: ElementOutline, lists: ElementOutline[]): boolean {
  if (wrapper.bytes / wrapper.count > LARGE_RECORD_BYTES) return false;
  const main = lists.find(({ bytes }) => bytes * 2 > wrapper.bytes);
  if (main && (main.parent === wrapper || isNamedAsRecord(main))) return false;
  const depths = new Set(lists.map(({ path }) => path.split('/').length));
  const areNested = lists.some(({ parent }) => parent !== wrapper);
  return (lists.length > 2 && depths.size > 1) || (areNested && dataAttributes(wrapper).length > FEW_ATTRIBUTES);
}

/** The children that could be records: those that repeat, and single children that resemble a repeating child. */
function recordKindsIn(wrapper: ElementOutline): ElementOutline[] {
  const children = childrenOf(wrapper);
  const repeated = children.filter(({ repeats }) => repeats).sort((a, b) => b.bytes - a.bytes);
  const [main] = repeated;
  if (!main) return [];
  const hasHeader = children.some((child) => !child.repeats && !isStructured(child));
  return children.filter((child) => {
    if (child === main) return true;
    if (!child.repeats) return repeated.some((kind) => resembles(child, kind));
    return child.children.size > 0 || child.count >= MANY * wrapper.count || !hasHeader;
  });
}

/** Finds the one record of a document in which nothing repeats, by descending through its wrappers. */
function loneRecord(element: ElementOutline): ElementOutline {
  const children = childrenOf(element);
  if (element.hasText || isNamedAsRecord(element)) return element;
  const named = children.filter((child) => isNamedAsRecord(child) && (isStructured(child) || children.length === 1));
  if (named.length === 1) return named[0];
  if (children.length !== 1 || hasData(element)) return element;
  const [only] = children;
  return hasData(only) || (only.children.size > 0 && !only.hasText) ? loneRecord(only) : element;
}

/**
 * Wildcard selectors for kinds of record that first appear after the sample. There are none if the records have several
 * plain fields beside them.
 */
function laterKinds(records: ElementOutline[]): string[] {
  const wrapper = records.find(({ parent }) => parent!.cutShort)?.parent;
  if (!wrapper?.parent) return [];
  const others = childrenOf(wrapper).filter((child) => !records.includes(child));
  const containsRecords = ({ path }: ElementOutline): boolean =>
    records.some((record) => record.path.startsWith(`${path}/`));
  if (others.some(containsRecords) || others.filter((child) => !isStructured(child)).length > 1) return [];

  // If the wrapper is a section, like customers in db/customers/customer, more sections may follow.
  const outer = wrapper.parent;
  const inSections = outer.parent && others.length === 0 && childrenOf(outer).every(containsRecords);
  return [inSections ? `${outer.path}/*/*` : `${wrapper.path}/*`];
}

function namesOutside(element: ElementOutline, records: ElementOutline[]): string[] {
  return records.includes(element)
    ? []
    : [element.name, ...childrenOf(element).flatMap((c) => namesOutside(c, records))];
}

/** Whether the name is a common name for records, or the singular of the parent's name. */
function isNamedAsRecord({ name, parent }: ElementOutline): boolean {
  const stem = name.toLowerCase().replace(/y$/, '');
  const outer = parent?.name.toLowerCase() ?? '';
  return (
    RECORD_NAME.test(name) || (outer.startsWith(stem) && /^y?(s|i?es|[-_]?(list|set))$/.test(outer.slice(stem.length)))
  );
}

/** Whether `kind` has at least half of the element's fields. */
function resembles(element: ElementOutline, kind: ElementOutline): boolean {
  const theirs = new Set(fieldsOf(kind));
  const fields = fieldsOf(element);
  return fields.filter((field) => theirs.has(field)).length * 2 >= Math.max(fields.length, 1);
}

function fieldsOf({ attributes, children }: ElementOutline): string[] {
  return [...[...attributes].map((name) => `@${withoutPrefix(name)}`), ...children.keys()];
}

function isStructured(element: ElementOutline): boolean {
  return element.children.size > 0 || hasData(element);
}

function hasData(element: ElementOutline): boolean {
  return dataAttributes(element).length > 0;
}

function dataAttributes({ attributes }: ElementOutline): string[] {
  return [...attributes].filter((name) => !FILE_ATTRIBUTE.test(name));
}

function childrenOf({ children }: ElementOutline): ElementOutline[] {
  return [...children.values()];
}

function total(shapes: ElementOutline[], measure: 'count' | 'bytes'): number {
  return shapes.reduce((sum, element) => sum + element[measure], 0);
}
