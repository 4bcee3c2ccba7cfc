import { EtlError } from '../core/errors.js';
import { FLUSH_MS, MEGABYTE } from '../core/limits.js';
import { detectFormat } from '../formats/detect.js';
import type { FormatHints } from '../formats/hints.js';
import type { FormatOptions } from '../formats/index.js';
import { parseDeclarations } from '../formats/xml/entities.js';
import type { Content } from './content.js';
import { findDtdText } from './files/dtd.js';
import { type Input, isPipe } from './input.js';

/** How much of an input is looked at before it is loaded. */
const SAMPLE_BYTES = 4 * MEGABYTE;
/** Enough to see that an input is XML, and to find its DOCTYPE. */
const SHORT_SAMPLE_BYTES = MEGABYTE / 4;

export interface InputFormat {
  format: FormatOptions;
  /** One line for the user. */
  description: string;
  head: Buffer;
  /** The head is all of the input. */
  complete: boolean;
}

/** Parquet and Avro come as JSON Lines. */
const ROWS: FormatOptions = { name: 'json', records: [], layout: 'lines', tokenizer: 'scanner' };

const decided = new WeakMap<Content, Promise<InputFormat>>();

/**
 * Peeks at an input and decides how to read it. The result is cached for each `content`. With `skipXmlSample`, only a
 * short head is read of XML whose record name is given.
 */
export function inputFormat(
  input: Input,
  content: Content,
  hints: ReadingHints,
  skipXmlSample = false,
): Promise<InputFormat> {
  if (!decided.has(content)) decided.set(content, decide(input, content, hints, skipXmlSample));
  return decided.get(content)!;
}

async function decide(
  input: Input,
  content: Content,
  hints: ReadingHints,
  skipXmlSample: boolean,
): Promise<InputFormat> {
  const detect = async (length: number): Promise<InputFormat> => {
    const peeked = await content.peek(length, isPipe(input) ? FLUSH_MS : undefined);
    const head = peeked.subarray(0, length);
    const complete = content.ended && peeked.length <= length;
    const { container } = content;
    if (container) return { format: ROWS, description: container, head, complete };
    if (hints.format === 'parquet' || hints.format === 'avro') {
      throw new EtlError('ETL_CORRUPT', `it is no ${hints.format === 'avro' ? 'Avro' : 'Parquet'} file.`, {
        hint: 'Leave out --format.',
      });
    }
    const { tentative, ...detected } = detectFormat(head, complete, { ...hints, fileName: input.name });
    const hasGrown = tentative && (await content.peek(peeked.length + 1)).length > peeked.length;
    return hasGrown || (tentative && content.ended) ? detect(length) : { ...detected, head, complete };
  };
  try {
    let found = skipXmlSample && hints.record ? await detect(SHORT_SAMPLE_BYTES) : undefined;
    if (found?.format.name !== 'xml') found = await detect(SAMPLE_BYTES);
    // Only XML and JSON have named records. Any other input goes to the XML reader, which gives the clearest error.
    if (hints.record && !hints.format && found.head.length > 0 && !['xml', 'json'].includes(found.format.name)) {
      return await decide(input, content, { ...hints, format: 'xml' }, skipXmlSample);
    }
    if (found.format.name !== 'xml') return found;
    const dtd = await findDtdText(input, found.head, hints.dtd);
    return dtd === undefined ? found : { ...found, format: { ...found.format, entities: parseDeclarations(dtd) } };
  } catch (cause) {
    if (!(cause instanceof EtlError) || cause.position) throw cause;
    throw new EtlError(cause.code, cause.reason, { hint: cause.hint, position: { source: input.name }, cause });
  }
}

export type ReadingHints = FormatHints & { dtd?: string };
