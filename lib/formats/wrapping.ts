import type { FormatOptions } from './index.js';
import { framesOf, parseEnvelope } from './xml/envelope.js';

/**
 * The text that goes around and between records taken out of an input, such as rejects, to make a valid document of
 * them.
 */
export interface Wrapping {
  opening: string;
  separator: string;
  closing: string;
}

const LINES: Wrapping = { opening: '', separator: '\n', closing: '\n' };

/** The wrapping for records that a reader of `format` found in this context. */
export function wrappingOf(format: FormatOptions, context: string): Wrapping {
  switch (format.name) {
    case 'xml':
      return xmlWrapping(context);
    case 'json':
      return jsonWrapping(context, format.indent);
    case 'csv':
      return format.header ? { ...LINES, opening: `${format.headerLine}\n` } : LINES;
    case 'text':
      return LINES;
  }
}

/** The format for reading a wrapped document, which lacks the title lines of the original input. */
export function withoutTitles(format: FormatOptions): FormatOptions {
  return format.name === 'csv' ? { ...format, skipLines: 0 } : format;
}

/** Whether documents of these two formats can follow each other in one file. */
export function canShareFile(a: FormatOptions, b: FormatOptions): boolean {
  const signature = (format: FormatOptions): string =>
    JSON.stringify(format, [
      'name',
      'records',
      'layout',
      'columns',
      'columnNames',
      'keyElement',
      'header',
      'separator',
      'quote',
      'escape',
    ]);
  return signature(a) === signature(b);
}

function xmlWrapping(context: string): Wrapping {
  const { frame, doctype } = parseEnvelope(context);
  const frames = framesOf(frame);
  const ancestors = frames.map(({ tag, headers }) => tag + headers.map(([, xml]) => xml).join(''));
  const endTags = frames.toReversed().map(({ name }) => `</${name}>`);
  const opening = `<?xml version="1.0"?>\n${doctype}${ancestors.join('')}\n`;
  return { opening, separator: '\n', closing: `\n${endTags.join('')}\n` };
}

/**
 * Each frame is an open bracket followed by its path. Inside an object, the last step of the path is the frame's key.
 */
function jsonWrapping(context: string, indent = 0): Wrapping {
  const { frames } = JSON.parse(context || '{"frames":[]}') as { frames: string[] };
  if (frames.length === 0) return LINES;
  const brackets = frames.map((frame, depth) => {
    if (frames[depth - 1]?.[0] !== '{') return frame[0];
    const step = frame.slice(1).split('/').at(-1)!;
    const key = step === '~' ? '' : step.replaceAll('~1', '/').replaceAll('~0', '~');
    return `${JSON.stringify(key)}: ${frame[0]}`;
  });
  const closers = frames.toReversed().map((frame) => (frame[0] === '[' ? ']' : '}'));
  const newLine = `\n${' '.repeat(indent)}`;
  return { opening: brackets.join('') + newLine, separator: `,${newLine}`, closing: `\n${closers.join('')}\n` };
}
