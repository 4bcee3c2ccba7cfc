import { isDeepStrictEqual } from 'node:util';
import { EtlError } from '../../../core/errors.js';
import { type ColumnSchema, columnNames, type TableSchema } from '../../../core/schema.js';
import type { Connection } from '../../../db/connection.js';
import { inTransaction } from '../../../db/connection-pool.js';
import type { Dialect } from '../../../db/dialect.js';
import type { StoredTable } from '../../../db/stored-table.js';
import { shadowOf } from '../write/overwrite.js';
import { findStoredColumn } from './bound-table.js';
import { alterations, mergeSchemas } from './migration.js';
import { explainRefusal, isRefusal, type RefusedChange } from './refused-changes.js';

/** Adds and widens the columns of one table, and of the shadow table that an overwrite may be filling. */
export class TableMigrator {
  /** The table as it is: the columns that the user has dropped are left out. */
  private current: TableSchema;
  private readonly dropped: ColumnSchema[];

  /**
   * `definition` is the table's row in `_etl_tables`. Without one the table is the user's, and its existing columns
   * stay as they are. `connection` holds the schema lock.
   */
  constructor(
    private readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly wanted: TableSchema,
    private readonly stored: StoredTable,
    private readonly definition: TableSchema | undefined,
  ) {
    const known = definition ?? wanted;
    this.current = { ...known, columns: known.columns.filter(({ name }) => findStoredColumn(stored, name)) };
    this.dropped = definition?.columns.filter(({ name }) => !findStoredColumn(stored, name)) ?? [];
  }

  get isNeeded(): boolean {
    return this.dropped.length > 0 || !isSameJson(mergeSchemas(this.current, this.wanted), this.current);
  }

  /** Makes all the changes that the database allows, and returns the others. */
  async run(notify: (message: string) => void): Promise<RefusedChange[]> {
    const { wanted } = this;
    this.checkIdentifyingColumns();
    for (const { name } of this.dropped) {
      notify(`${wanted.name}.${name} has been dropped or renamed. A load that has this field adds the column again.`);
    }
    try {
      await this.apply(wanted.columns);
      return [];
    } catch (error) {
      if (!isRefusal(error)) throw error;
    }
    const refused: RefusedChange[] = [];
    // A timestamp and the column of its offsets change together.
    const offsets = wanted.columns.map(({ spelling }) => spelling?.offsetColumn);
    for (const column of wanted.columns.filter(({ name }) => !offsets.includes(name))) {
      const step = [column, ...wanted.columns.filter(({ name }) => name === column.spelling?.offsetColumn)];
      if (isSameJson(mergeSchemas(this.current, { ...wanted, columns: step }), this.current)) continue;
      await this.apply(step).catch((error: unknown) => {
        const explanation = explainRefusal(error, this.dialect);
        refused.push(
          ...step.map(({ name }) => ({ table: wanted.name, column: name, kept: this.kept(name), explanation })),
        );
      });
    }
    return refused;
  }

  private kept(name: string): RefusedChange['kept'] {
    const column = this.current.columns.find((each) => each.name === name);
    return column && { column, sqlType: findStoredColumn(this.stored, name)!.sqlType };
  }

  /** A new column in the place of a key or a link would be empty in the stored rows, which would then match nothing. */
  private checkIdentifyingColumns(): void {
    const { name: table, key, owner } = this.current;
    const lost = this.dropped.find(
      ({ name, serial, enclosing }) =>
        columnNames(this.wanted).includes(name) &&
        (key.includes(name) || owner?.columns.includes(name) || (serial !== undefined && !enclosing)),
    );
    if (!lost) return;
    const root = this.current.columns.find(({ name }) => name === '_root_id')?.serial ?? owner?.table ?? table;
    throw new EtlError(
      'ETL_SCHEMA',
      `the table ${table} has lost its column ${lost.name}, which identifies its rows.`,
      {
        hint: `If you have renamed the column, rename it back. Otherwise run etl-stream drop ${root}, and load again.`,
      },
    );
  }

  private async apply(columns: ColumnSchema[]): Promise<void> {
    const { connection, dialect, current: before } = this;
    const after = mergeSchemas(before, { ...this.wanted, columns });
    const restored = this.dropped.map(({ name }) => name);
    await inTransaction(connection, async () => {
      const changes = [];
      for (const name of [before.name, shadowOf(before.name)]) {
        const stored = await dialect.describe(connection, name);
        if (stored) changes.push(await alterations(connection, dialect, { name, stored, before, after, restored }));
      }
      for (const statement of changes.flatMap(({ structure }) => structure)) await connection.query(statement);
      // The DDL has ended the transaction, but the changes to rows must still commit with the new definition.
      if (dialect.ddlCommits) await connection.query('BEGIN');
      for (const statement of changes.flatMap(({ rows }) => rows)) await connection.query(...statement);
      const sql = 'UPDATE _etl_tables SET definition = ?, references_pending = 1 WHERE name = ?';
      if (this.definition) await connection.query(sql, [JSON.stringify(after), before.name]);
    });
    this.current = after;
  }
}

function isSameJson(a: object, b: object): boolean {
  return isDeepStrictEqual(JSON.parse(JSON.stringify(a)), JSON.parse(JSON.stringify(b)));
}
