/** Reads an export of rejects whose `raw` fields a user has edited. */
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { EtlError } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import { rawText } from '../../core/raw-text.js';
import type { History, StoredReject } from '../../sinks/sql/ledger/history.js';
import { Content } from '../../sources/content.js';
import type { Input } from '../../sources/input.js';

const PAGE_LINES = 1000;
const PAGE_BYTES = 4 * MEGABYTE;

/** One line of the export. */
interface ExportedReject {
  loadId: string;
  byte: number;
  raw: Buffer;
}

/** A stored reject to replay. If `edited` is set, `raw` is the user's version of the record. */
export type ReplayRecord = StoredReject & { edited?: boolean };

/** Yields the rejects that the file names. `onGone` is called for each reject that the target no longer has. */
export async function* editedRejects(
  input: Input,
  history: History,
  onGone: () => void,
): AsyncIterable<ReplayRecord[]> {
  for await (const page of pagesOf(input, new Set(history.loads.map(({ id }) => id)))) {
    const offsets = page.map(({ byte }) => byte);
    const stored = new Map((await history.find(page[0].loadId, offsets)).map((reject) => [reject.byte, reject]));
    yield page.flatMap(({ byte, raw }) => {
      const reject = stored.get(byte);
      if (!reject) onGone();
      return reject ? [{ ...reject, raw, edited: !raw.equals(reject.raw) }] : [];
    });
  }
}

/** The rejects in a page belong to one load, and are in the order of that load's input. */
async function* pagesOf(input: Input, loadIds: Set<string>): AsyncIterable<ExportedReject[]> {
  const content = Content.open(input, 'utf-8');
  let page: ExportedReject[] = [];
  let bytes = 0;
  let line = 0;
  try {
    for await (const text of createInterface({ input: Readable.from(decode(content)), crlfDelay: Infinity })) {
      line++;
      if (text.trim() === '') continue;
      const exported = parseLine(text, loadIds, { source: input.name, line });
      const last = page.at(-1);
      const full = page.length === PAGE_LINES || bytes > PAGE_BYTES;
      if (last && (full || last.loadId !== exported.loadId || last.byte >= exported.byte)) {
        yield page;
        page = [];
        bytes = 0;
      }
      page.push(exported);
      bytes += exported.raw.length;
    }
    if (page.length > 0) yield page;
  } finally {
    content.close();
  }

  async function* decode(pieces: Content): AsyncIterable<string> {
    const decoder = new TextDecoder('utf-8', { fatal: true });
    for await (const piece of pieces) {
      try {
        yield decoder.decode(piece, { stream: true });
      } catch (cause) {
        const details = { position: { source: input.name }, hint: 'Save it as UTF-8.', cause };
        throw new EtlError('ETL_USAGE', 'it holds bytes that are not valid UTF-8.', details);
      }
    }
  }
}

function parseLine(text: string, loadIds: Set<string>, position: { source: string; line: number }): ExportedReject {
  let fields: Record<string, unknown> = {};
  try {
    fields = { ...(JSON.parse(text) as object) };
  } catch {
    // Invalid JSON is reported below, as a line that lacks the fields.
  }
  const { load_id: loadId, byte_offset: byte, raw, raw_base64: exact } = fields;
  if (
    typeof loadId !== 'string' ||
    !Number.isSafeInteger(byte) ||
    typeof raw !== 'string' ||
    /\p{Surrogate}/u.test(raw)
  ) {
    throw new EtlError('ETL_USAGE', 'this is not a JSON object with load_id, byte_offset and raw.', {
      position,
      hint: 'replay takes what "rejects export" writes. An export with --raw is for "etl-stream load".',
    });
  }
  if (!loadIds.has(loadId)) {
    throw new EtlError('ETL_USAGE', `the target has no load ${loadId}.`, {
      position,
      hint: 'Give --to the target that the rejects came from.',
    });
  }
  return { loadId, byte: byte as number, raw: typeof exact === 'string' ? bytesOf(raw, exact) : Buffer.from(raw) };
}

/** A `\xNN` that the user has left in `raw` still stands for the invalid byte, and not for four characters. */
function bytesOf(text: string, base64: string): Buffer {
  const exact = Buffer.from(base64, 'base64');
  if (text === rawText(exact)) return exact;
  const pieces = text.split(/\\x(00|[89A-F][\dA-F])/);
  return Buffer.concat(pieces.map((piece, index) => Buffer.from(piece, index % 2 === 1 ? 'hex' : 'utf8')));
}
