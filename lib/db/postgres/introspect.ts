import type { Connection, ResultRow } from '../connection.js';
import { quoteStandard } from '../quote.js';
import type { StoredTable } from '../stored-table.js';
import { readColumnTypes } from './stored-types.js';

/** A subquery for the names of the columns with these numbers, as a JSON array. */
const names = (table: string, numbers: string): string =>
  `(SELECT COALESCE(json_agg(a.attname ORDER BY k.place), '[]') FROM unnest(${numbers}) WITH ORDINALITY k(number, place)
    JOIN pg_attribute a ON a.attrelid = ${table} AND a.attnum = k.number)`;

const COLUMNS = `
  SELECT a.attname AS name, a.attnotnull AS required, a.attidentity = 'a' AS immutable, a.attgenerated <> '' AS generated,
    a.atthasdef OR a.attidentity <> '' OR t.typdefaultbin IS NOT NULL AS defaulted,
    CASE WHEN NOT c.collisdeterministic THEN c.collname END AS loose
  FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid LEFT JOIN pg_collation c ON c.oid = a.attcollation
  WHERE a.attrelid = ? AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum`;

/** A key WITHOUT OVERLAPS is marked unique, but compares ranges, and ON CONFLICT cannot update through it. */
const INDEXES = `
  SELECT c.relname AS name, i.indisunique AS is_unique, i.indisprimary AS is_primary,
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
  const columns = await connection.query(COLUMNS, [oid]);
  const types = await readColumnTypes(connection, oid!);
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
    columns: columns.map((row, index) => ({
      name: row.name!,
      ...types[index],
      nullable: row.required === 'f',
      defaulted: row.defaulted === 't',
      looseCollation: row.loose ?? (types[index].sqlType === 'citext' ? 'citext' : undefined),
      generated: row.generated === 't',
      immutable: row.immutable === 't',
    })),
    indexes: indexes.map((row) => row.name!),
    uniques: indexes.filter((row) => row.is_unique === 't').map(constraint),
    primaryKey: indexes.filter((row) => row.is_primary === 't').map(constraint)[0]?.columns,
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
