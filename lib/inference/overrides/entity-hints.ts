import { type FieldOverride, parseOverridePath } from '../../config/field-override.js';

/** What the overrides say about entities, as the hints of `--shape`. */
export function entityHints(overrides: FieldOverride[]): string[] {
  return overrides.flatMap((override) => {
    if (override.key !== 'entities') return [];
    const { isEntity, id = '', table = '' } = override;
    const kind = isEntity ? `entity:${id}:${table}`.replace(/:+$/, '') : 'plain';
    return `./${parseOverridePath(override.path).names.join('/')}=${kind}`;
  });
}
