/** Reads and writes what inference keeps in the targets. */
import { EtlError } from '../core/errors.js';
import type { ExistingTable, SchemaStore } from '../sinks/sink.js';
import type { InferredSchema } from './inferred-spec.js';
import { reconcile } from './reconcile.js';

export const SCHEMA_VERSION = 2;

/** One target's store of inferred schemas, with the retry loop of that target's writer. */
export interface TargetSchemas {
  store: SchemaStore;
  retry<T>(work: () => Promise<T>): Promise<T>;
}

export function parseStored<Stored extends { version: number }>(text: string, latest: number, what: string): Stored {
  const stored = JSON.parse(text) as Stored;
  if (stored.version <= latest) return stored;
  throw new EtlError('ETL_VERSION', `${what} was stored by a newer etl-stream.`, { hint: 'Upgrade etl-stream.' });
}

/** Looks a table up in the targets. If any target has a user's table of that name, that table decides. */
export async function describeTable(stores: TargetSchemas[], name: string): Promise<ExistingTable | undefined> {
  const found = [];
  for (const { store, retry } of stores) found.push(await retry(() => store.describe(name)));
  return found.find((table) => table && !table.inferred) ?? found.find(Boolean);
}

/** The tightest limits that any target sets on a row. */
export function rowLimitOf(stores: TargetSchemas[]): SchemaStore['rowLimit'] {
  return stores.flatMap(({ store }) => store.rowLimit ?? []).sort((a, b) => a.columns - b.columns)[0];
}

/** One inferred schema, as each of the targets has it. */
export class StoredSchema<Schema extends InferredSchema> {
  /** The JSON that each target holds. */
  private texts: (string | undefined)[] = [];

  constructor(
    private readonly name: string,
    private readonly stores: TargetSchemas[],
  ) {}

  /** The latest revision that any target has. `tableOf` names a table without which a target counts as having none. */
  async load(tableOf: (schema: Schema) => string): Promise<{ latest?: Schema; dropped: Schema[] }> {
    const current: Schema[] = [];
    const dropped: Schema[] = [];
    this.texts = [];
    for (const { store, retry } of this.stores) {
      const text = await retry(() => store.read(this.name));
      const schema = text ? parseStored<Schema>(text, SCHEMA_VERSION, `the schema of ${this.name}`) : undefined;
      const isCurrent = schema !== undefined && (await retry(() => store.describe(tableOf(schema)))) !== undefined;
      // The schema is about to be replaced, and is still needed if the user brings the table back.
      if (schema && !isCurrent) await retry(() => store.checkDropped(tableOf(schema)));
      this.texts.push(isCurrent ? text : undefined);
      if (schema) (isCurrent ? current : dropped).push(schema);
    }
    const [latest] = current.toSorted((a, b) => b.revision - a.revision);
    const latestColumns = new Set(latest && columnsOf(latest));
    if (current.flatMap(columnsOf).every((column) => latestColumns.has(column))) return { latest, dropped };
    throw new EtlError('ETL_SCHEMA', `the targets have different columns for ${tableOf(latest)}.`, {
      hint: 'Load them one at a time.',
    });
  }

  /** Takes out of the schema what no target has. `describe` has the tables of a single target at hand. */
  async reconcile(schema: Schema, describe: (table: string) => Promise<ExistingTable | undefined>): Promise<void> {
    const holders = this.stores.filter((_, index) => this.texts[index] !== undefined);
    const found = new Map<string, (ExistingTable | undefined)[]>();
    for (const { name } of schema.tables) {
      const tables = this.stores.length === 1 ? [describe(name)] : holders.map((each) => describeTable([each], name));
      found.set(name, await Promise.all(tables));
    }
    reconcile(schema, (name) => found.get(name)!);
  }

  /** Takes it that every target has this schema. */
  assume(schema: Schema): void {
    this.texts = this.stores.map(() => JSON.stringify(schema));
  }

  /** Writes the schema to the targets, with a higher revision, unless they have it already. */
  async save(schema: Schema): Promise<void> {
    const current = JSON.stringify(schema);
    if (this.stores.every((_, index) => this.texts[index] === current)) return;
    schema.revision++;
    const text = JSON.stringify(schema);
    for (const { store, retry } of this.stores) await retry(() => store.write(this.name, text));
    this.assume(schema);
  }
}

function columnsOf({ tables }: InferredSchema): string[] {
  return tables.flatMap(({ name, columns }) => columns.map((column) => JSON.stringify([name, column])));
}
