/** Writes to `_etl_rejects`, inside the transaction of a batch. */
import type { Reject } from '../../../core/batch.js';
import { encodeRows } from '../../../core/copy-text.js';
import { EtlError } from '../../../core/errors.js';
import { isText, rawText } from '../../../core/raw-text.js';
import { columnNames } from '../../../core/schema.js';
import type { Connection } from '../../../db/connection.js';
import type { Dialect } from '../../../db/dialect.js';
import { escapeText } from '../../../db/escaped-text.js';
import type { LoadIdentity } from '../../sink.js';
import { escapeNul, now, REJECTS } from './system-tables.js';
import { withTruncationMarker } from './truncation-marker.js';

/** A record is stored as escaped text and maybe also as base64, so its row can be several times its size. */
const ROW_BYTES_PER_RAW_BYTE = 8;

export async function insertRejects(
  connection: Connection,
  dialect: Dialect,
  loadId: string,
  rejects: Reject[],
): Promise<void> {
  const time = now();
  const maxRawBytes = connection.largestRow && connection.largestRow / ROW_BYTES_PER_RAW_BYTE;
  const rows = rejects.map(({ source, line, byte, code, reason, raw, context, isTruncated }) => {
    const kept = raw.subarray(0, maxRawBytes);
    const marked = isTruncated || kept.length < raw.length ? withTruncationMarker(reason, kept.length) : reason;
    const readable = rawText(kept);
    const text = escapeText(connection, readable);
    const isExact = isText(kept) && text === readable;
    return [
      loadId,
      escapeText(connection, source),
      line,
      byte,
      code,
      escapeNul(escapeText(connection, marked)),
      text,
      isExact ? null : kept.toString('base64'),
      escapeText(connection, context),
      time,
    ];
  });
  const columns = columnNames(REJECTS).map(dialect.quote);
  await connection.bulk({ table: REJECTS.name, columns, rows: encodeRows(rows), count: rows.length });
}

/** Deletes the rejects that a batch has replayed. Throws if another process has replayed any of them first. */
export async function deleteReplayedRejects(
  connection: Connection,
  dialect: Dialect,
  { loadId, offsets }: NonNullable<LoadIdentity['replay']>,
): Promise<void> {
  const replayed = `FROM _etl_rejects WHERE load_id = ? AND byte_offset IN (${offsets.join(', ')})`;
  const lock = dialect.supportsConcurrentWriters ? ' FOR UPDATE' : '';
  const found = await connection.query(`SELECT byte_offset ${replayed}${lock}`, [loadId]);
  if (found.length < offsets.length) {
    throw new EtlError('ETL_CONFLICT', 'another process has replayed some of the same rejects.', {
      hint: 'Nothing was stored twice. Run the command again for those that are left.',
    });
  }
  await connection.query(`DELETE ${replayed}`, [loadId]);
}
