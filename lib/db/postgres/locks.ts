/**
 * Advisory locks belong to a whole database, but each schema with a ledger is a target of its own. So a lock's key
 * includes the schema. Release 0.1 locks the plain key, which is therefore also taken, in shared mode.
 */
import { sha256 } from '../../core/digest.js';
import type { Connection } from '../connection.js';

/** The ledger is in the first schema of the search path that has it, or else will be created in the very first. */
const KEYS = `(
  SELECT plain, plain # COALESCE((SELECT relnamespace FROM pg_class WHERE oid = to_regclass('_etl_loads')),
    (SELECT oid FROM pg_namespace WHERE nspname = current_schema()), 1)::int8 AS own
  FROM (SELECT ?::int8 AS plain) named) keys`;

const TRY_LOCK = `
  SELECT CASE WHEN NOT pg_try_advisory_lock_shared(plain) THEN false WHEN pg_try_advisory_lock(own) THEN true
    ELSE NOT pg_advisory_unlock_shared(plain) END AS taken
  FROM ${KEYS}`;

const HOLDERS = `
  SELECT pid FROM pg_locks JOIN pg_database d ON d.oid = database AND datname = current_database()
  WHERE locktype = 'advisory' AND (classid::int8 << 32) | objid::int8 = ?`;

function keyOf(name: string): string {
  return String(BigInt.asIntN(64, BigInt(`0x${sha256(name).slice(0, 16)}`)));
}

export async function tryLock(connection: Connection, name: string): Promise<boolean> {
  return (await connection.query(TRY_LOCK, [keyOf(name)]))[0].taken === 't';
}

export async function unlock(connection: Connection, name: string): Promise<void> {
  await connection.query(`SELECT pg_advisory_unlock_shared(plain), pg_advisory_unlock(own) FROM ${KEYS}`, [
    keyOf(name),
  ]);
}

export async function isLocked(connection: Connection, name: string): Promise<boolean> {
  return (await connection.query(HOLDERS, [keyOf(name)])).length > 0;
}
