import type { Limits } from '../../core/limits.js';
import { type ElementOutline, outline } from '../../formats/xml/outline.js';
import type { XmlOptions } from '../../formats/xml/xml-reader.js';
import { ReadStep } from '../../formats/reader.js';
import type { InputFormat } from '../../sources/input-format.js';
import { SampleReader } from '../sample.js';
import { isLabel } from './name-value.js';

/**
 * Finds the export of a database in which tables and columns are named by attributes, as in
 * `<table name="city"><row><field name="id">`. Each row is then a record of the kind that its parent names.
 */
export function withNamedKinds(input: InputFormat, format: XmlOptions, limits: Limits): InputFormat | undefined {
  const elements = [outline(input.head, input.complete)];
  for (const element of elements) elements.push(...element.children.values());
  const table = elements.find((element) => labelOf(element) && isRow(onlyChildOf(element)));
  if (!table) return undefined;

  const kindAttribute = labelOf(table)!;
  const named = { ...format, records: [`${table.name}/${onlyChildOf(table)!.name}`], kindAttribute };
  const sample = new SampleReader(named, limits, { bytes: input.head, context: '', last: input.complete });
  for (const step of sample.steps()) {
    if (step !== ReadStep.Record) continue;
    const description = `XML with the records in ${named.records[0]}, in tables named by their parent's ${kindAttribute} (--shape plain makes them one)`;
    return { ...input, format: { ...named, firstKind: sample.tree.nameOf(sample.reader.root) }, description };
  }
  return undefined;
}

function isRow(element: ElementOutline | undefined): boolean {
  const field = element?.attributes.size === 0 ? onlyChildOf(element) : undefined;
  return field !== undefined && field.repeats && field.children.size === 0 && labelOf(field) !== undefined;
}

function onlyChildOf({ children }: ElementOutline): ElementOutline | undefined {
  return children.size === 1 ? [...children.values()][0] : undefined;
}

function labelOf({ attributes }: ElementOutline): string | undefined {
  return [...attributes].find(isLabel);
}
