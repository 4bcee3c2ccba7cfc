import { isUtf8 } from 'node:buffer';

const NOT_TEXT = /[\xc2-\xf4][\x80-\xbf]{1,3}|[\0\x80-\xff]/g;

/** Whether every database can hold these bytes in a text column. */
export function isText(raw: Buffer): boolean {
  return isUtf8(raw) && !raw.includes(0);
}

/** A record's bytes as a string, with `\xNN` for each byte that a text column cannot hold. */
export function rawText(raw: Buffer): string {
  if (isText(raw)) return raw.toString();
  return raw.toString('latin1').replace(NOT_TEXT, (found) => {
    const bytes = Buffer.from(found, 'latin1');
    return found !== '\0' && isUtf8(bytes)
      ? bytes.toString()
      : bytes.toString('hex').toUpperCase().replace(/../g, '\\x$&');
  });
}
