import { decompress } from '../compression/decompress.js';
import { EtlError, messageOf } from '../core/errors.js';
import { type Bytes, Peekable } from '../core/peekable.js';
import { stopped } from '../core/retry.js';
import { type Container, containerOf, textOf } from './containers.js';
import { decode } from './encoding/decode.js';
import type { Input } from './input.js';

/** Whether reading failed because of the server or the connection, and not because the input's bytes are bad. */
export function isTransportError(error: unknown): error is EtlError {
  return error instanceof EtlError && error.kind !== 'input';
}

/** An open input as UTF-8, whatever its compression and encoding. */
export class Content extends Peekable {
  private constructor(
    bytes: Bytes,
    private readonly stream: { destroy(): void },
    private readonly stored: { bytes: number; container?: Container },
  ) {
    super(bytes);
  }

  static open(input: Input, encoding?: string, notify?: (message: string) => void): Content {
    const stream = input.open();
    const stored: Content['stored'] = { bytes: 0 };
    let isStoredContainer = false;
    async function* counted(): Bytes {
      for await (const chunk of stream as AsyncIterable<Buffer | Uint8Array | string>) {
        const bytes = Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk);
        if (stored.bytes === 0) isStoredContainer = containerOf(bytes) !== undefined;
        stored.bytes += bytes.length;
        yield bytes;
      }
    }
    const onGuess = (guess: string): void =>
      notify?.(`${input.name} is not UTF-8, so it is read as ${guess}. If that is wrong, give --encoding.`);
    const text = textOf(decompress(counted()), {
      input,
      isStoredContainer: () => isStoredContainer,
      decode: (bytes) => decode(bytes, encoding, onGuess),
      onContainer(container) {
        stored.container = container;
      },
    });
    let isClosed = false;
    const destroy = (): void => {
      stream.destroy();
      // Parquet is not read from the stream, and holds a database and a scratch file until its generator ends.
      isClosed = stored.container !== undefined;
      if (isClosed) text.return(undefined).catch(() => {});
    };
    const next = (): Promise<IteratorResult<Buffer>> => (isClosed ? Promise.reject(stopped()) : text.next());
    return new Content(
      { [Symbol.asyncIterator]: () => ({ next, return: () => text.return(undefined) }) },
      { destroy },
      stored,
    );
  }

  /**
   * Throws if the input fails before its first byte, or if its server fails at any point. Otherwise the input would be
   * mistaken for an empty or a shorter input.
   */
  override async peek(length: number, maxWaitMs?: number): Promise<Buffer> {
    const head = await super.peek(length, maxWaitMs);
    if (!this.failure) return head;
    const cause = this.failure.error;
    if (head.length > 0 && !isTransportError(cause)) return head;
    throw cause instanceof EtlError
      ? cause
      : new EtlError('ETL_CORRUPT', `it cannot be read: ${messageOf(cause)}.`, { cause });
  }

  /** Set, after the first peek, if the input is Parquet or Avro. The content is then its rows as JSON Lines. */
  get container(): Container | undefined {
    return this.stored.container;
  }

  /** How much of the input was read, as it is stored. */
  get bytesRead(): number {
    return this.stored.bytes;
  }

  close(): void {
    this.stream.destroy();
  }
}
