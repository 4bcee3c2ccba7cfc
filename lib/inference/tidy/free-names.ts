/** A tidy table's name does not start with its root's, so another family, or the user, may have it already. */
import { EtlError } from '../../core/errors.js';
import type { ExistingTable } from '../../sinks/sink.js';
import { ENTITY_KEY } from '../entities/entity.js';
import type { InferredSchema } from '../inferred-spec.js';
import { Layout, type LayoutRules } from '../layout.js';
import { describeTable, parseStored, type TargetSchemas } from '../stored-schemas.js';
import { TidyLayout } from './tidy-layout.js';

/** The entry that lists the root table of each name. It settles a race between loads that have not created it yet. */
const OWNERS_ENTRY = 'tidy tables';

/** A stored format: do not rename the properties. */
interface StoredOwners {
  version: 1;
  owners: [table: string, root: string][];
}

/** Gives the new fields of the schema their tables and columns, and returns the names that are new. */
export async function extendLayout(
  schema: InferredSchema,
  rules: LayoutRules,
  stores: TargetSchemas[],
): Promise<string[]> {
  const names = (): string[] =>
    schema.tables.flatMap(({ name, columns }) => [name, ...columns.map((column) => column.name)]);
  const known = new Set(names());
  if (schema.tidy) await extendTidyLayout(schema, rules, stores);
  else new Layout(schema.shape, schema.tables, rules).extend();
  return names().filter((name) => !known.has(name));
}

/** Tries the layout on a copy until all the names of its new tables are free. */
async function extendTidyLayout(
  { shape, tables }: InferredSchema,
  rules: LayoutRules,
  stores: TargetSchemas[],
): Promise<void> {
  const otherTables = [...rules.otherTables];
  while (stores.length > 0) {
    const trial = structuredClone({ shape, tables });
    new TidyLayout(trial.shape, trial.tables, { ...rules, otherTables }).extend();
    const wanted = trial.tables.slice(tables.length).map(({ name }) => name);
    const refused = await reserveNames(wanted, tables[0].name, stores);
    if (refused.length === 0) break;
    otherTables.push(...refused);
  }
  new TidyLayout(shape, tables, { ...rules, otherTables }).extend();
}

/** Whether the table holds the children or the entities of another table, so that it cannot be a root table. */
export function isChildTable(table: ExistingTable | undefined): boolean {
  if (!table?.inferred) return false;
  return table.key[0] === ENTITY_KEY || table.columns.some(({ name }) => name === '_parent_id');
}

/** The name of a plain child table shows whose it is, so a user who names one means it. */
export function checkNotChildTable(name: string, table: ExistingTable | undefined): void {
  if (name.includes('__') || !isChildTable(table)) return;
  throw new EtlError('ETL_USAGE', `the table ${name} holds the children of another table.`, {
    hint: 'Use --table to load into another table.',
  });
}

/** Returns the names that are not free. If there are none, they all belong to `root` from now on. */
export async function reserveNames(names: string[], root: string, stores: TargetSchemas[]): Promise<string[]> {
  const refused = new Set<string>();
  for (const name of names) if (await describeTable(stores, name)) refused.add(name);
  for (const { store, retry } of names.length > 0 ? stores : []) {
    const change = (stored: string | undefined): string => {
      const owners = new Map(stored ? parseStored<StoredOwners>(stored, 1, 'the list of tidy tables').owners : []);
      for (const name of names) if ((owners.get(name) ?? root) !== root) refused.add(name);
      if (refused.size === 0) for (const name of names) owners.set(name, root);
      return JSON.stringify({ version: 1, owners: [...owners] } satisfies StoredOwners);
    };
    await retry(() => store.update(OWNERS_ENTRY, change));
  }
  return [...refused];
}
