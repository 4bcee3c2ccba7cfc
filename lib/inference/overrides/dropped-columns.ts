import type { TableSpec } from '../../config/pipeline/pipeline-schema.js';
import type { InferredSchema } from '../inferred-spec.js';
import { childAt, type FieldPath } from '../table-layout.js';
import type { FieldShape } from '../shape.js';

/**
 * Changes the specs so that a field that was dropped after it got its columns is no longer stored. Its columns and
 * tables stay in the pipeline, since an upsert or an overwrite must still replace what they hold.
 */
export function emptyDroppedColumns(
  specs: Record<string, TableSpec>,
  { shape, tables }: Pick<InferredSchema, 'shape' | 'tables'>,
): void {
  if (!shape.overrides && !shape.dropped?.length) return;
  for (const table of tables) {
    const spec = specs[table.name];
    if (isDropped(shape, table.path)) spec.where = [{ value: null, present: true }];
    for (const { name } of table.columns.filter(({ path }) => isDropped(shape, path))) {
      const { path: _path, content: _content, ...type } = spec.columns[name];
      spec.columns[name] = { ...type, value: null };
    }
  }
}

function isDropped(parent: FieldShape, [step, ...rest]: FieldPath): boolean {
  if (step === undefined) return false;
  const field = childAt(parent, step);
  return parent.dropped?.includes(field.name) === true || isDropped(field, rest);
}
