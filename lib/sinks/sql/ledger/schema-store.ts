import type { ValueType } from '../../../core/schema.js';
import type { ConnectionPool } from '../../../db/connection-pool.js';
import { derivedName } from '../../../db/quote.js';
import type { StoredColumn } from '../../../db/stored-table.js';
import type { ExistingTable, SchemaStore } from '../../sink.js';
import { OUR_COMMENT } from '../schema/definitions.js';
import { readState, writeState } from './system-tables.js';
import type { TableClaims } from './table-claims.js';

/** Bytes of a row that InnoDB and Postgres keep in one page, and what a text can take of them. */
const ROW_LIMITS = {
  mysql: { columns: 1000, bytes: 7800, textBytes: 42 },
  // A text of up to 24 bytes, compressed or not, stays in its row.
  postgres: { columns: 1500, bytes: 7800, textBytes: 24 },
  duckdb: undefined,
};

const TYPES: [sqlType: RegExp, type: ValueType][] = [
  [/\]$/, { type: 'text' }],
  [/^(bool|tinyint\(1\))/, { type: 'boolean' }],
  [/^(u?hugeint|ubigint|bigint.*unsigned|numeric|decimal)/, { type: 'decimal' }],
  [/^u?(tiny|small|medium|big)?int(eger)?\b/, { type: 'bigint' }],
  [/^(double|float|real)/, { type: 'float' }],
  [/^date$/, { type: 'date' }],
  [/^(timestamp|datetime)/, { type: 'timestamp' }],
  [/^json/, { type: 'json' }],
];

export class SqlSchemaStore implements SchemaStore {
  readonly rowLimit: SchemaStore['rowLimit'];

  constructor(
    private readonly database: ConnectionPool,
    private readonly claims: TableClaims,
  ) {
    this.rowLimit = ROW_LIMITS[database.dialect.name];
  }

  claim(table: string): Promise<void> {
    return this.claims.claim(table);
  }

  async describe(table: string): Promise<ExistingTable | undefined> {
    const stored = await this.database.describe(table);
    if (!stored) return undefined;
    const [note] = await this.database.query('SELECT definition FROM _etl_tables WHERE name = ?', [table]);
    const definition =
      stored.comment === OUR_COMMENT && note
        ? (JSON.parse(note.definition!) as { inferred?: boolean; key: string[] })
        : undefined;
    return {
      inferred: definition?.inferred === true,
      key: definition?.key ?? stored.uniques.find(({ columns }) => columns.length > 0)?.columns ?? [],
      columns: stored.columns.map((column) => ({ name: column.name, ...valueTypeOf(column) })),
    };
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
}

function valueTypeOf({ sqlType, bits, holdsJson }: StoredColumn): ValueType {
  if (holdsJson) return { type: 'json' };
  if (bits) return { type: bits === 1 ? 'boolean' : bits < 64 ? 'bigint' : 'decimal' };
  return TYPES.find(([pattern]) => pattern.test(sqlType.toLowerCase()))?.[1] ?? { type: 'text' };
}
