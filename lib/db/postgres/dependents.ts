import type { Connection } from '../connection.js';
import { quoteStandard } from '../quote.js';
import type { Dependent } from '../stored-table.js';

const DEPENDENTS = `
  WITH found AS (
    SELECT conrelid AS relation, conname AS key, confdeltype IN ('c', 'n', 'd') AND conparentid = 0 AS cascades
    FROM pg_constraint WHERE contype = 'f' AND confrelid = to_regclass(?)
    UNION
    SELECT r.ev_class, NULL, false FROM pg_depend d JOIN pg_rewrite r ON r.oid = d.objid
    WHERE d.classid = 'pg_rewrite'::regclass AND d.refclassid = 'pg_class'::regclass AND d.refobjid = to_regclass(?))
  SELECT CASE WHEN pg_table_is_visible(c.oid) THEN c.relname::text ELSE c.oid::regclass::text END AS name, key,
    CASE WHEN cascades THEN c.oid::regclass::text END AS cascades_to
  FROM found JOIN pg_class c ON c.oid = relation ORDER BY 1`;

export async function dependents(connection: Connection, table: string): Promise<Dependent[]> {
  const rows = await connection.query(DEPENDENTS, [quoteStandard(table), quoteStandard(table)]);
  return rows.map(({ name, key, cascades_to: table }) => ({
    name: name!,
    foreignKey: key ?? undefined,
    cascadesTo: table ?? undefined,
  }));
}
