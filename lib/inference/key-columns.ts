/** Finds the columns on which an inferred load upserts. */
import type { Settings } from '../config/settings.js';
import { EtlError } from '../core/errors.js';
import { suggest } from '../core/suggest.js';
import type { ExistingTable } from '../sinks/sink.js';
import { exactName, type FieldNames, listNames, lowerCase, type MatchRule, pairUp } from './name-matching.js';
import { folded } from './naming.js';

const KEY_RULES: MatchRule<string, FieldNames>[] = [
  // Of an attribute and an element of one name, the first has the column of that name.
  [exactName, ({ bare, column }) => (bare === column ? column : '')],
  [exactName, ({ own }) => own],
  [exactName, ({ bare }) => bare],
  [exactName, ({ column }) => column],
  [lowerCase, ({ bare }) => lowerCase(bare)],
  [folded, ({ bare }) => folded(bare)],
  [folded, ({ column }) => folded(column)],
  [folded, ({ laidOut }) => folded(laidOut)],
];

/** Without `--key`, an inferred table keeps its key, and `--write upsert` takes the primary key of a user's table. */
export function chooseKey(
  { key: given, write }: Settings,
  fields: FieldNames[],
  table: string,
  existing: ExistingTable | undefined,
  notify: (message: string) => void,
): string[] | undefined {
  const stored = existing?.key ?? [];
  const isMapped = stored.length > 0 && stored.every((name) => fields.some(({ column }) => column === name));
  const isImplied = existing?.inferred || (existing?.hasPrimaryKey && write === 'upsert');
  if (given === undefined) return isMapped && isImplied ? stored : undefined;
  if (given.length === 0) return undefined;

  const key = given.map((wanted) => keyColumn(wanted, fields, table));
  if (!existing?.inferred || !isMapped || key.toSorted().join() === stored.toSorted().join()) return key;
  const own = listNames(stored.map((name) => fields.find(({ column }) => column === name)!.own));
  notify(`The key of ${table} is still ${own}, as when it was made. For another key, drop it or give a new --table.`);
  // The names of the key's own columns mean those columns, even if other fields have these names.
  return given.join() === stored.join() ? stored : key;
}

/** `wanted` may be the name of a field or of its column. */
function keyColumn(wanted: string, fields: FieldNames[], table: string): string {
  const tie = (_: string[], rivals: FieldNames[]): EtlError =>
    new EtlError('ETL_USAGE', `--key names "${wanted}", which fits both ${listNames(rivals.map(({ own }) => own))}.`, {
      hint: 'Write the name exactly as the input has it.',
    });
  const found = pairUp([wanted], fields, KEY_RULES, tie).get(wanted);
  if (found) return found.column;
  const names = fields.map(({ own }) => own);
  throw new EtlError('ETL_USAGE', `--key names "${wanted}", which is not a column of ${table}.`, {
    hint: suggest(wanted, names),
  });
}
