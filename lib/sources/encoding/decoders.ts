import { type ErrorCode, EtlError } from '../../core/errors.js';

/** Turns pieces of bytes into text. What does not decode comes out as a lone surrogate, which no real text holds. */
export interface Decoder {
  write(bytes: Buffer): string;
  end(): string;
}

const INVALID = '\udc00';

export async function decoderFor(label: string): Promise<Decoder> {
  const wide = /^utf-?(16|32)-?([lb])e$/i.exec(label);
  if (wide) return wideDecoder(wide[1] === '16' ? 2 : 4, wide[2].toLowerCase() === 'b');
  const decoder = (await iconvFor(label, 'ETL_CORRUPT')).getDecoder(label, { stripBOM: false });
  // A code page gives U+FFFD only for bytes that it does not define.
  const marked = (text = ''): string => text.replaceAll('\ufffd', INVALID);
  return { write: (bytes) => marked(decoder.write(bytes)), end: () => marked(decoder.end()) };
}

export async function iconvFor(label: string, code: ErrorCode): Promise<typeof import('iconv-lite')> {
  const { default: iconv } = await import('iconv-lite');
  if (iconv.encodingExists(label)) return iconv;
  throw new EtlError(code, `the encoding "${label}" is not known.`, {
    hint: 'Give --encoding a name such as utf-8, windows-1252 or shift_jis.',
  });
}

/**
 * Decodes UTF-16 or UTF-32.
 * iconv-lite would drop a last partial unit, and mark errors with U+FFFD, which data may hold too.
 */
function wideDecoder(width: 2 | 4, bigEndian: boolean): Decoder {
  let partial = Buffer.alloc(0);
  return {
    write(piece) {
      const bytes = Buffer.concat([partial, piece]);
      const units = bytes.subarray(0, bytes.length - (bytes.length % width));
      partial = bytes.subarray(units.length);
      if (width === 2) return (bigEndian ? units.swap16() : units).toString('utf16le');
      return fromUtf32(bigEndian ? units.swap32() : units);
    },
    end: () => (partial.length > 0 ? INVALID : ''),
  };
}

function fromUtf32(units: Buffer): string {
  let text = '';
  for (let at = 0; at < units.length; at += 4) {
    const code = units.readUInt32LE(at);
    text += code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff) ? INVALID : String.fromCodePoint(code);
  }
  return text;
}
