/** Finds the table that a name means, if no table has exactly that name. */
import { EtlError } from '../../core/errors.js';
import { exactName, listNames, lowerCase, type MatchRule, pairUp } from '../name-matching.js';
import { snakeCase } from '../naming.js';
import { describeTable, type TargetSchemas } from '../stored-schemas.js';

/** Numbers stay apart, as `log_1_11` is not `log_11_1`. */
function looseName(name: string): string {
  return snakeCase(name).replace(/(?<!\d)_|_(?!\d)/g, '');
}

const TABLE_RULES: MatchRule<string, string>[] = [
  [exactName, exactName],
  [lowerCase, lowerCase],
  [looseName, looseName],
];

/**
 * A table of the user's is found ignoring case and punctuation. An inferred table is found only by a name that the user
 * `gave`, and ignoring only case, since files of like names have always had tables of their own.
 */
export async function findTable(wanted: string, stores: TargetSchemas[], gave: boolean): Promise<string> {
  if (await describeTable(stores, wanted)) return wanted;
  const names = new Set<string>();
  for (const { store, retry } of stores) for (const name of await retry(() => store.tableNames())) names.add(name);
  const alike = [];
  for (const name of [...names].filter((each) => !each.startsWith('_') && looseName(each) === looseName(wanted))) {
    const isSame = gave && lowerCase(name) === lowerCase(wanted);
    if (isSame || (await describeTable(stores, name))?.inferred === false) alike.push(name);
  }
  const tie = (_: string[], rivals: string[]): EtlError =>
    new EtlError('ETL_USAGE', `the name "${wanted}" fits both the tables ${listNames(rivals.sort())}.`, {
      hint: 'Give --table with the exact name.',
    });
  return pairUp([wanted], alike, TABLE_RULES, tie).get(wanted) ?? wanted;
}
