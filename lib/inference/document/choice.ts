/**
 * Detection takes an invoice with two lines for one record, and each line of a long invoice for a record. So the choice
 * that is made for the first document of a kind is stored, and later documents of that kind follow it.
 */
import { sha256 } from '../../core/digest.js';
import { recordTag } from '../../core/names.js';
import { isWithin } from '../../core/origin.js';
import type { FormatOptions } from '../../formats/index.js';
import { type DocumentOutline, isWildcard } from './outline.js';

/** A stored format, which docs/inference.md describes: do not rename the properties. */
export interface RecordChoice {
  /** Identifies the kind of document. */
  id: string;
  /** The root table of the main kind of record. */
  table: string;
  /** The options of the first document's format that say what its records are. */
  format: Partial<FormatOptions> & { records: string[] };
  /** As in the first document's DocumentOutline. */
  records: string[];
  paths: string[];
}

/** What later documents have added to a choice, as paths below the root. */
export interface KnownPaths {
  records: string[];
  /** The elements that are stored as part of the document. */
  fields: string[];
}

/** The options of a format that belong to one file, and not to its kind of document. */
const OPTIONS_OF_FILE = ['indent', 'entities', 'tokenizer', 'contextNames', 'envelope', 'columnNames'];

export function documentId(root: string, table: string, records: string[]): string {
  return sha256(JSON.stringify([root, table, records])).slice(0, 12);
}

export function choiceOf(
  { root, records, paths }: DocumentOutline,
  format: FormatOptions,
  table: string,
): RecordChoice {
  const shared = Object.fromEntries(Object.entries(format).filter(([name]) => !OPTIONS_OF_FILE.includes(name)));
  if (shared.layout === 'lines') shared.layout = 'values';
  const selectors = format.records.filter((selector) => !isWildcard(selector));
  return { id: documentId(root, table, selectors), table, format: { ...shared, records: selectors }, records, paths };
}

/**
 * Whether a document with the same root is of the kind that the choice was made for. A root such as `<data>` says
 * nothing, so the two must also have their records, or the fields around the records, in common.
 */
export function isOfKind(choice: RecordChoice, { records, paths }: DocumentOutline): boolean {
  if (choice.records.some((path) => (path === '' ? records.includes('') : paths.includes(path)))) return true;
  const outerPaths = records.flatMap((own) =>
    choice.records.flatMap((chosen) => (isWithin(own, chosen) || isWithin(chosen, own) ? [shorter(own, chosen)] : [])),
  );
  return outerPaths.some((outer) => {
    const children = paths.filter((path) => path !== '' && parentOf(path) === outer);
    const known = children.filter((path) => choice.paths.includes(path));
    return known.length > 0 && known.length * 2 >= children.length;
  });
}

/** The format for reading a document by the choice. `own` is the format that was detected for this document. */
export function formatByChoice(
  choice: RecordChoice,
  known: KnownPaths,
  own: FormatOptions,
  outline: DocumentOutline,
): FormatOptions {
  const isSame = own.records.filter((selector) => !isWildcard(selector)).join() === choice.format.records.join();
  const format = (isSame ? own : { ...own, indent: undefined, ...choice.format }) as FormatOptions;
  if (format.name !== 'xml') return format;

  // A kind of record that the first document lacked is added, unless it would change what is already stored.
  const recordPaths = [...choice.records, ...known.records];
  const isNew = (path: string): boolean =>
    !known.fields.includes(path) && !recordPaths.some((other) => isWithin(path, other) || isWithin(other, path));
  const further = [...known.records, ...outline.records.filter(isNew)]
    .filter((path) => !choice.records.includes(path) && !choice.format.records.includes(recordTag(path)))
    .map((path) => `/${outline.root}/${path}`);
  return {
    ...format,
    records: [...new Set([...choice.format.records, ...further, ...own.records.filter(isWildcard)])],
  };
}

function shorter(a: string, b: string): string {
  return a.length < b.length ? a : b;
}

function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('/')));
}
