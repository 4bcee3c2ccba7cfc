/**
 * A load's scope is the value of `_etl_loads.pipeline`. It is the pipeline's name, with a suffix while the load's rows
 * are in the shadow tables of an unfinished overwrite.
 */

/** Part of the stored format of the ledger (docs/guarantees.md), and not a message: it must never be reworded. */
const STAGING_SUFFIX = ' (overwrite)';

export function stagingScopeOf(pipeline: string): string {
  return pipeline + STAGING_SUFFIX;
}

export function isStagingScope(scope: string): boolean {
  return scope.endsWith(STAGING_SUFFIX);
}

export function pipelineOfScope(scope: string): string {
  return scope.replace(STAGING_SUFFIX, '');
}
