import type { Position } from '../../core/errors.js';

/** The syntax tree of a HOCON or YAML job file. `VariableResolver` fills in its variables. */
export type ConfigNode =
  /** `blank` marks the white space between the parts of a concatenation. */
  | { kind: 'text'; text: string | null; blank?: boolean }
  | { kind: 'list'; items: ConfigNode[]; position: Position }
  /** A later field replaces an earlier field with the same path, or is merged into it if both are objects. */
  | { kind: 'object'; fields: ConfigField[]; position: Position }
  /** A concatenation, such as `"out/"${date}`. */
  | { kind: 'joined'; parts: ConfigNode[]; position: Position }
  | { kind: 'variable'; path: string[]; optional?: boolean; fallback?: string; position: Position };

export interface ConfigField {
  path: string[];
  value: ConfigNode;
}
