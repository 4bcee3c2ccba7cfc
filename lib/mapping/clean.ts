import { createHash } from 'node:crypto';
import { pathToFileURL } from 'node:url';
import type { Cell } from '../core/copy-text.js';
import { BadRecord, EtlError, messageOf, quoteValue } from '../core/errors.js';
import { suggest } from '../core/suggest.js';
import type { CleanStep } from './mapping.js';
import { offsetOf } from './temporal.js';

export type Cleaner = (value: Cell) => Cell;
type FunctionStep = Extract<CleanStep, { function: string }>;

const PLAIN_STEPS = {
  trim: (text: string): string => text.trim(),
  collapse: (text: string): string => text.replace(/\s+/g, ' ').trim(),
  lower: (text: string): string => text.toLowerCase(),
  upper: (text: string): string => text.toUpperCase(),
  title: (text: string): string => text.toLowerCase().replace(/(?<![\p{L}\p{M}\d'’])\p{L}/gu, (c) => c.toUpperCase()),
  offset: (text: string): Cell => offsetOf(text.trim()) ?? null,
};

const modules = new Map<string, Record<string, unknown>>();

/** Imports the user's functions that `steps` name. Call this before `compileCleaner`. */
export async function loadFunctions(steps: CleanStep[]): Promise<void> {
  for (const step of steps) {
    if (typeof step === 'string' || !('function' in step)) continue;
    try {
      modules.set(step.module, (await import(pathToFileURL(step.module).href)) as Record<string, unknown>);
    } catch (cause) {
      throw new EtlError('ETL_PIPELINE', `the module ${step.module} cannot be loaded: ${messageOf(cause)}`, { cause });
    }
    const exported = modules.get(step.module)!;
    if (typeof exported[step.function] !== 'function') {
      const hint = suggest(step.function, Object.keys(exported));
      throw new EtlError('ETL_PIPELINE', `${step.module} exports no function "${step.function}".`, { hint });
    }
  }
}

/** Runs the steps in order. NULL passes through every step but `default`. */
export function compileCleaner(steps: CleanStep[]): Cleaner {
  const cleaners = steps.map((step): Cleaner => {
    if (typeof step !== 'string' && 'default' in step) return (value) => value ?? step.default;
    const clean = compileStep(step);
    return (value) => (value === null ? null : clean(value));
  });
  return (value) => {
    for (const clean of cleaners) value = clean(value);
    return value;
  };
}

function compileStep(step: Exclude<CleanStep, { default: string }>): (text: string) => Cell {
  if (typeof step === 'string') return PLAIN_STEPS[step];
  if ('extract' in step) {
    const pattern = new RegExp(step.extract, step.flags);
    return (text) => {
      const match = pattern.exec(text);
      return match?.[step.group ?? (match.length > 1 ? 1 : 0)] ?? null;
    };
  }
  if ('replace' in step) {
    const pattern = new RegExp(step.replace, `g${step.flags ?? ''}`);
    return (text) => text.replace(pattern, step.with);
  }
  if ('map' in step) {
    const map = new Map(Object.entries(step.map));
    return (text) => {
      if (map.has(text)) return map.get(text)!;
      return step.otherwise === undefined ? text : step.otherwise;
    };
  }
  if ('nullIf' in step) return (text) => (step.nullIf.includes(text) ? null : text);
  if ('hash' in step) return (text) => createHash(step.hash).update(text).digest('hex').slice(0, step.length);
  return userFunction(step);
}

function userFunction(step: FunctionStep): (text: string) => Cell {
  const call = modules.get(step.module)![step.function] as (text: string) => unknown;
  return (text) => {
    try {
      const result = call(text);
      if (!(result instanceof Promise)) return asCell(result);
      result.catch(() => {});
    } catch (error) {
      throw new BadRecord('ETL_FUNCTION', `${step.function}(${quoteValue(text)}) failed: ${messageOf(error)}`);
    }
    throw new EtlError('ETL_PIPELINE', `${step.function} returned a promise.`, { hint: 'It must not be async.' });
  };
}

function asCell(result: unknown): Cell {
  if (result === null || result === undefined) return null;
  if (result instanceof Date) return result.toJSON() ?? 'Invalid Date';
  return typeof result === 'object' ? JSON.stringify(result) : String(result);
}
