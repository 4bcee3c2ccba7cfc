import { EtlError, messageOf } from '../core/errors.js';
import { decode } from './decode.js';
import { decompress } from './compression/decompress.js';
import type { Input } from './input.js';
import { type Bytes, Peekable } from './peek.js';

/** Whether reading failed for a reason that lies not in the input's bytes, but in the way to them. */
export function isServerFault(error: unknown): error is EtlError {
  return error instanceof EtlError && error.kind !== 'input';
}

/** An open input as UTF-8, whatever its compression and encoding. */
export class Content extends Peekable {
  private constructor(
    bytes: Bytes,
    private readonly stream: { destroy(): void },
    private readonly stored: { bytes: number },
  ) {
    super(bytes);
  }

  static open(input: Input, encoding?: string, notify?: (message: string) => void): Content {
    const stream = input.open();
    const stored = { bytes: 0 };
    async function* counted(): Bytes {
      for await (const chunk of stream as AsyncIterable<Buffer | Uint8Array | string>) {
        const bytes = Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk);
        stored.bytes += bytes.length;
        yield bytes;
      }
    }
    const onGuess = (guess: string): void =>
      notify?.(`${input.name} is not UTF-8, so it is read as ${guess}. If that is wrong, give --encoding.`);
    return new Content(decode(decompress(counted()), encoding, onGuess), stream, stored);
  }

  /**
   * Throws if the input fails before its first byte, so that it is not taken for an empty one, and if its server
   * fails, so that it is not taken for a shorter one.
   */
  override async peek(length: number, patienceMs?: number): Promise<Buffer> {
    const head = await super.peek(length, patienceMs);
    if (!this.failure) return head;
    const cause = this.failure.error;
    if (head.length > 0 && !isServerFault(cause)) return head;
    throw cause instanceof EtlError
      ? cause
      : new EtlError('ETL_CORRUPT', `it cannot be read: ${messageOf(cause)}.`, { cause });
  }

  /** How much of the input was read, as it is stored. */
  get bytesRead(): number {
    return this.stored.bytes;
  }

  close(): void {
    this.stream.destroy();
  }
}
