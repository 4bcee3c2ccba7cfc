import type { Connection, ResultRow } from '../connection.js';
import { quoteStandard } from '../quote.js';
import type { StoredTable } from '../stored-table.js';
import { parseStoredType } from '../stored-type.js';

/** A subquery for the names of the columns with these numbers, as a JSON array. */
const names = (table: string, numbers: string): string =>
  `(SELECT COALESCE(json_agg(a.attname ORDER BY k.place), '[]') FROM unnest(${numbers}) WITH ORDINALITY k(number, place)
    JOIN pg_attribute a ON a.attrelid = ${table} AND a.attnum = k.number)`;

/** A column of a domain is reported with the domain's base type, and with its length and scale. */
const COLUMNS = `
  WITH RECURSIVE types AS (
    SELECT attnum, atttypid AS type, atttypmod AS modifier FROM pg_attribute
    WHERE attrelid = ? AND attnum > 0 AND NOT attisdropped
    UNION ALL
    SELECT attnum, d.typbasetype, d.typtypmod FROM types JOIN pg_type d ON d.oid = type AND d.typtype = 'd')
  SELECT a.attname AS name, format_type(t.type, t.modifier) AS type, a.attnotnull AS required,
    a.atthasdef OR a.attidentity <> '' AS defaulted, a.attidentity = 'a' AS immutable,
    CASE WHEN t.type IN ('money'::regtype, 'money[]'::regtype) THEN scale(0::money::numeric) END AS money_scale,
    CASE WHEN NOT c.collisdeterministic THEN c.collname WHEN t.type::regtype::text = 'citext' THEN 'citext' END AS loose
  FROM types t JOIN pg_type base ON base.oid = t.type AND base.typtype <> 'd'
  JOIN pg_attribute a ON a.attrelid = ? AND a.attnum = t.attnum LEFT JOIN pg_collation c ON c.oid = a.attcollation
  ORDER BY a.attnum`;

/** A key WITHOUT OVERLAPS is marked unique, but compares ranges, and ON CONFLICT cannot update through it. */
const INDEXES = `
  SELECT c.relname AS name, i.indisunique AS is_unique,
    CASE WHEN i.indpred IS NULL AND i.indexprs IS NULL AND i.indimmediate AND i.indisvalid AND NOT i.indisexclusion
      THEN ${names('i.indrelid', '(i.indkey::int2[])[:i.indnkeyatts - 1]')} ELSE '[]' END AS columns
  FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid WHERE i.indrelid = ?`;

/**
 * Constraints that are NOT ENFORCED refuse nothing, and a foreign key on a PERIOD is left to the server. The columns
 * that say so are read through JSON, as they exist only from Postgres 18 on.
 */
const CONSTRAINTS = `
  SELECT c.conname AS name, c.contype AS kind, ${names('c.conrelid', 'c.conkey')} AS columns,
    pg_get_expr(c.conbin, c.conrelid) AS expression, p.relname AS parent, c.confrelid::regclass AS parent_sql,
    ${names('c.confrelid', 'c.confkey')} AS parent_columns
  FROM pg_constraint c LEFT JOIN pg_class p ON p.oid = c.confrelid
  WHERE c.conrelid = ? AND c.contype IN ('c', 'f') AND c.conparentid = 0
    AND NOT to_jsonb(c) @> '{"conenforced": false}' AND NOT to_jsonb(c) @> '{"conperiod": true}'`;

const TABLE = `
  SELECT c.oid, obj_description(c.oid, 'pg_class') AS comment, row_security_active(c.oid) AS row_security,
    c.relhasrules OR c.relkind <> 'r' OR EXISTS (SELECT 1 FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal)
      AS triggers,
    c.relreplident = 'd' AND NOT EXISTS (SELECT 1 FROM pg_index WHERE indrelid = c.oid AND indisprimary)
      AND EXISTS (SELECT 1 FROM pg_publication) AS unidentified,
    NULLIF(n.nspname, current_schema()) AS other_schema
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = to_regclass(?)`;

/** Without this statement, a table that has no primary key refuses updates and deletes while it is in a publication. */
export function identifyByAllColumns(table: string): string {
  return `ALTER TABLE ${table} REPLICA IDENTITY FULL`;
}

export async function describe(connection: Connection, table: string): Promise<StoredTable | undefined> {
  const [found] = await connection.query(TABLE, [quoteStandard(table)]);
  if (!found) return undefined;
  const { oid } = found;
  const columns = await connection.query(COLUMNS, [oid, oid]);
  const indexes = await connection.query(INDEXES, [oid]);
  const constraints = await connection.query(CONSTRAINTS, [oid]);
  const list = (json: string | null): string[] => JSON.parse(json!) as string[];
  const constraint = (row: ResultRow): { name: string; columns: string[] } => ({
    name: row.name!,
    columns: list(row.columns),
  });
  return {
    comment: found.comment ?? '',
    triggers: found.triggers === 't',
    rowSecurity: found.row_security === 't',
    allowChanges: found.unidentified === 't' ? identifyByAllColumns(quoteStandard(table)) : undefined,
    otherSchema: found.other_schema ?? undefined,
    columns: columns.map((row) => ({
      name: row.name!,
      type: parseStoredType(row.type!, Number(row.money_scale ?? 0)),
      sqlType: row.type!,
      nullable: row.required === 'f',
      defaulted: row.defaulted === 't',
      looseCollation: row.loose ?? undefined,
      immutable: row.immutable === 't',
    })),
    indexes: indexes.map((row) => row.name!),
    uniques: indexes.filter((row) => row.is_unique === 't').map(constraint),
    checks: constraints
      .filter(({ kind }) => kind === 'c')
      .map((row) => ({ ...constraint(row), expression: row.expression! })),
    foreignKeys: constraints
      .filter(({ kind }) => kind === 'f')
      .map((row) => ({
        ...constraint(row),
        parent: row.parent!,
        parentSql: row.parent_sql!,
        parentColumns: list(row.parent_columns),
      })),
  };
}
