import { ConfigError, type KeyPath } from '../../config/config-error.js';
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

/** Numbers and booleans stay text, as they were written. Objects keep the order of their keys. */
export type ConfigValue = string | null | ConfigValue[] | Map<string, ConfigValue>;

export interface Variables {
  /** From `-D`. They take precedence over the file. */
  defined: Record<string, string>;
  /** For the names that the file does not define. */
  environment: Record<string, string | undefined>;
}

/** A mistake whose line is known. */
export class JobFileError extends ConfigError {
  constructor(
    readonly position: Position,
    ...mistake: ConstructorParameters<typeof ConfigError>
  ) {
    super(...mistake);
  }
}

/** Bounds what a few lines of variables that repeat each other can grow to. */
const MAX_EVALUATIONS = 1_000_000;
const MAX_STRING_LENGTH = 16_000_000;

/** Fills in the variables of a document, by the rules of HOCON. */
export class VariableResolver {
  /** Where each object began. */
  readonly positions = new WeakMap<object, Position>();
  /** The values that are being worked out. A variable inside one sees only what was set before it. */
  private readonly open = new Set<ConfigNode>();
  private steps = 0;

  constructor(
    private readonly root: ConfigNode,
    private readonly variables: Variables,
  ) {}

  resolve(path: string[], place: KeyPath = path): ConfigValue | undefined {
    return this.merge(this.definitions([this.root], path, place), place);
  }

  /** All that may give the value at `path`, earliest first. */
  private definitions(layers: ConfigNode[], path: string[], place: KeyPath): ConfigNode[] {
    if (path.length === 0) return layers;
    const found = layers.flatMap((layer) => {
      if (layer.kind === 'object') return layer.fields.filter((field) => field.path[0] === path[0]).map(nested);
      const parts = layer.kind === 'joined' ? layer.parts : [];
      if (this.open.has(layer)) return this.definitions(parts.filter(isObject), path.slice(0, 1), place);
      const value = this.merge([layer], place);
      return value instanceof Map && value.has(path[0]) ? [this.rewritten(value.get(path[0])!)] : [];
    });
    return this.definitions(found, path.slice(1), place);
  }

  private merge(layers: ConfigNode[], place: KeyPath): ConfigValue | undefined {
    const firstOpen = layers.findIndex((layer) => this.open.has(layer));
    let merged: ConfigValue | undefined;
    for (const layer of (firstOpen < 0 ? layers : layers.slice(0, firstOpen)).toReversed()) {
      // An object is not itself held open, since its fields may refer to each other.
      if (layer.kind !== 'object') this.open.add(layer);
      const earlier = this.evaluate(layer, place);
      this.open.delete(layer);
      if (merged !== undefined && earlier !== undefined && !(earlier instanceof Map)) break;
      merged = this.overlay(earlier, merged);
      if (merged !== undefined && !(merged instanceof Map)) break;
    }
    return merged;
  }

  private evaluate(written: ConfigNode, place: KeyPath): ConfigValue | undefined {
    if (++this.steps > MAX_EVALUATIONS) throw new ConfigError(place, 'the variables expand without end.');
    switch (written.kind) {
      case 'text':
        return written.text;
      case 'list':
        return written.items.map((item, at) => this.merge([item], [...place, at])).filter((item) => item !== undefined);
      case 'variable':
        return this.lookUp(written, place);
      case 'joined':
        return this.join(written.parts, written.position, place);
      case 'object': {
        const object = new Map<string, ConfigValue>();
        for (const key of new Set(written.fields.map(({ path }) => path[0]))) {
          const value = this.merge(this.definitions([written], [key], place), [...place, key]);
          if (value !== undefined) object.set(key, value);
        }
        this.positions.set(object, written.position);
        return object;
      }
    }
  }

  private lookUp(variable: ConfigNode & { kind: 'variable' }, place: KeyPath): ConfigValue | undefined {
    const { path, optional, fallback, position } = variable;
    const name = path.join('.');
    const { defined, environment } = this.variables;
    if (Object.hasOwn(defined, name)) return defined[name];
    const value = this.resolve(path, place);
    if (value !== undefined) return value;
    const set = Object.hasOwn(environment, name) ? environment[name] : undefined;
    // As in a shell, a default also stands in for an empty value.
    const outside = set || (fallback ?? set);
    if (outside !== undefined || optional) return outside;
    throw new JobFileError(position, place, `the variable ${name} is not set.`, `Give it as -D${name}=VALUE.`);
  }

  private join(parts: ConfigNode[], position: Position, place: KeyPath): ConfigValue | undefined {
    const values = parts.map((part) => this.merge([part], place));
    const solid = values.filter((value, at) => value !== undefined && !isBlank(parts[at])) as ConfigValue[];
    if (solid.length === 0) return undefined;
    if (solid.every((value) => Array.isArray(value))) return solid.flat();
    if (solid.every((value) => value instanceof Map))
      return solid.reduce<ConfigValue | undefined>(this.overlay, undefined);
    if (solid.some((value) => typeof value === 'object' && value !== null)) {
      const hint = 'Put a comma or a line end between them.';
      throw new JobFileError(position, place, 'a list or an object stands beside a value of another kind.', hint);
    }
    const text = values.map((value) => (value === undefined ? '' : String(value))).join('');
    if (text.length > MAX_STRING_LENGTH) throw new ConfigError(place, 'the variables expand without end.');
    return text;
  }

  private readonly overlay = (
    earlier: ConfigValue | undefined,
    later: ConfigValue | undefined,
  ): ConfigValue | undefined => {
    if (!(earlier instanceof Map && later instanceof Map)) return later === undefined ? earlier : later;
    const merged = new Map(earlier);
    for (const [key, value] of later) merged.set(key, this.overlay(earlier.get(key), value)!);
    this.positions.set(merged, this.positions.get(later)!);
    return merged;
  };

  private rewritten(value: ConfigValue): ConfigNode {
    if (value === null || typeof value === 'string') return { kind: 'text', text: value };
    const position = this.positions.get(value) ?? { source: '' };
    if (Array.isArray(value)) return { kind: 'list', items: value.map((item) => this.rewritten(item)), position };
    const fields = Array.from(value, ([key, each]) => ({ path: [key], value: this.rewritten(each) }));
    return { kind: 'object', fields, position };
  }
}

/** The value that a field gives to the first key of its path. */
function nested({ path, value }: ConfigField): ConfigNode {
  const position = 'position' in value ? value.position : { source: '' };
  return path.length === 1 ? value : { kind: 'object', fields: [{ path: path.slice(1), value }], position };
}

function isObject(written: ConfigNode): boolean {
  return written.kind === 'object';
}

function isBlank(written: ConfigNode): boolean {
  return written.kind === 'text' && written.blank === true;
}
