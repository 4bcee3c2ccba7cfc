import { randomUUID } from 'node:crypto';
import type { Reject } from '../../core/batch.js';
import { EtlError, formatPosition, hasKind } from '../../core/errors.js';
import { withRetry } from '../../core/retry.js';
import { rejectLine } from '../../sinks/reject-files.js';
import type { Input } from '../../sources/input.js';
import { pathIn } from '../../storage/address.js';
import { openStore } from '../../storage/open-store.js';
import type { JobContext } from '../context.js';
import { normalisePath } from '../formats/input-files.js';
import type { SparkOptions } from '../formats/spark-options.js';

/** Spark's options for malformed records and corrupt files. */
export interface BadDataPolicy {
  mode: 'PERMISSIVE' | 'DROPMALFORMED' | 'FAILFAST';
  badRecordsPath?: string;
  ignoreCorruptFiles: boolean;
}

/** Buffered rejects are written to `badRecordsPath` once they exceed this size. */
const REJECT_FILE_BYTES = 8_000_000;

/** The policy for Parquet and Avro, in which a file may be corrupt but a single record cannot be malformed. */
export function corruptFileOptions(options: SparkOptions): BadDataPolicy {
  const badRecordsPath = options.text('badRecordsPath');
  const ignoreCorruptFiles = options.flag('ignoreCorruptFiles') ?? badRecordsPath !== undefined;
  return { mode: 'FAILFAST', badRecordsPath, ignoreCorruptFiles };
}

/** The policy for text formats. With `badRecordsPath`, malformed records by default go there and not into the table. */
export function badDataOptions(options: SparkOptions): BadDataPolicy {
  const policy = corruptFileOptions(options);
  const mode = options.choice('mode', ['PERMISSIVE', 'DROPMALFORMED', 'FAILFAST']);
  return { ...policy, mode: mode ?? (policy.badRecordsPath ? 'DROPMALFORMED' : 'PERMISSIVE') };
}

/** Applies a policy to the malformed records and corrupt files of one input, and counts them in the summary. */
export class BadDataHandler {
  private readonly id = randomUUID();
  private pendingLines = '';
  private filesWritten = 0;

  constructor(
    readonly policy: BadDataPolicy,
    private readonly context: JobContext,
  ) {}

  /** Handles a malformed record, and returns whether it stays in the table. Throws under FAILFAST. */
  handleRecord(reject: Reject): boolean {
    const { mode } = this.policy;
    if (mode === 'FAILFAST') {
      const hint =
        reject.code === 'ETL_ENCODING'
          ? 'Name the right one with the option encoding, or --encoding for sql.'
          : 'Fix it, or go on without it: with the option mode = DROPMALFORMED, or --on-error drop for sql.';
      throw new EtlError(reject.code, reject.reason, { position: reject, hint });
    }
    this.context.summary[mode === 'PERMISSIVE' ? 'malformed' : 'rejected']++;
    // The hint is dropped, because the readers' hints name options that only a load has.
    this.context.onReject({ ...reject, hint: undefined });
    this.bufferReject(reject);
    return mode === 'PERMISSIVE';
  }

  /** Runs `read` for one file. With `ignoreCorruptFiles`, a corrupt file keeps the rows read before the error. */
  async readFile(input: Input, read: () => Promise<void>): Promise<void> {
    try {
      await read();
    } catch (error) {
      if (!hasKind(error, 'input')) throw error;
      const { code, reason, position = { source: input.name } } = error;
      if (!this.policy.ignoreCorruptFiles)
        throw new EtlError(code, reason, { position, hint: error.hint, cause: error });
      this.context.summary.corruptFiles.push(input.name);
      this.context.notify(`${formatPosition(position)}: ${reason} The rest of the file is skipped.`);
      this.bufferReject({ line: 1, byte: 0, ...position, code, reason, raw: Buffer.alloc(0), context: '' });
    }
    await this.flush(0);
  }

  /** Writes the buffered rejects to a new file in `badRecordsPath`, if they exceed `threshold`. */
  async flush(threshold = REJECT_FILE_BYTES): Promise<void> {
    if (this.pendingLines.length <= threshold) return;
    const { store, path } = await openStore(normalisePath(this.policy.badRecordsPath!));
    const file = pathIn(path, `${this.id}-${++this.filesWritten}.jsonl`);
    await withRetry(this.context.retry, () => store.write(file, Buffer.from(this.pendingLines))).finally(() =>
      store.close(),
    );
    this.pendingLines = '';
    this.context.notify(`Bad records are written to ${this.policy.badRecordsPath}.`);
  }

  private bufferReject(reject: Reject): void {
    if (this.policy.badRecordsPath && !this.context.explaining) this.pendingLines += rejectLine(this.id, reject);
  }
}
