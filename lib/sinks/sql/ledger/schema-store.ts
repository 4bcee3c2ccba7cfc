import { serialOf, type TableSchema } from '../../../core/schema.js';
import { type ConnectionPool, inTransaction } from '../../../db/connection-pool.js';
import { derivedName } from '../../../db/quote.js';
import { ROW_ID } from '../../../db/stored-table.js';
import type { ExistingTable, SchemaStore } from '../../sink.js';
import { findStoredColumn } from '../schema/bound-table.js';
import { OUR_COMMENT } from '../schema/definitions.js';
import { existingColumn } from '../schema/existing-column.js';
import type { OrphanCheck } from '../schema/orphans.js';
import { readState, writeState } from './system-tables.js';
import type { TableClaims } from './table-claims.js';

/** Keeps the inferred schemas in the target's system tables, and describes its existing tables to inference. */
export class SqlSchemaStore implements SchemaStore {
  readonly rowLimit: SchemaStore['rowLimit'];
  readonly reservedColumns: SchemaStore['reservedColumns'];

  constructor(
    private readonly database: ConnectionPool,
    private readonly claims: TableClaims,
    private readonly orphans: OrphanCheck,
  ) {
    this.rowLimit = database.dialect.rowLimit;
    this.reservedColumns = database.dialect.reservedColumns;
  }

  claim(table: string): Promise<void> {
    return this.claims.claim(table);
  }

  async describe(table: string): Promise<ExistingTable | undefined> {
    const stored = await this.database.describe(table);
    if (!stored) return undefined;
    const [registered] = await this.database.query('SELECT definition FROM _etl_tables WHERE name = ?', [table]);
    const definition =
      stored.comment === OUR_COMMENT && registered ? (JSON.parse(registered.definition!) as TableSchema) : undefined;
    const primaryKey =
      stored.primaryKey?.includes(ROW_ID) || !stored.primaryKey?.length ? undefined : stored.primaryKey;
    return {
      inferred: definition?.inferred === true,
      hasGeneratedIds: definition ? serialOf(definition)?.name === '_id' : stored.comment === OUR_COMMENT,
      key: definition?.key ?? primaryKey ?? stored.uniques.find(({ columns }) => columns.length > 0)?.columns ?? [],
      hasPrimaryKey: primaryKey !== undefined,
      columns: stored.columns.map((column) => existingColumn(column, stored.zone)),
      madeColumns: definition?.columns.filter(
        ({ name, type }) => type !== 'text' && findStoredColumn(stored, name)?.type.nearest === type,
      ),
    };
  }

  async tableNames(): Promise<string[]> {
    const { currentSchema } = this.database.dialect;
    const sql = `SELECT table_name AS name FROM information_schema.tables WHERE table_schema = ${currentSchema}`;
    return (await this.database.query(sql)).map(({ name }) => name!);
  }

  checkDropped(table: string): Promise<void> {
    return this.database.use((connection) => this.orphans.checkDropped(connection, [table]));
  }

  read(table: string): Promise<string | undefined> {
    return this.database.use((connection) => readState(connection, derivedName('schema', table)));
  }

  write(table: string, schema: string): Promise<void> {
    return this.database.transaction(async (connection) => {
      await this.claims.confirm(connection);
      await writeState(connection, derivedName('schema', table), schema);
    });
  }

  update(name: string, change: (stored: string | undefined) => string): Promise<string> {
    const entry = derivedName('schema', name);
    return this.database.withSchemaLock((connection) =>
      inTransaction(connection, async () => {
        const changed = change(await readState(connection, entry));
        await writeState(connection, entry, changed);
        return changed;
      }),
    );
  }
}
