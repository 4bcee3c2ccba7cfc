/** Arrays whose positions are columns. Each is a row, and each position has a field of its own. */
import { Field, Flag, Node, type RecordTree } from '../../core/record-tree.js';
import { NO_VALUE } from '../values/value-shape.js';
import { findColumnList, RowEvidence } from './row-evidence.js';
import { type Candidate, forgetChildren, type Survey } from './survey.js';

/** The members in which GeoJSON, TopoJSON and Esri JSON have lists of points. */
export const GEOMETRY = /(^|\/)(coordinates|arcs|rings|paths)$/;
const MIN_SINGLE_ROWS = 3;
/** If the positions are alike in this many arrays, those are plain lists, and the rest need not be read. */
const ROWS_TO_RULE_OUT = 20;

export function surveyRows({ field, path, tree, rules }: Candidate, isHinted: boolean): Survey | undefined {
  const items = field.children.find(({ name }) => name === '');
  const isGeometry = [...rules.recordPaths, ...path.map(({ name }) => name)].some((name) => GEOMETRY.test(name));
  if (!items || items.settled || field.rows || (isGeometry && !isHinted)) return undefined;

  const evidence = new RowEvidence(tree);
  let namesAt: string | undefined;
  let areInArrays = true;
  return {
    add(node) {
      if (tree.has(node, Flag.Null)) return true;
      const parent = tree.nodes[node + Field.Parent];
      areInArrays &&= path.length > 1 && tree.has(parent, Flag.List);
      evidence.add(node, areInArrays && node === parent + Field.Size);
      if (evidence.rows === 1 && areInArrays) namesAt = columnListPath(tree, parent, evidence.width);
      return evidence.isRegular;
    },
    conclude() {
      const header = namesAt === undefined && areInArrays && evidence.headerRow() !== undefined;
      const isNamed = evidence.isRegular && (header || namesAt !== undefined);
      const fitsLimit = evidence.width * 2 <= rules.maxColumns;
      if (!isHinted && !(fitsLimit && (isNamed || evidence.areRows(path.length === 1)))) return false;
      field.rows = { namesAt, header: header || undefined };
      forgetChildren(field);
      return true;
    },
  };
}

/** A member such as `"place": ["Ulm", 48.4, true]`, which is one row and so gives columns to its parent's table. */
export function surveySingleRow({ field, tree }: Candidate, isHinted: boolean): Survey | undefined {
  const isList = field.repeats && !field.entry && field.name !== '' && field.value.type !== 'none';
  // Values of several kinds have made the field text.
  const isOpen = !field.settled && !field.declared && !field.rows && (isHinted || field.value.type === 'text');
  if (tree.names.prefixed || !isList || !isOpen) return undefined;

  const evidence = new RowEvidence(tree);
  return {
    add(node) {
      const list = tree.nodes[node + Field.Parent];
      const isFirstItem = node === list + Field.Size;
      if (isFirstItem && !tree.has(list, Flag.Continued)) evidence.add(list, false);
      return evidence.isRegular && (evidence.rows !== ROWS_TO_RULE_OUT || evidence.hasUnlikeColumns());
    },
    conclude() {
      if (!isHinted && !(evidence.rows >= MIN_SINGLE_ROWS && evidence.hasUnlikeColumns())) return false;
      Object.assign(field, { rows: { single: true }, repeats: undefined, leaf: undefined, value: NO_VALUE });
      forgetChildren(field);
      return true;
    },
  };
}

/** The path from a row to the names in a list beside the array `rows`. */
function columnListPath(tree: RecordTree, rows: number, width: number): string | undefined {
  const object = tree.nodes[rows + Field.Parent];
  const list = object === Node.Document ? undefined : findColumnList(tree, object, rows, width);
  return list && `../${list.path}`;
}
