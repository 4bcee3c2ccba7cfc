/**
 * What a reader has put in the tree. A _part_ is a piece of a document that is no whole record: one element, member or
 * run of text, under the chain of its open ancestors.
 */
export const enum Piece {
  Record,
  /** The start of a record that is too large to be read whole. */
  RecordStart,
  /** A part inside such a record. The tree's root is the record. */
  RecordPart,
  /** The start of the document's root. */
  DocumentStart,
  /** A part outside the records, such as a header. The tree's root is the document's root. */
  DocumentPart,
}

/** Where in its document the content of the tree lies. Readers keep this up to date only if they are asked for parts. */
export interface Origin {
  piece: Piece;
  /**
   * The section that holds the record: the names from below the document's root to the record's parent element or
   * array, joined by `/`. Undefined if the record is the root.
   */
  section: string | undefined;
  /** The node that a part adds to its open ancestors, and that node's position among its siblings. */
  node: number;
  index: number;
  /** The position of each open ancestor among its siblings, outermost first. */
  positions: number[];
}

export function isOutsideRecords(piece: Piece): boolean {
  return piece === Piece.DocumentStart || piece === Piece.DocumentPart;
}

/** Whether `section` is the section `outer`, or lies inside it. */
export function isWithin(section: string, outer: string): boolean {
  return outer === '' || section === outer || section.startsWith(`${outer}/`);
}
