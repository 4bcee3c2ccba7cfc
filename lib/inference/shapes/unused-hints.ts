import { nearest } from '../../core/suggest.js';
import type { FormatOptions } from '../../formats/index.js';
import { everyPath } from '../overrides/field-paths.js';
import type { FieldShape } from '../shape.js';
import { hintFits, hintPath, parseShapeHint } from './hints.js';

/** A warning for each `--shape` that names no field of the shapes. */
export function unusedHints(written: string[], shapes: FieldShape[], format: FormatOptions): string[] {
  if (written.length === 0) return [];
  const paths = shapes.flatMap((shape) => [...everyPath([shape])]);
  // A hint may have made the entries of its field the records, and the field is then in no shape.
  const aroundRecords = format.records.flatMap((selector) => selector.split('/'));
  return written.flatMap((text) => {
    const hint = parseShapeHint(text);
    if (aroundRecords.includes(hint.names.at(-1)!) || paths.some((path) => hintFits(hint, path))) return [];
    const meant = nearest(hint.names.join('/'), paths.map(hintPath));
    const advice = meant === undefined ? '"etl-stream inspect" shows the paths.' : `Did you mean "${meant}"?`;
    return `--shape ${text} matches no field in the sample. ${advice}`;
  });
}
