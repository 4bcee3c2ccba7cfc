import { awaitLock } from '../../core/retry.js';
import type { ValueType } from '../../core/schema.js';
import type { ExistingTable, SchemaStore, SinkOptions } from '../sink.js';
import type { Database } from './database.js';
import { derivedName, OUR_COMMENT } from './definitions.js';
import { readState, writeState } from './own-tables.js';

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
  private readonly claimed = new Set<string>();

  constructor(
    private readonly database: Database,
    private readonly options: SinkOptions,
  ) {
    this.rowLimit = ROW_LIMITS[database.dialect.name];
  }

  async claim(table: string): Promise<void> {
    // The leader holds it for the whole team.
    if (this.options.team?.member) return;
    if (this.claimed.has(table)) return;
    // Whoever waits holds the first lock, so a daemon that lets go of the table cannot take it straight back.
    await this.lock(`next for ${table}`, table);
    await this.lock(`table ${table}`, table);
    await this.database.unlock(`next for ${table}`);
    this.claimed.add(table);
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
      columns: stored.columns.map(({ name, sqlType }) => {
        const found = TYPES.find(([pattern]) => pattern.test(sqlType.toLowerCase()));
        return { name, ...(found?.[1] ?? { type: 'text' }) };
      }),
    };
  }

  read(table: string): Promise<string | undefined> {
    return this.database.use((connection) => readState(connection, derivedName('schema', table)));
  }

  write(table: string, schema: string): Promise<void> {
    return this.database.transaction((connection) => writeState(connection, derivedName('schema', table), schema));
  }

  private lock(name: string, table: string): Promise<void> {
    const { signal, notify } = this.options;
    const onWait = (): void => notify(`Another process is loading into ${table}; waiting for it.`);
    return awaitLock(() => this.database.tryLock(name), signal, onWait);
  }
}
