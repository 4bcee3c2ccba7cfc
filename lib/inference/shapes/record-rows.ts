/** Finds names for the items of records that are arrays: in a list beside the records, or in a header row. */
import type { Settings } from '../../config/settings.js';
import { Ascii, skipSpace } from '../../core/ascii.js';
import { Field, Flag, Node } from '../../core/record-tree.js';
import { headerNames } from '../../formats/csv/header-names.js';
import { arraysIn } from '../../formats/json/containers.js';
import { contentStart, scanFirst } from '../../formats/json/detect-json.js';
import type { JsonOptions } from '../../formats/json/options.js';
import { ReadStep } from '../../formats/reader.js';
import type { InputFormat } from '../../sources/input-format.js';
import { SampleReader } from '../sample.js';
import { findColumnList, RowEvidence } from './row-evidence.js';
import { GEOMETRY } from './rows.js';

const MAX_ROWS = 1000;

/** Undefined if the records are no arrays, or nothing names their items. */
export function withColumnNames(input: InputFormat, format: JsonOptions, settings: Settings): InputFormat | undefined {
  if (format.columnNames || !mayHaveRows(input.head, format)) return undefined;
  const sample = new SampleReader(format, settings.limits, { bytes: input.head, context: '', last: input.complete });
  const { reader, tree } = sample;
  const evidence = new RowEvidence(tree);
  let firstRow: string[] | undefined;
  for (const step of sample.steps()) {
    if (step !== ReadStep.Record) continue;
    if (!tree.has(reader.root, Flag.List)) return undefined;
    if (evidence.rows === 0 && tree.children(reader.root).every((cell) => tree.has(cell, Flag.String))) {
      firstRow = tree.children(reader.root).map((cell) => tree.lead(cell));
    }
    evidence.add(reader.root, evidence.rows === 0);
    if (evidence.rows === MAX_ROWS) break;
  }

  const named = (labels: string[] | undefined, source: string): InputFormat | undefined =>
    labels?.length
      ? {
          ...input,
          format: { ...format, columnNames: headerNames(labels) },
          description: `${input.description}, ${source}`,
        }
      : undefined;
  if (settings.header) return named(firstRow, 'whose first row names the columns');
  const header = settings.header === false || !evidence.fitsFirstRow ? undefined : evidence.headerRow();
  return (
    named(listedNames(input.head, format, evidence), 'named by the list beside them (--column-names overrules it)') ??
    named(header, 'whose first row names the columns (--no-header makes it data)')
  );
}

/** Most inputs are ruled out by their first bytes. */
function mayHaveRows(head: Buffer, { layout, records }: JsonOptions): boolean {
  if (layout === 'map' || records.some((path) => GEOMETRY.test(path))) return false;
  const start = contentStart(head);
  const first = layout === 'array' ? skipSpace(head, start + 1) : start;
  return records.length > 0 || head[first] === Ascii.OpenBracket;
}

/** Searches the objects around the records, from the innermost outwards. */
function listedNames(head: Buffer, { records }: JsonOptions, { rows, width }: RowEvidence): string[] | undefined {
  if (records.length !== 1 || rows === 0) return undefined;
  const { tree } = scanFirst(head);
  const array = arraysIn(tree, Field.Size, '', true).find(({ path }) => path === records[0])?.node;
  if (array === undefined) return undefined;
  for (let node = tree.nodes[array + Field.Parent]; node !== Node.Document; node = tree.nodes[node + Field.Parent]) {
    const list = findColumnList(tree, node, array, width);
    if (list) return list.names;
  }
  return undefined;
}
