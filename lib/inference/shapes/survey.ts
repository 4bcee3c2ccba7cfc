import type { RecordTree } from '../../core/record-tree.js';
import type { FieldShape, ShapeRules } from '../shape.js';

/** A field whose structure is still open. */
export interface Candidate {
  field: FieldShape;
  /** The fields from the record down to this one. */
  path: FieldShape[];
  tree: RecordTree;
  rules: ShapeRules;
}

/** Gathers the evidence for one structure from the occurrences of one field. */
export interface Survey {
  /** Returns false if no further occurrence can change the conclusion. */
  add(node: number): boolean;
  /** Takes a part of a large element, which shows only one of its children. */
  addPart?(node: number): void;
  /** Marks the field if it has the structure, and returns whether the shape has changed. */
  conclude(): boolean;
}

/** A survey whose conclusion needs no evidence, since the user has given it. */
export function foregone(mark: () => void): Survey {
  return {
    add: () => false,
    conclude: () => {
      mark();
      return true;
    },
  };
}

/** Drops the children that have no column yet, so that they are observed again under the field's new structure. */
export function forgetChildren(field: FieldShape): void {
  field.children = field.children.filter(({ settled }) => settled);
}
