/** Finds where JSON values end without parsing them: to skip a value, or to continue after a broken record. */
import { Ascii, isSpace, skipSpace, standsAt } from '../../core/ascii.js';
import { isLineEnd, lineEnd, nextLine, skipBlanks } from '../lines.js';

/** The byte before each value of a JSON text sequence. */
export const RECORD_SEPARATOR = 0x1e;

export function isOpener(byte: number): boolean {
  return byte === Ascii.OpenBrace || byte === Ascii.OpenBracket;
}

export function isCloser(byte: number): boolean {
  return byte === Ascii.CloseBrace || byte === Ascii.CloseBracket;
}

/** Whether a comment line or a Markdown code fence begins at `at`. */
export function isCommentLine(bytes: Uint8Array, at: number): boolean {
  return standsAt(bytes, at, '//') || standsAt(bytes, at, '```');
}

/** The progress of `skipValue`. A stored format, as part of the reader's context: do not rename the properties. */
export interface SkipState {
  depth: number;
  inString: boolean;
  /** The last byte was a backslash in a string. */
  escaped: boolean;
  done: boolean;
}

export function newSkipState(): SkipState {
  return { depth: 0, inString: false, escaped: false, done: false };
}

/**
 * Skips a value by its brackets and quotes alone, in constant memory, and can continue in the next chunk. A value
 * without brackets ends before a comma, a closing bracket or a line end. Returns the offset at which the skipping
 * stopped.
 */
export function skipValue(bytes: Uint8Array, at: number, limit: number, skipState: SkipState): number {
  let { depth, inString, escaped, done } = skipState;
  for (; at < limit && !done; at++) {
    const byte = bytes[at];
    if (escaped) escaped = false;
    else if (byte === Ascii.Quote) inString = !inString;
    else if (inString) escaped = byte === Ascii.Backslash;
    else if (isOpener(byte)) depth++;
    else if (depth > 0) done = isCloser(byte) && --depth === 0;
    else if ((done = byte === Ascii.Comma || isCloser(byte) || isLineEnd(byte))) break;
  }
  Object.assign(skipState, { depth, inString, escaped, done });
  return at;
}

/**
 * `end` is the end of a broken record, if that was found. `seen` is the last byte that the search depended on, which
 * may be past the chunk.
 */
export interface JsonExtent {
  end: number | undefined;
  seen: number;
}

/**
 * For records that begin their lines at column `indent`: a record ends before the next such line, or before the end of
 * the array.
 */
export function extentByIndent(bytes: Uint8Array, start: number, indent: number, inArray: boolean): JsonExtent {
  let line = nextLine(bytes, lineEnd(bytes, start));
  while (line < bytes.length) {
    const first = skipBlanks(bytes, line);
    const closesArray = inArray && bytes[first] === Ascii.CloseBracket && first - line < Math.max(indent, 1);
    if (closesArray || (bytes[first] === Ascii.OpenBrace && first - line === indent)) {
      return { end: trimmedEnd(bytes, line), seen: first };
    }
    line = nextLine(bytes, lineEnd(bytes, first));
  }
  return { end: undefined, seen: bytes.length };
}

/** Moves `end` back over white space and a comma. */
export function trimmedEnd(bytes: Uint8Array, end: number): number {
  while (isSpace(bytes[end - 1])) end--;
  return bytes[end - 1] === Ascii.Comma ? end - 1 : end;
}

/**
 * Finds the end by counting brackets. The count is trusted only if the last bracket matches the first, and what comes
 * next can follow a record.
 */
export function extentByBrackets(bytes: Uint8Array, start: number, inMap = false): JsonExtent {
  const skipState = newSkipState();
  const end = Math.max(skipValue(bytes, start, bytes.length, skipState), start + 1);
  if (!skipState.done) return { end: undefined, seen: bytes.length };
  if (!isOpener(bytes[start])) return { end, seen: end };
  let seen = skipSpace(bytes, end);
  if (bytes[seen] === Ascii.Comma) seen = skipSpace(bytes, seen + 1);
  const next = bytes[seen];
  const mayFollow = inMap
    ? next === Ascii.Quote || next === Ascii.CloseBrace
    : isOpener(next) || next === Ascii.CloseBracket;
  const fits = seen === bytes.length || mayFollow;
  // In ASCII, each closing bracket is two above its opening bracket.
  return { end: fits && bytes[end - 1] === bytes[start] + 2 ? end : undefined, seen };
}
