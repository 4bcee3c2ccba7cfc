import type pg from 'pg';
import type { Cell } from '../../core/copy-text.js';
import type { Dialect } from '../dialect.js';
import { sourceError } from '../errors.js';
import { PageStream, type RowPage } from '../row-pages.js';
import { beginSnapshot, selectStatement, type Snapshot, type SourceColumn, type SourceTable } from '../snapshot.js';
import type { PostgresConnection } from './connection.js';
import { divertRows } from './snapshot-rows.js';
import { sourceColumn } from './types.js';

const BEGIN = [
  'SET bytea_output = hex; SET IntervalStyle = postgres; SET idle_in_transaction_session_timeout = 0',
  'BEGIN',
  'SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY',
];

/** For each type: its name, or for an array the name of its items' type, and whether it is an array. */
const TYPES = `
  SELECT t.oid, COALESCE(b.typname, e.typname, t.typname), e.oid IS NOT NULL FROM pg_type t
  LEFT JOIN pg_type e ON e.typarray = t.oid LEFT JOIN pg_type b ON b.oid = e.typbasetype`;

/**
 * A query also reads the tables that inherit from a table, but its indexes do not cover them, so they are not unique
 * then.
 */
const INDEXES = `
  SELECT i.indisprimary, i.indisunique AND (c.relkind = 'p' OR NOT c.relhassubclass),
    (SELECT json_agg(a.attname ORDER BY k.place)
     FROM unnest((i.indkey::int2[])[:i.indnkeyatts - 1]) WITH ORDINALITY k(number, place)
     JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.number)
  FROM pg_index i JOIN pg_class c ON c.oid = i.indrelid
  WHERE i.indpred IS NULL AND i.indexprs IS NULL AND i.indisvalid`;

export class PostgresSnapshot implements Snapshot {
  readonly hasFiveDigitYears = true;

  private constructor(
    readonly dialect: Dialect,
    private readonly connection: PostgresConnection,
  ) {}

  static async open(dialect: Dialect, connect: () => Promise<PostgresConnection>): Promise<Snapshot> {
    return new PostgresSnapshot(dialect, await beginSnapshot(connect(), BEGIN));
  }

  async columnsOf(from: string): Promise<SourceColumn[]> {
    const { fields } = await this.send(`SELECT * FROM ${from} LIMIT 0`);
    const types = await this.query(
      `${TYPES} WHERE t.oid IN (0${fields.map((field) => `, ${field.dataTypeID}`).join('')})`,
    );
    return fields.map((field) => {
      const [, type, isArray] = types.find(([oid]) => oid === String(field.dataTypeID))!;
      return sourceColumn(field, type!, isArray === 't');
    });
  }

  async describe(table: string): Promise<SourceTable> {
    const oid = `${this.literal(table)}::regclass`;
    const notNull = await this.query(`SELECT attname FROM pg_attribute WHERE attrelid = ${oid} AND attnotnull`);
    const indexes = await this.query(`${INDEXES} AND c.oid = ${oid} ORDER BY i.indexrelid`);
    return {
      invisible: [],
      notNull: notNull.map(([name]) => name!),
      indexes: indexes.map(([primary, unique, columns]) => ({
        columns: JSON.parse(columns!) as string[],
        primary: primary === 't',
        unique: unique === 't',
      })),
    };
  }

  literal(text: string): string {
    return this.connection.client.escapeLiteral(text);
  }

  rowsAfter(columns: string[], literals: string[]): string {
    return `(${columns.join(', ')}) > (${literals.join(', ')})`;
  }

  asNumbers({ name, dimensions }: SourceColumn): string {
    const column = this.dialect.quote(name);
    return dimensions > 0 ? `unnest(${column})::numeric` : `${column}::numeric`;
  }

  dimensionsOf({ name }: SourceColumn): string {
    return `array_ndims(${this.dialect.quote(name)})`;
  }

  adaptColumn(column: SourceColumn, target: Dialect): SourceColumn {
    const holdsDates = column.kind === 'date' || column.kind === 'timestamp';
    if (!holdsDates || !target.needsEraInParentheses) return column;
    const text = `(${column.sql})::text`;
    const rewritten = `regexp_replace(${text}, '(-[0-9]+)( [0-9:.]+)? BC', E'\\\\1 (BC)\\\\2', 'g')`;
    return { ...column, sql: `CASE WHEN ${text} LIKE '%BC%' THEN ${rewritten} ELSE ${text} END` };
  }

  async query(sql: string): Promise<Cell[][]> {
    return (await this.send(sql)).rows;
  }

  pages(columns: SourceColumn[], rest: string): AsyncIterable<RowPage> {
    const { client } = this.connection;
    const { stream } = client.connection;
    const pages = new PageStream(stream);
    // pg's Submittable: the driver calls these methods as the statement proceeds.
    const copy = {
      submit(connection: pg.Connection) {
        divertRows(stream, pages);
        connection.query(`COPY (${selectStatement(columns, rest)}) TO STDOUT`);
      },
      handleCommandComplete() {},
      handleReadyForQuery: () => pages.endStatement(),
      handleError: (error: Error) => pages.endStatement(this.explain(error)),
    };
    client.query(copy);
    return pages;
  }

  close(): Promise<void> {
    return this.connection.close();
  }

  private send(text: string): Promise<pg.QueryArrayResult<Cell[]>> {
    return this.connection.client
      .query<Cell[]>({ text, rowMode: 'array' })
      .catch((error) => Promise.reject(this.explain(error)));
  }

  private explain(error: unknown): Error {
    return sourceError(this.connection.classify(error));
  }
}
