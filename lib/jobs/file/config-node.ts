import type { Position } from '../../core/errors.js';

/** A HOCON or YAML value whose variables are not filled in yet. */
export type ConfigNode =
  | { kind: 'text'; text: string | null; blank?: boolean }
  | { kind: 'list'; items: ConfigNode[]; position: Position }
  /** A later field with the same path replaces an earlier one, or is merged into it if both are objects. */
  | { kind: 'object'; fields: ConfigField[]; position: Position }
  | { kind: 'joined'; parts: ConfigNode[]; position: Position }
  | { kind: 'variable'; path: string[]; optional?: boolean; fallback?: string; position: Position };

export interface ConfigField {
  path: string[];
  value: ConfigNode;
}
