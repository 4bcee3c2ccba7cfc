/** Folds rows into a merging table: it reads the groups that they belong to, and writes back those that changed. */
import type { ByteWriter } from '../../../core/byte-writer.js';
import { type Cell, encodeRows } from '../../../core/copy-text.js';
import { sha256 } from '../../../core/digest.js';
import { isAdditive, type TableSchema } from '../../../core/schema.js';
import type { BulkRows, Connection } from '../../../db/connection.js';
import type { ColumnAssignment, Dialect } from '../../../db/dialect.js';
import { MergeGroup } from '../../merge-rules.js';
import type { BoundTable } from '../schema/bound-table.js';
import { readAsText } from './list-columns.js';
import { fillStage, insertRows, matching, ORDINAL } from './staging.js';

/** The rows that a span of records has for one table, in order. `schema` has the types as the pipeline gives them. */
export interface MergeRows {
  table: BoundTable;
  schema: TableSchema;
  rows: { record: number; cells: Cell[] }[];
}

/** What one row added to the counts and sums of its group. A table of identities stores a list of them as JSON. */
interface Share {
  key: Cell[];
  amounts: Record<string, Cell>;
}

/** A row to fold in, or a share to take back. */
type Step = { key: Cell[]; cells: Cell[] } | Share;

/** Groups are read and written this many at a time, since a stored one may be far larger than the rows for it. */
const PAGE = 400;

/** The caller owns the transaction, and has taken its turn. */
export class MergeWriter {
  constructor(
    private readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly out: ByteWriter,
  ) {}

  async write(target: MergeRows, identities: MergeRows | undefined): Promise<void> {
    const steps = identities ? await this.newsAmong(target, identities) : stepsOf(target);
    await this.eachGroup(target, steps, (group, step) =>
      'cells' in step ? group.add(step.cells) : group.subtract(step.amounts),
    );
  }

  /** Leaves out the records that were delivered before as they are. An amended one takes its old shares back. */
  private async newsAmong(target: MergeRows, identities: MergeRows): Promise<Step[]> {
    const additive = target.schema.columns.flatMap((column, cell) => (isAdditive(column) ? [{ ...column, cell }] : []));
    const ofRecord = groupBy(target.rows, ({ record }) => record);
    const news = new Map<number, Step[]>();
    const deliveries = identities.rows.map(({ record, cells }) => ({ record, key: cells.slice(0, 1) }));

    await this.eachGroup(identities, deliveries, (group, { record, key }) => {
      const [, oldDigest, oldShares] = group.fields as Cell[];
      const steps = stepsOf({ ...target, rows: ofRecord.get(record) ?? [] });
      const digest = sha256(JSON.stringify(steps.map(({ cells }) => cells))).slice(0, 32);
      if (digest === oldDigest) return;
      const shares = (additive.length > 0 ? steps : []).map((step): Share => ({
        key: step.key,
        amounts: Object.fromEntries(additive.map(({ name, cell }) => [name, step.cells[cell]])),
      }));
      group.add([...key, digest, JSON.stringify(shares)]);
      news.set(record, [...(JSON.parse(oldShares ?? '[]') as Share[]), ...steps]);
    });
    return deliveries.flatMap(({ record }) => news.get(record) ?? []);
  }

  /** Applies the steps of each key in their order, to the group as it is stored, and stores the result. */
  private async eachGroup<T extends { key: Cell[] }>(
    { table, schema }: MergeRows,
    steps: T[],
    apply: (group: MergeGroup, step: T) => void,
  ): Promise<void> {
    const all = [...groupBy(steps, ({ key }) => (key.length === 1 ? key[0] : JSON.stringify(key))).values()];
    for (let first = 0; first < all.length; first += PAGE) {
      const page = all.slice(first, first + PAGE);
      const stored = await this.read(
        table,
        page.map(([{ key }]) => key),
      );
      const groups = page.map((own, index) => {
        const group = new MergeGroup(schema, stored.get(index));
        for (const step of own) apply(group, step);
        return group;
      });
      await this.store(
        table,
        groups.filter(({ changed }) => changed.size > 0),
      );
    }
  }

  /** The stored rows, by the place of their key in `keys`. */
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
    const list = sql.columns.map((name, cell) => `${readAsText(this.dialect, `t.${name}`, cells[cell])} AS c${cell}`);
    const found = await this.connection.query(
      `SELECT ${list.join(', ')}, s.${ORDINAL} FROM ${stage} s JOIN ${sql.table} t ON ${matching(sql.key)}`,
    );
    return new Map(found.map((row) => [Number(row[ORDINAL]), Object.values(row)]));
  }

  /** A list that is as it was goes as NULL, and the table keeps its own. Lists are most of a row, and seldom all change. */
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
    const [added, updated] = [groups.filter(({ stored }) => !stored), groups.filter(({ stored }) => stored)];
    await insertRows(connection, dialect, loadOf(added, []), table);
    if (updated.length === 0) return;
    const stage = await fillStage(connection, dialect, loadOf(updated, [0]));
    const assignments = sql.columns.map((name, cell): ColumnAssignment => [
      name,
      lists[cell] ? `COALESCE(s.${name}, t.${name})` : `s.${name}`,
    ]);
    await connection.query(
      dialect.updateFrom(
        sql.table,
        stage,
        matching(sql.key),
        assignments.filter(([name]) => sql.updatable.includes(name)),
      ),
    );
  }
}

/** Identities count for nothing once the user has emptied or dropped the table that they were merged into. */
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
    if (groups.get(key)?.push(item) === undefined) groups.set(key, [item]);
  }
  return groups;
}
