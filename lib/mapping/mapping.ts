/**
 * How records become rows. A pipeline file compiles to a Mapping, which is plain data so that it can be sent to a
 * worker.
 */
import type { TableSchema } from '../core/schema.js';
import type { DecimalMark } from '../core/spelling.js';

export type CleanStep =
  | 'trim'
  | 'collapse'
  | 'lower'
  | 'upper'
  | 'title'
  | 'offset'
  | { extract: string; group?: number; flags?: string }
  | { replace: string; with: string; flags?: string }
  | { map: Record<string, string | null>; otherwise?: string | null }
  | { nullIf: string[] }
  | { default: string }
  | { hash: 'md5' | 'sha1' | 'sha256'; length?: number }
  | { function: string; module: string };

export interface ValueMapping {
  /** Paths to try in turn, until one finds a node. */
  paths?: string[];
  /**
   * What to take from the node: all its text, its inner XML, or its structure as JSON. `any` is the JSON of an array
   * or an object, and else the text. `items` is for a list, as `whole-list.ts` reads it.
   */
  content?: 'text' | 'xml' | 'json' | 'any' | 'items';
  /** Takes every match instead of the first, joined with this separator. */
  join?: string;
  constant?: string | null;
  concat?: ValueMapping[];
  /** Goes between the parts of `concat`, or between the children of a node that has no text of its own. */
  separator?: string;
  /**
   * `file` is the input's name, `index` the row's position among its siblings, and `id` the row's generated id.
   * `corrupt` is the raw text of a bad record that is loaded anyway. `rescued` is the fields that have no column, as
   * JSON.
   */
  meta?: 'file' | 'index' | 'id' | 'corrupt' | 'rescued';
  clean: CleanStep[];
}

/** A condition holds if all of its tests pass. `not` inverts the result. */
export interface Condition {
  value: ValueMapping;
  present?: boolean;
  oneOf?: string[];
  matches?: string;
  min?: number;
  max?: number;
  not?: boolean;
}

export interface ColumnMapping {
  /** Absent where the column is copied from the row that it references. */
  value?: ValueMapping;
  onInvalid: 'reject' | 'null';
  formats?: string[];
  zone?: string;
  decimalMark?: DecimalMark | 'any';
  verbatim?: string;
}

export interface TableMapping {
  schema: TableSchema;
  /** The kind of record that the table is for, if the input has several kinds. */
  record?: string;
  /** The path from the record to the nodes that each give a row. Without `each`, the record gives one row. */
  each?: string;
  where: Condition[];
  /** In the order of `schema.columns`. */
  columns: ColumnMapping[];
}

export interface Mapping {
  where: Condition[];
  /** Parents come before their children. */
  tables: TableMapping[];
}
