import { type Bytes, Peekable } from '../core/peekable.js';
import type { ContainerRows } from '../formats/container-rows.js';
import { partitionValues } from './files/partitions.js';
import type { Input } from './input.js';

/** A binary format that holds rows and their schema. */
export type Container = 'Parquet' | 'Avro';

export function containerOf(head: Buffer): Container | undefined {
  // A text file may start with PAR1 too, but its next byte is not a control character.
  if (/^50415231(0[0-8ef]|1.)/.test(head.toString('hex', 0, 5))) return 'Parquet';
  return head.toString('latin1', 0, 4) === 'Obj\x01' ? 'Avro' : undefined;
}

/** The input that `textOf` reads, and its callbacks. */
export interface ToTextOptions {
  input: Input;
  /** Whether the stored input is uncompressed, so that Parquet can be read from its path. */
  isStoredContainer(): boolean;
  decode(text: Bytes): Bytes;
  onContainer(container: Container): void;
}

/** Turns Parquet and Avro into JSON Lines, and decodes all else. Each of the two readers is loaded at its first use. */
export async function* textOf(
  source: Bytes,
  { input, isStoredContainer, decode, onContainer }: ToTextOptions,
): AsyncGenerator<Buffer, void> {
  const bytes = new Peekable(source);
  let head = await bytes.peek(4);
  if (head.toString('latin1', 0, 4) === 'PAR1') head = await bytes.peek(5);
  const container = containerOf(head);
  if (!container) return yield* decode(bytes);

  onContainer(container);
  const asLines = (rows: ContainerRows): Bytes => jsonLines(rows, input.name.split('/').slice(0, -1));
  if (container === 'Avro') return yield* asLines(await (await import('../formats/avro/read-avro.js')).readAvro(bytes));
  const path = input.size !== undefined && !input.remote && isStoredContainer() ? input.location : undefined;
  yield* (await import('../formats/parquet/read-parquet.js')).readParquet(bytes, path, asLines);
}

/** A partitioned table keeps some of its columns only in the names of its folders. */
async function* jsonLines({ names, batches }: ContainerRows, folders: string[]): Bytes {
  const known = names.map((name) => name.toLowerCase());
  const json = (value: string | null): string =>
    /^(0|-?[1-9]\d*)$/.test(value ?? '') ? value! : JSON.stringify(value);
  const members = Array.from(partitionValues(folders))
    .filter(([name]) => !known.includes(name.toLowerCase()))
    .map(([name, value]) => `,${JSON.stringify(name)}:${json(value)}`);
  const ending = `${members.join('')}}\n`;
  for await (const rows of batches) yield Buffer.from(rows.map((row) => row.slice(0, -1) + ending).join(''));
}
