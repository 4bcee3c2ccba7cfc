import { type Connection, quoteStandard, type Row, type StoredTable } from '../dialect.js';

const names = (table: string, numbers: string): string =>
  `(SELECT COALESCE(json_agg(a.attname ORDER BY k.place), '[]') FROM unnest(${numbers}) WITH ORDINALITY k(number, place)
    JOIN pg_attribute a ON a.attrelid = ${table} AND a.attnum = k.number)`;

const COLUMNS = `
  SELECT a.attname AS name, format_type(a.atttypid, a.atttypmod) AS type, a.attnotnull AS required,
    a.atthasdef OR a.attidentity <> '' AS defaulted,
    CASE WHEN NOT c.collisdeterministic THEN c.collname WHEN a.atttypid::regtype::text = 'citext' THEN 'citext' END AS loose
  FROM pg_attribute a LEFT JOIN pg_collation c ON c.oid = a.attcollation
  WHERE a.attrelid = ? AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum`;

const INDEXES = `
  SELECT c.relname AS name, i.indisunique AS is_unique,
    CASE WHEN i.indpred IS NULL AND i.indexprs IS NULL AND i.indimmediate AND i.indisvalid
      THEN ${names('i.indrelid', '(i.indkey::int2[])[:i.indnkeyatts - 1]')} ELSE '[]' END AS columns
  FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid WHERE i.indrelid = ?`;

const CONSTRAINTS = `
  SELECT c.conname AS name, c.contype AS kind, ${names('c.conrelid', 'c.conkey')} AS columns,
    pg_get_expr(c.conbin, c.conrelid) AS expression, p.relname AS parent, c.confrelid::regclass AS parent_sql,
    ${names('c.confrelid', 'c.confkey')} AS parent_columns
  FROM pg_constraint c LEFT JOIN pg_class p ON p.oid = c.confrelid
  WHERE c.conrelid = ? AND c.contype IN ('c', 'f') AND c.conparentid = 0`;

export async function describe(connection: Connection, table: string): Promise<StoredTable | undefined> {
  const [{ oid, comment, triggers }] = await connection.query(
    `SELECT t::oid AS oid, obj_description(t, 'pg_class') AS comment,
       EXISTS (SELECT 1 FROM pg_trigger WHERE tgrelid = t AND NOT tgisinternal)
       OR EXISTS (SELECT 1 FROM pg_class WHERE oid = t AND (relhasrules OR relkind <> 'r')) AS triggers
     FROM to_regclass(?) t`,
    [quoteStandard(table)],
  );
  if (oid === null) return undefined;
  const columns = await connection.query(COLUMNS, [oid]);
  const indexes = await connection.query(INDEXES, [oid]);
  const constraints = await connection.query(CONSTRAINTS, [oid]);
  const list = (json: string | null): string[] => JSON.parse(json!) as string[];
  const constraint = (row: Row): { name: string; columns: string[] } => ({
    name: row.name!,
    columns: list(row.columns),
  });
  return {
    comment: comment ?? '',
    triggers: triggers === 't',
    columns: columns.map((row) => ({
      name: row.name!,
      sqlType: row.type!,
      nullable: row.required === 'f',
      defaulted: row.defaulted === 't',
      looseCollation: row.loose ?? undefined,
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
