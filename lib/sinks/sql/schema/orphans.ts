/** Keeps the rows that a dropped or emptied table has left behind from attaching to that table's new rows. */
import { EtlError } from '../../../core/errors.js';
import type { TableSchema } from '../../../core/schema.js';
import type { Connection } from '../../../db/connection.js';
import type { Dialect } from '../../../db/dialect.js';
import type { BoundTable } from './bound-table.js';
import { foreignKeysOf, lookupTables, OUR_COMMENT } from './definitions.js';
import { readDefinitions, withDescendants } from './family.js';

export class OrphanCheck {
  /** The tables that have passed `checkEmptied`. */
  private readonly passed = new Set<string>();

  /** `hasRowsElsewhere` is for a database that holds only some of its target's rows. */
  constructor(
    private readonly dialect: Dialect,
    private readonly isOverwriting: boolean,
    private readonly hasRowsElsewhere: (table: string) => boolean = (): boolean => false,
  ) {}

  /** Call it before `absent` tables are created. An overwrite replaces the rows of the tables in `schema`. */
  async checkDropped(connection: Connection, absent: string[], schema?: TableSchema[]): Promise<void> {
    if (absent.length === 0) return;
    const definitions = await readDefinitions(connection);
    for (const parent of absent) await this.check(connection, parent, 'is gone', definitions, schema);
  }

  /** Call it once the tables have all their rows, with none waiting as pending upserts. */
  async checkEmptied(connection: Connection, schema: TableSchema[], created: Set<string>): Promise<void> {
    const referred = new Set(schema.flatMap(foreignKeysOf).map(({ parent }) => parent));
    for (const { name } of [...schema.filter(({ main }) => main), ...lookupTables(schema)]) {
      if (!referred.has(name) || created.has(name) || this.passed.has(name) || this.hasRowsElsewhere(name)) continue;
      if (!(await this.hasRows(connection, name)))
        await this.check(connection, name, 'is empty', await readDefinitions(connection), schema);
      this.passed.add(name);
    }
  }

  private async check(
    connection: Connection,
    parent: string,
    state: 'is gone' | 'is empty',
    definitions: TableSchema[],
    schema: TableSchema[] | undefined,
  ): Promise<void> {
    const isLookup = lookupTables(definitions).some(({ name }) => name === parent);
    const isRoot = definitions.some(({ name, main }) => name === parent && main);
    for (const child of definitions) {
      const key = foreignKeysOf(child).find((each) => each.parent === parent && each.byConstruction);
      const stored = key && (await this.dialect.describe(connection, child.name));
      if (!key || stored?.comment !== OUR_COMMENT) continue;

      // A foreign key follows a table that is renamed.
      const moved = stored.foreignKeys.find((each) => each.columns[0] === key.columns[0] && each.parent !== parent);
      if (moved && state === 'is gone') {
        const reason = `the table ${parent} is gone, and the foreign key ${moved.name} of ${child.name} refers to ${moved.parent} instead.`;
        throw new EtlError('ETL_SCHEMA', reason, {
          hint: `Rename ${moved.parent} back to ${parent}, or rename or drop ${child.name} too.`,
        });
      }
      // The other tables have keys from the input, or get ids above those that are still referred to.
      if (!isRoot && !isLookup) continue;
      if (this.isOverwriting && (schema?.some(({ name }) => name === child.name) ?? true)) continue;
      const refers = stored.columns.some(({ name }) => name === key.columns[0]) ? key.columns[0] : undefined;
      const hasOrphans =
        (state === 'is gone' && this.hasRowsElsewhere(child.name)) ||
        (refers !== undefined && (await this.hasRows(connection, child.name, refers)));
      // Another load may have committed both a parent and a child since the parent was found empty.
      if (!hasOrphans || (state === 'is empty' && (await this.hasRows(connection, parent)))) continue;

      const children = withDescendants(parent, definitions).slice(1).join(', ');

      throw new EtlError(
        'ETL_SCHEMA',
        `the table ${parent} ${state}, but ${child.name} still has rows that would attach to its new rows.`,
        {
          hint: isLookup
            ? `Delete the rows of ${child.name}, or load with --write overwrite.`
            : `To start afresh, run etl-stream drop ${parent}. Or delete the rows of ${children}.`,
        },
      );
    }
  }

  private async hasRows(connection: Connection, table: string, withColumn?: string): Promise<boolean> {
    const { quote } = this.dialect;
    const where = withColumn === undefined ? '' : `WHERE ${quote(withColumn)} IS NOT NULL`;
    return (await connection.query(`SELECT 1 FROM ${quote(table)} ${where} LIMIT 1`)).length > 0;
  }
}

/** The highest id that the table has, or that a row of another table still refers to. */
export async function highestIdInUse(connection: Connection, table: string, tables: BoundTable[]): Promise<number> {
  const maxima = tables.flatMap(({ schema, sql }) =>
    schema.columns.flatMap(({ serial, reference }, cell) =>
      serial === table && !reference?.redundant ? `SELECT MAX(${sql.columns[cell]}) AS id FROM ${sql.table}` : [],
    ),
  );
  return Math.max(...(await connection.query(maxima.join(' UNION ALL '))).map(({ id }) => Number(id)));
}
