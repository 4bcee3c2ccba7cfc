/** What a short pipeline says about single fields. Plain data, which travels with the settings of a load. */
import type { ValueType } from '../core/schema.js';
import type { ColumnSpec } from './pipeline/pipeline-schema.js';

/** How the text of a typed field is read. */
export type ValueReading = Pick<ColumnSpec, 'format' | 'zone' | 'decimalMark'>;

/**
 * `key` is the key of the file, and `path` names the field as `inspect` does. A stored format, as part of a load's
 * options and of FieldShape: do not rename the properties.
 */
export type FieldOverride = { path: string } & (
  | { key: 'rename'; name: string }
  | { key: 'types'; type: ValueType; reading: ValueReading }
  | { key: 'drop' | 'json' | 'lists' }
  | { key: 'entities'; isEntity: boolean; id?: string; table?: string }
);

/** Where a path starts. */
export type PathScope =
  /** Outside the records. In XML, the first name is that of the root element. */
  | { in: 'document' }
  /** Without a tag, the path applies to every kind of record. */
  | { in: 'record'; tag?: string };

export interface OverridePath {
  scope: PathScope;
  /** `*` stands for any one name. */
  names: string[];
  /** The path ends in `text()` or `key()`, and so names one column of the field. */
  column?: 'value' | 'key';
}

const COLUMN_STEPS = new Map<string | undefined, OverridePath['column']>([
  ['text()', 'value'],
  ['key()', 'key'],
]);

/** Reads `items/item/@sku`, `<way>/@id` or `/Invoice/Header/No`. A slash in a field's name needs no quotes. */
export function parseOverridePath(path: string): OverridePath {
  const steps = path.split('/');
  const tag = /^<([^<>\s]+)>$/.exec(steps[0])?.[1];
  const scope: PathScope = steps[0] === '' ? { in: 'document' } : { in: 'record', tag };
  const column = COLUMN_STEPS.get(steps.at(-1));
  const names = steps.slice(tag !== undefined || steps[0] === '.' ? 1 : 0, column && -1);
  return { scope, names: names.filter((name) => name !== ''), column };
}
