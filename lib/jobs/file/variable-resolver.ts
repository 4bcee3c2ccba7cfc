import { ConfigError, type KeyPath } from '../../config/config-error.js';
import type { Position } from '../../core/errors.js';
import type { ConfigField, ConfigNode } from './config-node.js';

/** A resolved value. Numbers and booleans stay strings, as written. Objects keep the order of their keys. */
export type ConfigValue = string | null | ConfigValue[] | Map<string, ConfigValue>;

export interface Variables {
  /** The values given with `-D`, which take precedence over the file. */
  defined: Record<string, string>;
  /** Used for the variables that the file does not define. */
  environment: Record<string, string | undefined>;
}

/** A ConfigError whose line in the job file is known. */
export class JobFileError extends ConfigError {
  constructor(
    readonly position: Position,
    ...details: ConstructorParameters<typeof ConfigError>
  ) {
    super(...details);
  }
}

/** These limits stop variables that repeat each other from expanding exponentially. */
const MAX_EVALUATIONS = 1_000_000;
const MAX_STRING_LENGTH = 16_000_000;

/** Fills in the variables of a document, by the rules of HOCON. */
export class VariableResolver {
  /** Where each resolved object starts in its file. */
  readonly positions = new WeakMap<object, Position>();
  /**
   * The nodes being evaluated. A variable inside such a node sees only the definitions before it, as in `a = ${a} [3]`.
   */
  private readonly inProgress = new Set<ConfigNode>();
  private evaluations = 0;

  constructor(
    private readonly root: ConfigNode,
    private readonly variables: Variables,
  ) {}

  /** The value at `path`. `place` is the key path that errors report. */
  resolve(path: string[], place: KeyPath = path): ConfigValue | undefined {
    return this.merge(this.definitions([this.root], path, place), place);
  }

  /** Every node that may contribute to the value at `path`, earliest first. */
  private definitions(layers: ConfigNode[], path: string[], place: KeyPath): ConfigNode[] {
    if (path.length === 0) return layers;
    const found = layers.flatMap((layer) => {
      if (layer.kind === 'object')
        return layer.fields.filter((field) => field.path[0] === path[0]).map(valueOfFirstKey);
      const parts = layer.kind === 'joined' ? layer.parts : [];
      if (this.inProgress.has(layer)) return this.definitions(parts.filter(isObject), path.slice(0, 1), place);
      const value = this.merge([layer], place);
      return value instanceof Map && value.has(path[0]) ? [this.toNode(value.get(path[0])!)] : [];
    });
    return this.definitions(found, path.slice(1), place);
  }

  /**
   * Evaluates the definitions of one value, latest first. Objects merge, and any other value hides the earlier ones.
   */
  private merge(layers: ConfigNode[], place: KeyPath): ConfigValue | undefined {
    const firstInProgress = layers.findIndex((layer) => this.inProgress.has(layer));
    const visible = firstInProgress < 0 ? layers : layers.slice(0, firstInProgress);
    let merged: ConfigValue | undefined;
    for (const layer of visible.toReversed()) {
      // An object is not marked as in progress, since its fields may refer to each other.
      if (layer.kind !== 'object') this.inProgress.add(layer);
      const earlier = this.evaluate(layer, place);
      this.inProgress.delete(layer);
      if (merged !== undefined && earlier !== undefined && !(earlier instanceof Map)) break;
      merged = this.overlay(earlier, merged);
      if (merged !== undefined && !(merged instanceof Map)) break;
    }
    return merged;
  }

  private evaluate(node: ConfigNode, place: KeyPath): ConfigValue | undefined {
    this.evaluations++;
    if (this.evaluations > MAX_EVALUATIONS) throw new ConfigError(place, 'the variables expand without end.');
    switch (node.kind) {
      case 'text':
        return node.text;
      case 'list':
        return node.items.map((item, at) => this.merge([item], [...place, at])).filter((item) => item !== undefined);
      case 'variable':
        return this.lookUp(node, place);
      case 'joined':
        return this.join(node.parts, node.position, place);
      case 'object': {
        const object = new Map<string, ConfigValue>();
        for (const key of new Set(node.fields.map(({ path }) => path[0]))) {
          const value = this.merge(this.definitions([node], [key], place), [...place, key]);
          if (value !== undefined) object.set(key, value);
        }
        this.positions.set(object, node.position);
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
    const fromEnvironment = Object.hasOwn(environment, name) ? environment[name] : undefined;
    // As in a shell, the default also replaces an empty value.
    if (!fromEnvironment && fallback !== undefined) return fallback;
    if (fromEnvironment !== undefined || optional) return fromEnvironment;
    throw new JobFileError(position, place, `the variable ${name} is not set.`, `Give it as -D${name}=VALUE.`);
  }

  private join(parts: ConfigNode[], position: Position, place: KeyPath): ConfigValue | undefined {
    const values = parts.map((part) => this.merge([part], place));
    const significant = values.filter((value, at) => value !== undefined && !isBlank(parts[at])) as ConfigValue[];
    if (significant.length === 0) return undefined;
    if (significant.every((value) => Array.isArray(value))) return significant.flat();
    if (significant.every((value) => value instanceof Map))
      return significant.reduce<ConfigValue | undefined>(this.overlay, undefined);
    if (significant.some((value) => typeof value === 'object' && value !== null)) {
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

  /** Turns a resolved value back into a node, so that it can be merged with other definitions. */
  private toNode(value: ConfigValue): ConfigNode {
    if (value === null || typeof value === 'string') return { kind: 'text', text: value };
    const position = this.positions.get(value) ?? { source: '' };
    if (Array.isArray(value)) return { kind: 'list', items: value.map((item) => this.toNode(item)), position };
    const fields = Array.from(value, ([key, each]) => ({ path: [key], value: this.toNode(each) }));
    return { kind: 'object', fields, position };
  }
}

/** The value of the first key in a field's path: for `a.b = 1` it is `{ b = 1 }`. */
function valueOfFirstKey({ path, value }: ConfigField): ConfigNode {
  const position = 'position' in value ? value.position : { source: '' };
  return path.length === 1 ? value : { kind: 'object', fields: [{ path: path.slice(1), value }], position };
}

function isObject(node: ConfigNode): boolean {
  return node.kind === 'object';
}

function isBlank(node: ConfigNode): boolean {
  return node.kind === 'text' && node.blank === true;
}
