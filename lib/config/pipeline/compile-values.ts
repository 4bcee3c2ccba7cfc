import { resolve } from 'node:path';
import { loadFunctions } from '../../mapping/clean.js';
import type { CleanStep, Condition, ValueMapping } from '../../mapping/mapping.js';
import { parsePath } from '../../mapping/path.js';
import { checkAt, ConfigError, type KeyPath, toConfigError } from '../config-error.js';
import type { ConditionSpec, StepSpec, ValueSpec } from './pipeline-schema.js';

const STEP_NAMES = [
  'trim',
  'collapse',
  'lower',
  'upper',
  'title',
  'offset',
  'extract',
  'replace',
  'map',
  'nullIf',
  'default',
  'hash',
  'function',
] as const;

const SOURCES = ['path', 'value', 'concat', 'meta'] as const;

/** The further keys that each of these steps takes. */
const STEP_PARAMETERS: Record<string, string[]> = {
  extract: ['group', 'flags'],
  replace: ['with', 'flags'],
  map: ['otherwise'],
  hash: ['length'],
};

export function hasSource(spec: ValueSpec): boolean {
  return SOURCES.some((key) => spec[key] !== undefined);
}

/**
 * Compiles values, conditions and cleaning steps. Importing a user's function is asynchronous, so the steps that name
 * a function are collected, and `loadFunctions` checks them afterwards.
 */
export class ValueCompiler {
  private readonly functions: { step: CleanStep; keyPath: KeyPath }[] = [];

  /** Modules are found relative to `folder`. */
  constructor(private readonly folder: string) {}

  value(spec: ValueSpec, keyPath: KeyPath): ValueMapping {
    const sources = SOURCES.filter((key) => spec[key] !== undefined);
    if (sources.length !== 1) {
      const reason =
        sources.length > 1
          ? `${sources.join(' and ')} exclude each other.`
          : 'nothing says where the value comes from.';
      throw new ConfigError(keyPath, reason, `Give one of ${SOURCES.join(', ')}.`);
    }
    spec.path?.forEach((path) => checkAt([...keyPath, 'path'], () => parsePath(path)));
    return {
      paths: spec.path,
      content: spec.content,
      join: spec.join,
      constant: spec.value,
      meta: spec.meta,
      concat: spec.concat?.map((part, index) => this.value(part, [...keyPath, 'concat', index])),
      separator: spec.separator,
      clean: this.steps(spec.clean ?? [], [...keyPath, 'clean']),
    };
  }

  steps(specs: StepSpec[], keyPath: KeyPath): CleanStep[] {
    return specs.map((step, index) => this.step(step, [...keyPath, index]));
  }

  async loadFunctions(): Promise<void> {
    for (const { step, keyPath } of this.functions) {
      await loadFunctions([step]).catch((error: unknown) => Promise.reject(toConfigError(keyPath, error)));
    }
  }

  conditions(specs: ConditionSpec[] | undefined, keyPath: KeyPath): Condition[] {
    return (specs ?? []).map((spec, index) => {
      const { present, equals, matches, min, max, not } = spec;
      if ([present, equals, matches, min, max].every((test) => test === undefined)) {
        throw new ConfigError(
          [...keyPath, index],
          'the condition tests nothing.',
          'Add present, equals, matches, min or max.',
        );
      }
      checkAt([...keyPath, index, 'matches'], () => new RegExp(matches ?? ''));
      return { value: this.value(spec, [...keyPath, index]), present, oneOf: equals, matches, min, max, not };
    });
  }

  private step(spec: StepSpec, keyPath: KeyPath): CleanStep {
    const name = STEP_NAMES.find((known) => spec[known] !== undefined);
    const strayKey = Object.keys(spec).find((key) => key !== name && !STEP_PARAMETERS[name ?? '']?.includes(key));
    if (name === undefined || strayKey !== undefined) {
      const reason = name ? `"${strayKey}" does not belong to the step ${name}.` : 'this is not a cleaning step.';
      throw new ConfigError(keyPath, reason, `Make each of these an item of its own: ${STEP_NAMES.join(', ')}.`);
    }
    if (typeof spec[name] === 'boolean') {
      if (spec[name]) return name as CleanStep;
      throw new ConfigError(keyPath, `${name} cannot be false.`, 'Leave the step out.');
    }
    checkAt(keyPath, () => new RegExp(spec.extract ?? spec.replace ?? '', spec.flags));
    // With an empty alternative added, the pattern matches the empty string, and the match shows its number of groups.
    if (spec.group && spec.group >= new RegExp(`${spec.extract}|`, spec.flags).exec('')!.length) {
      throw new ConfigError(
        [...keyPath, 'group'],
        `the pattern has no group ${spec.group}.`,
        'Put a part of it in ( ).',
      );
    }
    if (name === 'replace') return { with: '', ...spec } as CleanStep;
    if (spec.function === undefined) return spec as CleanStep;

    const hashSign = spec.function.lastIndexOf('#');
    const step = {
      function: spec.function.slice(hashSign + 1),
      module: resolve(this.folder, spec.function.slice(0, hashSign)),
    };
    this.functions.push({ step, keyPath });
    return step;
  }
}
