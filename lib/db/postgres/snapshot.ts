import type pg from 'pg';
import type { Cell } from '../../core/copy-text.js';
import type { Dialect } from '../dialect.js';
import type { PostgresConnection } from './connection.js';
import { failAsSource, PageStream, type RowPage, sourceError } from '../row-pages.js';
import { divertRows } from './snapshot-rows.js';
import { type Kind, selection, type Snapshot, type SourceColumn, type SourceTable } from '../snapshot.js';

const BEGIN = [
  'SET bytea_output = hex; SET IntervalStyle = postgres; SET idle_in_transaction_session_timeout = 0',
  'BEGIN',
  'SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY',
];

/** A type's kind, and the type that it is cast to so that its text is the engine's. */
const KINDS: Record<string, [kind: Kind, cast?: string]> = {
  int2: ['integer'],
  int4: ['integer'],
  int8: ['bigint'],
  oid: ['bigint'],
  numeric: ['decimal'],
  money: ['decimal', 'numeric'],
  float4: ['real'],
  float8: ['float'],
  bool: ['boolean', 'int'],
  date: ['date'],
  timestamp: ['timestamp'],
  timestamptz: ['timestamp', 'timestamp'],
  json: ['json'],
  jsonb: ['json'],
  bytea: ['binary'],
};
const SEEKABLE = /^(int[248]|numeric|text|varchar|bpchar|uuid|bytea|date|timestamp(tz)?)$/;

const TYPES = `
  SELECT t.oid, COALESCE(b.typname, e.typname, t.typname), e.oid IS NOT NULL FROM pg_type t
  LEFT JOIN pg_type e ON e.typarray = t.oid LEFT JOIN pg_type b ON b.oid = e.typbasetype`;

/** Indexes do not reach into the tables that inherit from one, though a query does. */
const INDEXES = `
  SELECT i.indisprimary, i.indisunique AND (c.relkind = 'p' OR NOT c.relhassubclass),
    (SELECT json_agg(a.attname ORDER BY k.place)
     FROM unnest((i.indkey::int2[])[:i.indnkeyatts - 1]) WITH ORDINALITY k(number, place)
     JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.number)
  FROM pg_index i JOIN pg_class c ON c.oid = i.indrelid
  WHERE i.indpred IS NULL AND i.indexprs IS NULL AND i.indisvalid`;

export class PostgresSnapshot implements Snapshot {
  constructor(
    readonly dialect: Dialect,
    private readonly connection: PostgresConnection,
  ) {}

  async begin(): Promise<void> {
    for (const statement of BEGIN) await this.connection.query(statement).catch(failAsSource);
  }

  async columnsOf(from: string): Promise<SourceColumn[]> {
    const { fields } = await this.send(`SELECT * FROM ${from} LIMIT 0`);
    const types = await this.query(
      `${TYPES} WHERE t.oid IN (0${fields.map((field) => `, ${field.dataTypeID}`).join('')})`,
    );
    return fields.map((field) => {
      const [, type, isArray] = types.find(([oid]) => oid === String(field.dataTypeID))!;
      return columnOf(field, this.dialect.quote(field.name), type!, isArray === 't');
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

  async query(sql: string): Promise<Cell[][]> {
    return (await this.send(sql)).rows;
  }

  pages(columns: SourceColumn[], rest: string): AsyncIterable<RowPage> {
    const { client } = this.connection;
    const { stream } = client.connection;
    const pages = new PageStream({
      pause: () => stream.pause(),
      resume: () => stream.resume(),
      cut: () => stream.destroy(),
    });
    const copy = {
      submit(connection: pg.Connection) {
        divertRows(stream, pages);
        connection.query(`COPY (${selection(columns, rest)}) TO STDOUT`);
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
    return sourceError(this.connection.classify(error)) as Error;
  }
}

function columnOf(
  { name, dataTypeModifier }: pg.FieldDef,
  quoted: string,
  type: string,
  isArray: boolean,
): SourceColumn {
  const [kind, cast] = Object.hasOwn(KINDS, type) ? KINDS[type] : (['text'] as const);
  const value = cast ? `${quoted}::${cast}${isArray ? '[]' : ''}` : quoted;
  const column: SourceColumn = {
    name,
    kind,
    zoned: type === 'timestamptz' || undefined,
    dimensions: Number(isArray),
    sql: isArray ? `to_json(${value}::text[])` : value,
    textSql: `${quoted}::text`,
    seekable: !isArray && SEEKABLE.test(type),
  };
  if (type !== 'numeric' || dataTypeModifier < 0) return column;
  // The scale has 11 bits and a sign, and may be larger than the precision.
  const [digits, scale] = [(dataTypeModifier - 4) >> 16, ((dataTypeModifier - 4) << 21) >> 21];
  return { ...column, precision: Math.max(digits - Math.min(scale, 0), scale), scale: Math.max(scale, 0) };
}
