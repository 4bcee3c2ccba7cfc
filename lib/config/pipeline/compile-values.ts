import { resolve } from 'node:path';
import { loadFunctions } from '../../mapping/clean.js';
import type { CleanStep, Condition, ValueMapping } from '../../mapping/mapping.js';
import { parsePath } from '../../mapping/path.js';
import { at, ConfigError, type KeyPath, placed } from '../config-error.js';
import type { ConditionSpec, StepSpec, ValueSpec } from './pipeline-schema.js';

const STEP_NAMES = [
  'trim',
  'collapse',
  'lower',
  'upper',
  'title',
  'extract',
  'replace',
  'map',
  'nullIf',
  'default',
  'hash',
  'function',
] as const;

const SOURCES = ['path', 'value', 'concat', 'meta'] as const;

/** The keys that may stand beside a step's own. */
const COMPANIONS: Record<string, string[]> = {
  extract: ['group', 'flags'],
  replace: ['with', 'flags'],
  map: ['otherwise'],
  hash: ['length'],
};

export function hasSource(spec: ValueSpec): boolean {
  return SOURCES.some((key) => spec[key] !== undefined);
}

/** Compiles values, and remembers where each user's function was named, since those can only be checked later. */
export class ValueCompiler {
  private readonly functions: { step: CleanStep; place: KeyPath }[] = [];

  /** Modules are found relative to `folder`. */
  constructor(private readonly folder: string) {}

  value(spec: ValueSpec, place: KeyPath): ValueMapping {
    const sources = SOURCES.filter((key) => spec[key] !== undefined);
    if (sources.length !== 1) {
      const reason =
        sources.length > 1
          ? `${sources.join(' and ')} exclude each other.`
          : 'nothing says where the value comes from.';
      throw new ConfigError(place, reason, `Give one of ${SOURCES.join(', ')}.`);
    }
    spec.path?.forEach((path) => at([...place, 'path'], () => parsePath(path)));
    return {
      paths: spec.path,
      content: spec.content,
      join: spec.join,
      constant: spec.value,
      meta: spec.meta,
      concat: spec.concat?.map((part, index) => this.value(part, [...place, 'concat', index])),
      separator: spec.separator,
      clean: this.steps(spec.clean ?? [], [...place, 'clean']),
    };
  }

  steps(specs: StepSpec[], place: KeyPath): CleanStep[] {
    return specs.map((step, index) => this.step(step, [...place, index]));
  }

  async loadFunctions(): Promise<void> {
    for (const { step, place } of this.functions) {
      await loadFunctions([step]).catch((error: unknown) => Promise.reject(placed(place, error)));
    }
  }

  conditions(specs: ConditionSpec[] | undefined, place: KeyPath): Condition[] {
    return (specs ?? []).map((spec, index) => {
      const { present, equals, matches, min, max, not } = spec;
      if ([present, equals, matches, min, max].every((test) => test === undefined)) {
        throw new ConfigError(
          [...place, index],
          'the condition tests nothing.',
          'Add present, equals, matches, min or max.',
        );
      }
      at([...place, index, 'matches'], () => new RegExp(matches ?? ''));
      return { value: this.value(spec, [...place, index]), present, oneOf: equals, matches, min, max, not };
    });
  }

  private step(spec: StepSpec, place: KeyPath): CleanStep {
    const name = STEP_NAMES.find((known) => spec[known] !== undefined);
    const stranger = Object.keys(spec).find((key) => key !== name && !COMPANIONS[name ?? '']?.includes(key));
    if (name === undefined || stranger !== undefined) {
      const reason = name ? `"${stranger}" does not belong to the step ${name}.` : 'this is not a cleaning step.';
      throw new ConfigError(place, reason, `Make each of these an item of its own: ${STEP_NAMES.join(', ')}.`);
    }
    if (typeof spec[name] === 'boolean') {
      if (spec[name]) return name as CleanStep;
      throw new ConfigError(place, `${name} cannot be false.`, 'Leave the step out.');
    }
    at(place, () => new RegExp(spec.extract ?? spec.replace ?? '', spec.flags));
    // With an empty alternative every pattern matches, and so shows how many groups it has.
    if (spec.group && spec.group >= new RegExp(`${spec.extract}|`, spec.flags).exec('')!.length) {
      throw new ConfigError([...place, 'group'], `the pattern has no group ${spec.group}.`, 'Put a part of it in ( ).');
    }
    if (name === 'replace') return { with: '', ...spec } as CleanStep;
    if (spec.function === undefined) return spec as CleanStep;

    const hash = spec.function.lastIndexOf('#');
    const step = {
      function: spec.function.slice(hash + 1),
      module: resolve(this.folder, spec.function.slice(0, hash)),
    };
    this.functions.push({ step, place });
    return step;
  }
}
