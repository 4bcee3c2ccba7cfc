/** Finds what `etl-stream drop` removes, and refuses what is not etl-stream's to remove. It changes nothing. */
import { addRows } from '../../../core/batch.js';
import { EtlError } from '../../../core/errors.js';
import type { TableSchema } from '../../../core/schema.js';
import { suggest } from '../../../core/suggest.js';
import type { Connection } from '../../../db/connection.js';
import type { Dialect } from '../../../db/dialect.js';
import type { StoredTable } from '../../../db/stored-table.js';
import { foreignKeysOf, namesWithLookups, OUR_COMMENT } from '../schema/definitions.js';
import { readDefinitions, withDescendants, withShared } from '../schema/family.js';

export interface DropPlan {
  root: string;
  /** The tables to forget, whether or not they still exist. */
  family: string[];
  /** Those that exist, each before the tables that it refers to. */
  tables: string[];
  /** The tables that stay, because other tables use them too. */
  shared: string[];
  /** The ids of the loads to delete. */
  loads: string[];
  /** The ids of the loads that stay, because they also wrote to the root tables `otherRoots`. */
  keptLoads: string[];
  otherRoots: string[];
  definitions: TableSchema[];
}

/** The rows that each load has written, by its id and then by table. */
type RowsByLoad = Map<string, Record<string, number>>;

export async function planDrop(connection: Connection, dialect: Dialect, root: string): Promise<DropPlan> {
  const hasLedger = await dialect.describe(connection, '_etl_loads');
  const definitions = hasLedger ? await readDefinitions(connection) : [];
  const written: RowsByLoad = hasLedger ? await readRowsByLoad(connection) : new Map<string, never>();
  const known = namesWithLookups(definitions);
  const existing = new Map<string, StoredTable>();
  for (const name of new Set([root, ...known, ...[...written.values()].flatMap(Object.keys)])) {
    const stored = await dialect.describe(connection, name);
    if (stored) existing.set(name, stored);
  }
  const isOurs = (name: string): boolean => known.includes(name) && existing.get(name)?.comment === OUR_COMMENT;
  const isUsers = (name: string): boolean => existing.has(name) && !isOurs(name);
  const roots = definitions.filter(({ name, main }) => main && isOurs(name)).map(({ name }) => name);
  const membersOf = (table: string): string[] =>
    withShared([...withDescendants(table, definitions), ...loadedWith(table, definitions, written)], definitions);

  if (isUsers(root)) {
    throw new EtlError('ETL_USAGE', `the table ${root} is yours: no load created it under this name.`, {
      hint: 'To drop it, use DROP TABLE. This command then removes what is stored about it.',
    });
  }
  const own = withDescendants(root, definitions);
  const owner = roots.includes(root) ? undefined : roots.find((other) => membersOf(other).includes(root));
  if (owner !== undefined) {
    throw new EtlError('ETL_USAGE', `${root} is not a root table: it belongs to ${owner}.`, {
      hint: `To drop them all, run etl-stream drop ${owner}.`,
    });
  }
  const members = membersOf(root).filter((name) => name === root || known.includes(name));
  const others = definitions.filter(({ name }) => isOurs(name) && !members.includes(name));
  const otherMembers = new Set(others.flatMap(({ name }) => membersOf(name)));
  const othersOwn = new Set(roots.flatMap((other) => (other === root ? [] : withDescendants(other, definitions))));
  const family = members.filter((name) => own.includes(name) || !(otherMembers.has(name) || isUsers(name)));
  const tables = childrenFirst(family.filter(isOurs), existing);

  const loads: string[] = [];
  const keptLoads: string[] = [];
  const otherRoots = new Set<string>();
  for (const [id, rows] of written) {
    const listed = Object.keys(rows);
    if (!listed.some((name) => own.includes(name))) continue;
    const wrote = (name: string): boolean => rows[name] > 0;
    // The loads of a pipeline go with its own root table, even if some of its other tables are the user's.
    const staying = listed.filter(
      (name) => name !== root && (roots.includes(name) || (!isMain(root) && isUsers(name))),
    );
    if (staying.length === 0 || (wrote(root) && !staying.some(wrote))) loads.push(id);
    else keptLoads.push(id);
    for (const name of wrote(root) ? staying.filter(wrote) : []) otherRoots.add(name);
  }
  if (loads.length === 0 && !family.some((name) => known.includes(name))) {
    throw new EtlError('ETL_USAGE', `${dialect.label} has no table ${root}, and nothing is stored about one.`, {
      hint: suggest(root, roots),
    });
  }
  await checkNoDependents(connection, dialect, tables, others);
  const shared = members.filter((name) => isOurs(name) && !family.includes(name) && !othersOwn.has(name));
  return { root, family, tables, shared, loads, keptLoads, otherRoots: [...otherRoots], definitions };

  function isMain(table: string): boolean {
    return definitions.some(({ name, main }) => name === table && main);
  }
}

async function readRowsByLoad(connection: Connection): Promise<RowsByLoad> {
  const written: RowsByLoad = new Map();
  for (const range of await connection.query('SELECT load_id, table_rows FROM _etl_ranges')) {
    const rows = JSON.parse(range.table_rows!) as Record<string, number>;
    written.set(range.load_id!, addRows(written.get(range.load_id!) ?? {}, rows));
  }
  return written;
}

/** A table of a pipeline or an envelope need not be linked to the root table. Then only the ledger ties the two. */
function loadedWith(root: string, definitions: TableSchema[], written: RowsByLoad): string[] {
  if (!definitions.some(({ name, main }) => name === root && main)) return [];
  const listed = new Set([...written.values()].filter((rows) => Object.hasOwn(rows, root)).flatMap(Object.keys));
  return definitions
    .filter(({ name, main, inferred, document }) => listed.has(name) && !main && (!inferred || document))
    .map(({ name }) => name);
}

function childrenFirst(tables: string[], existing: Map<string, StoredTable>): string[] {
  const visited = new Set<string>();
  const withParents = (name: string): string[] => {
    if (visited.has(name) || !tables.includes(name)) return [];
    visited.add(name);
    return [...existing.get(name)!.foreignKeys.flatMap(({ parent }) => withParents(parent)), name];
  };
  return tables.flatMap(withParents).reverse();
}

/** `others` are the tables of other loads. Their references count even where the database has no foreign keys. */
async function checkNoDependents(
  connection: Connection,
  dialect: Dialect,
  tables: string[],
  others: TableSchema[],
): Promise<void> {
  for (const table of tables) {
    const user = others.find((other) => foreignKeysOf(other).some(({ parent }) => parent === table));
    if (user) {
      throw new EtlError('ETL_SCHEMA', `the table ${user.name} refers to ${table}.`, {
        hint: `Nothing was dropped. Run etl-stream drop ${user.name} first.`,
      });
    }
    for (const { name, foreignKey } of await dialect.dependents(connection, table)) {
      if (tables.includes(name)) continue;
      const dependent = foreignKey ? `the foreign key ${foreignKey} of ${name}` : `the view ${name}`;
      throw new EtlError('ETL_SCHEMA', `${dependent} depends on ${table}.`, {
        hint: `Nothing was dropped. Drop that ${foreignKey ? 'foreign key' : 'view'} first.`,
      });
    }
  }
}
