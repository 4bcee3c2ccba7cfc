/** Folds rows into a merging table: it reads the groups that they belong to, and writes back changed ones. */
import type { ByteWriter } from '../../../core/byte-writer.js';
import { type Cell, encodeRows } from '../../../core/copy-text.js';
import { sha256 } from '../../../core/digest.js';
import { isAdditive, type TableSchema } from '../../../core/schema.js';
import type { BulkRows, Connection } from '../../../db/connection.js';
import type { ColumnAssignment, Dialect } from '../../../db/dialect.js';
import { MergeGroup } from '../../merge-rules.js';
import type { BoundTable } from '../schema/bound-table.js';
import { fillStage, insertRows, matching, ORDINAL, writeStaged } from './stage-tables.js';

/** The rows that a range of records has for one table, in order. `schema` has the pipeline's column types. */
export interface MergeRows {
  table: BoundTable;
  schema: TableSchema;
  rows: { record: number; cells: Cell[] }[];
}

/** What one row added to the counts and sums of its group. A table of identities stores these as a JSON list. */
interface Contribution {
  key: Cell[];
  amounts: Record<string, Cell>;
}

/** A row to fold into its group, or an earlier contribution to subtract from its group. */
type Step = { key: Cell[]; cells: Cell[] } | Contribution;

/** Groups are read and written this many at a time, since a stored group may be far larger than its new rows. */
const GROUPS_PER_PAGE = 400;
/** How many hex digits of a record's SHA-256 a table of identities stores. */
const DIGEST_LENGTH = 32;

/** The caller owns the transaction, and holds the write lock (`acquireWriteLock`). */
export class MergeWriter {
  constructor(
    private readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly out: ByteWriter,
  ) {}

  async write(target: MergeRows, identities: MergeRows | undefined): Promise<void> {
    const steps = identities ? await this.stepsOfChangedRecords(target, identities) : stepsOf(target);
    await this.eachGroup(target, steps, (group, step) =>
      'cells' in step ? group.add(step.cells) : group.subtract(step.amounts),
    );
  }

  /**
   * Skips the records that were merged before with the same content. For a record that has changed, the old
   * contributions are subtracted before the new rows are added. Also updates the table of identities.
   */
  private async stepsOfChangedRecords(target: MergeRows, identities: MergeRows): Promise<Step[]> {
    const additive = target.schema.columns.flatMap((column, cell) => (isAdditive(column) ? [{ ...column, cell }] : []));
    const rowsByRecord = groupBy(target.rows, ({ record }) => record);
    const stepsByRecord = new Map<number, Step[]>();
    const identified = identities.rows.map(({ record, cells }) => ({ record, key: cells.slice(0, 1) }));

    await this.eachGroup(identities, identified, (group, { record, key }) => {
      const [, oldDigest, oldContributions] = group.fields as Cell[];
      const steps = stepsOf({ ...target, rows: rowsByRecord.get(record) ?? [] });
      const digest = sha256(JSON.stringify(steps.map(({ cells }) => cells))).slice(0, DIGEST_LENGTH);
      if (digest === oldDigest) return;
      const contributions = (additive.length > 0 ? steps : []).map((step): Contribution => ({
        key: step.key,
        amounts: Object.fromEntries(additive.map(({ name, cell }) => [name, step.cells[cell]])),
      }));
      group.add([...key, digest, JSON.stringify(contributions)]);
      stepsByRecord.set(record, [...(JSON.parse(oldContributions ?? '[]') as Contribution[]), ...steps]);
    });
    return identified.flatMap(({ record }) => stepsByRecord.get(record) ?? []);
  }

  /** Applies the steps of each key in their order, to the group as it is stored, and stores the result. */
  private async eachGroup<T extends { key: Cell[] }>(
    { table, schema }: MergeRows,
    steps: T[],
    apply: (group: MergeGroup, step: T) => void,
  ): Promise<void> {
    const all = [...groupBy(steps, ({ key }) => (key.length === 1 ? key[0] : JSON.stringify(key))).values()];
    for (let first = 0; first < all.length; first += GROUPS_PER_PAGE) {
      const page = all.slice(first, first + GROUPS_PER_PAGE);
      const stored = await this.read(
        table,
        page.map(([{ key }]) => key),
      );
      const groups = page.map((stepsOfKey, index) => {
        const group = new MergeGroup(schema, stored.get(index));
        for (const step of stepsOfKey) apply(group, step);
        return group;
      });
      await this.store(
        table,
        groups.filter(({ changed }) => changed.size > 0),
      );
    }
  }

  /** The stored rows, by the index of their key in `keys`. */
  private async read({ sql, cells }: BoundTable, keys: Cell[][]): Promise<Map<number, Cell[]>> {
    const rows = encodeRows(keys.map((key, index) => [...key, index]));
    const load = {
      table: sql.table,
      columns: sql.key,
      rows,
      count: keys.length,
      stored: cells.slice(0, sql.key.length),
    };
    const stage = await fillStage(this.connection, this.dialect, load);
    const list = sql.columns.map((name, cell) => `${this.dialect.readAsText(`t.${name}`, cells[cell])} AS c${cell}`);
    const found = await this.connection.query(
      `SELECT ${list.join(', ')}, s.${ORDINAL} FROM ${stage} s JOIN ${sql.table} t ON ${matching(sql.key)}`,
    );
    return new Map(found.map((row) => [Number(row[ORDINAL]), Object.values(row)]));
  }

  /** An unchanged list is sent as NULL, which keeps the stored list. Lists are most of a row, and seldom all change. */
  private async store({ sql, lists, cells, stored: table }: BoundTable, groups: MergeGroup[]): Promise<void> {
    const { connection, dialect } = this;
    const rowOf = ({ fields, stored, changed }: MergeGroup): Cell[] =>
      fields.map((field, cell) => {
        if (!Array.isArray(field)) return field;
        return stored && !changed.has(cell) ? null : lists[cell]!.write(field);
      });
    const loadOf = (some: MergeGroup[], ordinal: number[]): BulkRows => ({
      table: sql.table,
      columns: sql.columns,
      rows: encodeRows(
        some.map((group) => [...rowOf(group), ...ordinal]),
        this.out,
      ),
      count: some.length,
      stored: cells,
    });
    const added = groups.filter(({ stored }) => !stored);
    const updated = groups.filter(({ stored }) => stored);
    await insertRows(connection, dialect, loadOf(added, []), table);
    if (updated.length === 0) return;
    const stage = await fillStage(connection, dialect, loadOf(updated, [0]));
    const assignments = sql.columns.map((name, cell): ColumnAssignment => [
      name,
      lists[cell] ? `COALESCE(s.${name}, t.${name})` : `s.${name}`,
    ]);
    await writeStaged(
      connection,
      table,
      dialect.updateFrom(
        sql.table,
        stage,
        matching(sql.key),
        assignments.filter(([name]) => sql.updatable.includes(name)),
      ),
    );
  }
}

/** Empties a table of identities if the user has emptied or dropped the table that its records were merged into. */
export async function deleteOrphanedIdentities(connection: Connection, tables: BoundTable[]): Promise<void> {
  for (const { schema, sql } of tables) {
    const merging = tables.find((other) => other.schema.name === schema.identitiesOf);
    if (merging)
      await connection.query(`DELETE FROM ${sql.table} WHERE NOT EXISTS (SELECT 1 FROM ${merging.sql.table})`);
  }
}

function stepsOf({ schema, rows }: MergeRows): { key: Cell[]; cells: Cell[] }[] {
  return rows.map(({ cells }) => ({ key: cells.slice(0, schema.key.length), cells }));
}

function groupBy<T, K>(items: T[], keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}
