/** Which characters a database can store. Postgres refuses a statement that has any other character. */

/** The parts of ISO 8859 that Postgres calls LATIN1 to LATIN10. */
const LATIN_PARTS = [1, 2, 3, 4, 9, 10, 13, 14, 15, 16];
/** The single-byte encodings that both Postgres and iconv-lite know, by their names in Postgres. */
const SINGLE_BYTE = /^(LATIN\d+|ISO_8859_\d|WIN\d+|KOI8[RU])$/;

/**
 * Resolves with undefined if the database takes all of Unicode. For a multi-byte encoding the test passes only ASCII,
 * as the tables of such encodings differ between programs.
 */
export async function characterTest(encoding: string): Promise<((character: string) => boolean) | undefined> {
  // SQL_ASCII stores the bytes that it is given.
  if (encoding === 'UTF8' || encoding === 'SQL_ASCII') return undefined;
  const { default: iconv } = await import('iconv-lite');
  const name = encoding.replace(/^LATIN(\d+)$/, (_, number) => `ISO_8859_${LATIN_PARTS[number - 1]}`);
  const upperHalf = Buffer.from(Array.from({ length: 128 }, (_, index) => 128 + index));
  const known = new Set(SINGLE_BYTE.test(encoding) && iconv.encodingExists(name) ? iconv.decode(upperHalf, name) : '');
  // U+FFFD stands for the bytes that the encoding leaves undefined.
  known.delete('\ufffd');
  return (character) => character < '\x80' || known.has(character);
}
