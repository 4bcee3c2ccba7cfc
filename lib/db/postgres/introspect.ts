import type { Connection, ResultRow } from '../connection.js';
import { constantDefault } from '../constant-default.js';
import { quoteStandard } from '../quote.js';
import { type PartialIndex, partitionCheck, type Sequence, type StoredTable } from '../stored-table.js';
import { mayHoldLocalTime } from '../stored-type.js';
import { readColumnTypes } from './stored-types.js';

/** A subquery for the names of the columns with these numbers, as a JSON array. */
const names = (table: string, numbers: string): string =>
  `(SELECT COALESCE(json_agg(a.attname ORDER BY k.place), '[]') FROM unnest(${numbers}) WITH ORDINALITY k(number, place)
    JOIN pg_attribute a ON a.attrelid = ${table} AND a.attnum = k.number)`;

/** `computes` is true for a default that is not a constant. */
const COLUMNS = `
  SELECT a.attname AS name, a.attnotnull AS required, a.attidentity = 'a' AS immutable, a.attgenerated <> '' AS generated,
    a.atthasdef OR a.attidentity <> '' OR t.typdefaultbin IS NOT NULL AS defaulted,
    pg_get_expr(COALESCE(d.adbin, t.typdefaultbin), a.attrelid) AS default_sql,
    COALESCE(d.adbin, t.typdefaultbin)::text NOT LIKE '{CONST%' AND s.seqrelid IS NULL AS computes,
    CASE WHEN NOT c.collisdeterministic THEN c.collname END AS loose,
    s.seqrelid AS sequence_id, s.seqrelid::regclass AS sequence, s.seqmax AS maximum, s.seqincrement > 0
      AND has_sequence_privilege(s.seqrelid, 'SELECT') AND has_sequence_privilege(s.seqrelid, 'UPDATE') AS advances
  FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid LEFT JOIN pg_collation c ON c.oid = a.attcollation
  LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
  LEFT JOIN pg_sequence s ON s.seqrelid = CASE
    WHEN a.attidentity <> '' THEN pg_get_serial_sequence(a.attrelid::regclass::text, a.attname)::regclass::oid
    WHEN pg_get_expr(d.adbin, d.adrelid) LIKE 'nextval(%::regclass)' THEN (SELECT MAX(refobjid::int8)::oid FROM pg_depend
      WHERE classid = 'pg_attrdef'::regclass AND objid = d.oid AND deptype = 'n') END
  WHERE a.attrelid = ? AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum`;

/** A key WITHOUT OVERLAPS is marked unique, but compares ranges, and ON CONFLICT cannot update through it. */
const INDEXES = `
  SELECT c.relname AS name, i.indisunique AS is_unique, i.indisprimary AS is_primary,
    CASE WHEN i.indpred IS NULL AND i.indexprs IS NULL AND i.indimmediate AND i.indisvalid AND NOT i.indisexclusion
      THEN ${names('i.indrelid', '(i.indkey::int2[])[:i.indnkeyatts - 1]')} ELSE '[]' END AS columns,
    CASE WHEN i.indpred IS NOT NULL AND i.indexprs IS NULL AND i.indisvalid THEN json_build_object(
      'columns', ${names('i.indrelid', '(i.indkey::int2[])[:i.indnkeyatts - 1]')},
      'condition', pg_get_expr(i.indpred, i.indrelid),
      'reads', ${names('i.indrelid', `ARRAY(SELECT (regexp_matches(i.indpred::text, ':varattno ([0-9]+)', 'g'))[1]::int)`)}) END AS partial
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

/**
 * The condition that some partition takes a row, and the columns that it reads. A key column has an internal dependency
 * on its partitioned table.
 */
const PARTITIONS = `
  WITH tree AS (SELECT * FROM pg_partition_tree(?::oid::regclass))
  SELECT (SELECT string_agg(COALESCE(pg_get_partition_constraintdef(relid), 'true'), ' OR ') FROM tree WHERE isleaf) AS expression,
    to_json(ARRAY(SELECT DISTINCT attname FROM pg_depend JOIN pg_attribute ON attrelid = objid AND attnum = objsubid
      WHERE classid = 'pg_class'::regclass AND deptype = 'i' AND refobjid = objid
        AND objid IN (SELECT relid FROM tree UNION SELECT pg_partition_ancestors(?::oid::regclass)))) AS columns`;

const TABLE = `
  SELECT c.oid, obj_description(c.oid, 'pg_class') AS comment,
    row_security_active(c.oid) AS row_security, c.relkind = 'v' AS is_view,
    c.relkind = 'p' OR c.relispartition AS partitioned,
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
  const partitions = found.partitioned === 't' ? await connection.query(PARTITIONS, [oid, oid]) : [];
  const takesLocalTime = (row: ResultRow, index: number): boolean =>
    row.computes === 't' && mayHoldLocalTime(types[index].type);
  return {
    comment: found.comment ?? '',
    triggers: found.triggers === 't',
    rowSecurity: found.row_security === 't',
    isView: found.is_view === 't',
    zone: connection.localZone,
    readsLocalTime: connection.localZone && (found.triggers === 't' || columns.some(takesLocalTime)),
    allowChanges: found.unidentified === 't' ? identifyByAllColumns(quoteStandard(table)) : undefined,
    otherSchema: found.other_schema ?? undefined,
    columns: columns.map((row, index) => ({
      name: row.name!,
      ...types[index],
      nullable: row.required === 'f',
      defaulted: row.defaulted === 't',
      defaultValue: constantDefault(row.default_sql),
      looseCollation: row.loose ?? (types[index].sqlType === 'citext' ? 'citext' : undefined),
      generated: row.generated === 't',
      immutable: row.immutable === 't',
      sequence: sequenceOf(row),
    })),
    indexes: indexes.map((row) => row.name!),
    uniques: indexes
      .filter((row) => row.is_unique === 't')
      .map((row) => ({
        ...constraint(row),
        partial: row.partial ? (JSON.parse(row.partial) as PartialIndex) : undefined,
      })),
    checks: [
      ...constraints
        .filter(({ kind }) => kind === 'c')
        .map((row) => ({ ...constraint(row), expression: row.expression! })),
      ...partitions.map((row) => partitionCheck(list(row.columns), row.expression ?? 'false')),
    ],
    primaryKey: indexes.filter((row) => row.is_primary === 't').map(constraint)[0]?.columns,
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

function sequenceOf({ sequence: name, sequence_id: id, maximum, advances }: ResultRow): Sequence | undefined {
  if (name === null) return undefined;
  const past = (value: bigint): string =>
    `SELECT setval(${id}, ${value}) FROM ${name} WHERE last_value < ${value} OR (last_value = ${value} AND NOT is_called)`;
  return { name, advance: advances === 't' ? { maximum: BigInt(maximum!), past } : undefined };
}
