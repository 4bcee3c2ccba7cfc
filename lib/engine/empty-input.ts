/** Tells an export that has no records from a failed download, so that only the first may empty a table. */
import { skipSpace } from '../core/ascii.js';
import type { TableSchema } from '../core/schema.js';
import { type ElementOutline, outline } from '../formats/xml/outline.js';
import { folded } from '../inference/naming.js';
import type { InputFormat } from '../sources/input-format.js';
import { type Plan, schemaOf } from './plan/plan.js';

type Head = Pick<InputFormat, 'head' | 'complete'>;

/**
 * Why an input, if it has no records, is no export for the tables of the plan and those in `unplanned`. Undefined if it
 * may be one. `earlierRoot` is the root element of the previous load.
 */
export function doubtAbout(
  { head, complete }: Head,
  plan: Plan,
  unplanned: TableSchema[],
  earlierRoot: string | undefined,
): string | undefined {
  const { format } = plan;
  if (complete && skipSpace(head, 0) === head.length) return 'is empty';
  if (format.name === 'csv')
    return hasKnownColumn(format.columns, plan, unplanned) ? undefined : 'has none of their columns';
  if (format.name !== 'xml') return undefined;
  const [root] = outline(head, complete).children.values();
  if (!root) return 'has no element';
  const isExport =
    earlierRoot === undefined ? !/^html$/i.test(root.name) && !isMessage(root) : root.name === earlierRoot;
  return isExport ? undefined : `is another kind of document, <${root.name}>`;
}

function hasKnownColumn(header: string[], plan: Plan, unplanned: TableSchema[]): boolean {
  const paths = plan.mapping.tables.flatMap(({ columns }) => columns.flatMap(({ value }) => value?.paths ?? []));
  const names = [...schemaOf(plan), ...unplanned].flatMap(({ columns }) => columns.map(({ name }) => name));
  const known = new Set([...paths, ...names].map(folded));
  return header.some((name) => known.has(folded(name)));
}

/** An export has an element that would hold the records, whereas `<Error><Code>404</Code></Error>` has only text. */
function isMessage({ hasText, children }: ElementOutline): boolean {
  return hasText || (children.size > 0 && [...children.values()].every(isMessage));
}
