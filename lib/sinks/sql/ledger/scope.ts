/**
 * A load's scope is the value of `_etl_loads.pipeline`. It is the pipeline's name, with a suffix while the load's rows
 * are in the shadow tables of an unfinished overwrite.
 */

/** Part of the stored format of the ledger (docs/guarantees.md), and not a message: it must never be reworded. */
const OVERWRITE_SUFFIX = ' (overwrite)';

export function overwriteScopeOf(pipeline: string): string {
  return pipeline + OVERWRITE_SUFFIX;
}

export function isOverwriteScope(scope: string): boolean {
  return scope.endsWith(OVERWRITE_SUFFIX);
}

export function pipelineOfScope(scope: string): string {
  return scope.replace(OVERWRITE_SUFFIX, '');
}
