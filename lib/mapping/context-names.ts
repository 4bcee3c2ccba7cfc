import type { Mapping } from './mapping.js';
import { isParentStep, parsePath, type PathStep } from './path.js';
import { valuesOf } from './values.js';

/**
 * The names used by paths that lead outside the record. The reader keeps only the ancestors' attributes and the headers
 * that have these names.
 */
export function contextNames(mapping: Mapping): string[] {
  const paths = [
    ...mapping.tables.map(({ each }) => fromRecord(undefined, each ?? '.')),
    ...valuesOf(mapping).flatMap(({ value, each }) => (value.paths ?? []).map((path) => fromRecord(each, path))),
  ];
  const steps = paths.filter(leavesRecord).flat();
  return [...new Set(steps.flatMap(({ name, deep, having }) => [name, deep ? '*' : name, having?.name ?? name]))];
}

function fromRecord(each: string | undefined, path: string): PathStep[] {
  const { from, steps } = parsePath(path);
  if (from === 'document') return [{ name: '..', exact: false, deep: false }, ...steps];
  return from === 'record' || each === undefined ? steps : [...fromRecord(undefined, each), ...steps];
}

function leavesRecord(steps: PathStep[]): boolean {
  let depth = 0;
  for (const step of steps) {
    if (step.call?.name !== 'rows') depth += isParentStep(step) ? -1 : 1;
    if (depth < 0) return true;
  }
  return false;
}
