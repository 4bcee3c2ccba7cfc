import { withoutPrefix } from '../../core/names.js';
import { type ElementOutline, outline } from './outline.js';

/** From this many on, elements are a collection whatever stands beside them. */
const MANY = 10;
/** In bytes. A document that is larger is not taken for one record if it has any list to offer. */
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
/** Attributes that describe a file, and so do not make a record of its root. */
const FILE_ATTRIBUTE = /^(xmlns|xml:)|schemaLocation$|^(version|generator|encoding|count|total)$/i;

/**
 * Chooses the record elements from the start of an input, as selectors with the commonest kind first. `complete` says
 * that `head` is all of the input. The list is empty only if `head` has no element.
 */
export function detectRecords(head: Buffer, complete: boolean): string[] {
  const top = outline(head, complete);
  const roots = childrenOf(top);
  const records = roots.flatMap((root) => recordsOf(root, complete)).sort((a, b) => b.count - a.count);
  if (records.length === 0) return roots.map(({ path }) => `${path}/*`);

  const taken = new Set(namesOutside(top, records));
  const selectors = records.map(({ name, path }) => (taken.has(name) ? path : name));
  return [...new Set(selectors), ...(complete ? [] : laterKinds(records))];
}

function recordsOf(root: ElementOutline, complete: boolean): ElementOutline[] {
  const found = collectionsIn(root, complete);
  // Many small documents, each with fields of its own, are records even if most of each is a list.
  const isStream = root.count > 2 && root.children.size > 1 && total(found, 'count') < root.count * MANY;
  if (isStream) return [root];
  if (found.length > 0) return found;
  if (root.children.size === 0) return root.hasText || hasData(root) ? [root] : [];
  const isStillOpen = !complete && root.count === 1 && root.cutShort;
  return [loneRecord(isStillOpen ? childrenOf(root).at(-1)! : root)];
}

/** The repeated elements that `wrapper` exists to hold, directly or in sections. None if it is a record itself. */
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

/** Small lists are the parts of one record if they lie at all sorts of depths, or below a row of attributes. */
function arePartsOf(wrapper: ElementOutline, lists: ElementOutline[]): boolean {
  if (wrapper.bytes / wrapper.count > LARGE_RECORD_BYTES) return false;
  const main = lists.find(({ bytes }) => bytes * 2 > wrapper.bytes);
  if (main && (main.parent === wrapper || isNamedAsRecord(main))) return false;
  const depths = new Set(lists.map(({ path }) => path.split('/').length));
  const areNested = lists.some(({ parent }) => parent !== wrapper);
  return (lists.length > 2 && depths.size > 1) || (areNested && dataAttributes(wrapper).length > FEW_ATTRIBUTES);
}

/** The children that are records if any is: those that repeat, and single ones that look like them. */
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

/** Goes down through the wrappers of a document in which nothing repeats. */
function loneRecord(element: ElementOutline): ElementOutline {
  const children = childrenOf(element);
  if (element.hasText || isNamedAsRecord(element)) return element;
  const named = children.filter((child) => isNamedAsRecord(child) && (isStructured(child) || children.length === 1));
  if (named.length === 1) return named[0];
  if (children.length !== 1 || hasData(element)) return element;
  const [only] = children;
  return hasData(only) || (only.children.size > 0 && !only.hasText) ? loneRecord(only) : element;
}

/** Selectors for kinds that first appear after the head. Plain fields beside the records speak against any. */
function laterKinds(records: ElementOutline[]): string[] {
  const wrapper = records.find(({ parent }) => parent!.cutShort)?.parent;
  if (!wrapper?.parent) return [];
  const others = childrenOf(wrapper).filter((child) => !records.includes(child));
  const containsRecords = ({ path }: ElementOutline): boolean =>
    records.some((record) => record.path.startsWith(`${path}/`));
  if (others.some(containsRecords) || others.filter((child) => !isStructured(child)).length > 1) return [];

  // Where the wrapper is one section among sections, as in db/customers/customer, more of those may follow.
  const outer = wrapper.parent;
  const inSections = outer.parent && others.length === 0 && childrenOf(outer).every(containsRecords);
  return [inSections ? `${outer.path}/*/*` : `${wrapper.path}/*`];
}

function namesOutside(element: ElementOutline, records: ElementOutline[]): string[] {
  return records.includes(element)
    ? []
    : [element.name, ...childrenOf(element).flatMap((c) => namesOutside(c, records))];
}

/** Whether the name is one that records often have, or the singular of the parent's. */
function isNamedAsRecord({ name, parent }: ElementOutline): boolean {
  const stem = name.toLowerCase().replace(/y$/, '');
  const outer = parent?.name.toLowerCase() ?? '';
  return (
    RECORD_NAME.test(name) || (outer.startsWith(stem) && /^y?(s|i?es|[-_]?(list|set))$/.test(outer.slice(stem.length)))
  );
}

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
