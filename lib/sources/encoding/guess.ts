/** Guesses the encoding of text that does not announce one. Each sample starts at a byte outside ASCII. */
export const DEFAULT_CODE_PAGE = 'windows-1252';

const MULTI_BYTE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}/;
/** Text shows these reliably. It does not tell the code pages of one byte apart, least of all in a table of names. */
const EAST_ASIAN = ['Shift_JIS', 'EUC-JP', 'EUC-KR', 'GB18030', 'Big5'];
const FULL_CONFIDENCE = 100;
/** More would only slow the start. */
const ANALYSED_BYTES = 65_536;

/** Whether the start of a sample is enough to choose UTF-8. Its last character may be cut off. */
export function startsAsUtf8(start: Buffer): boolean {
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(start.subarray(0, ANALYSED_BYTES), { stream: true }) !== '';
  } catch {
    return false;
  }
}

/** Undefined for UTF-8, which may have damaged bytes. */
export async function guessEncoding(sample: Buffer): Promise<string | undefined> {
  const { analyse } = await import('chardet');
  const best = analyse(sample.subarray(0, ANALYSED_BYTES)).at(0);
  if (best?.confidence === FULL_CONFIDENCE && EAST_ASIAN.includes(best.name)) return best.name;
  return MULTI_BYTE.test(sample.toString('latin1')) ? undefined : DEFAULT_CODE_PAGE;
}
