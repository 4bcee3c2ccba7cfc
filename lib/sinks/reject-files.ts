import { access, appendFile, constants, mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Reject } from '../core/batch.js';
import { EtlError, messageOf, systemCode } from '../core/errors.js';
import { isText, rawText } from '../core/raw-text.js';
import { jsonLine } from '../telemetry/text.js';

export const DEFAULT_REJECTS_FOLDER = 'etl-rejects';

/** A reject as a line of JSON, with the names of the columns of `_etl_rejects`. */
export function rejectLine(
  loadId: string,
  { source, line, byte, code, reason, raw, context }: Reject,
  time = new Date().toISOString(),
): string {
  const exact = isText(raw) ? {} : { raw_base64: raw.toString('base64') };
  return jsonLine({
    load_id: loadId,
    source,
    line,
    byte_offset: byte,
    code,
    reason,
    raw: rawText(raw),
    ...exact,
    context,
    rejected_at: time,
  });
}

/** Appends to a JSON Lines file in `folder`. The file is named by the load's id, so that no data ends up in a path. */
export function appendRejects(folder: string, loadId: string, rejects: Reject[]): Promise<void> {
  const lines = rejects.map((reject) => rejectLine(loadId, reject));
  return inFolder(folder, () => appendFile(join(folder, `${loadId}.jsonl`), lines.join('')));
}

export function checkRejectsFolder(folder: string): Promise<void> {
  return inFolder(folder, () => access(folder, constants.W_OK));
}

async function inFolder(folder: string, work: () => Promise<void>): Promise<void> {
  try {
    await mkdir(folder, { recursive: true });
    await work();
  } catch (cause) {
    const code = systemCode(cause) === 'ENOSPC' ? 'ETL_DISK_FULL' : 'ETL_TARGET';
    throw new EtlError(code, `rejects cannot be written: ${messageOf(cause)}.`, {
      cause,
      hint: 'Give another --bad-records-path.',
    });
  }
}
