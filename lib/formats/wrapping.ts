import type { FormatOptions } from './index.js';
import { framesOf, parseEnvelope } from './xml/envelope.js';

/** What turns records that were cut out of an input into a document again. */
export interface Wrapping {
  opening: string;
  separator: string;
  closing: string;
  /** One file may hold several such documents. */
  repeatable: boolean;
  /** How to read the document. */
  format: FormatOptions;
}

/** The wrapping for records that a reader of `format` found in this context. */
export function wrappingOf(format: FormatOptions, context: string): Wrapping {
  const { frame, doctype } = parseEnvelope(context);
  const frames = framesOf(frame);
  const ancestors = frames.map(({ tag, headers }) => tag + headers.map(([, xml]) => xml).join(''));
  const endTags = frames.toReversed().map(({ name }) => `</${name}>`);
  const opening = `<?xml version="1.0"?>\n${doctype}${ancestors.join('')}\n`;
  return { opening, separator: '\n', closing: `\n${endTags.join('')}\n`, repeatable: true, format };
}
