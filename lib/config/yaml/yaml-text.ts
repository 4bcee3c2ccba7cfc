import { type Document, LineCounter, parseDocument } from 'yaml';
import { type ErrorCode, EtlError, type Position } from '../../core/errors.js';

export interface YamlText {
  document: Document;
  positionAt(offset: number): Position;
  /** Throws the error for invalid syntax at this offset. */
  notYaml(offset: number, reason: string): never;
}

/** Parses a pipeline or a job, and throws an error with this `code` if it is not YAML. */
export function parseYamlText(text: string, source: string, code: ErrorCode): YamlText {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, prettyErrors: false, merge: true });
  const positionAt = (offset: number): Position => ({ source, line: lineCounter.linePos(offset).line });
  const notYaml = (offset: number, reason: string): never => {
    const hint = 'Check the indentation, and put values with @ * { or : in quotes.';
    throw new EtlError(code, `this is not valid YAML: ${reason}.`, { position: positionAt(offset), hint });
  };
  // After a key without a value, the parser reports the next key at the end of the line before. So skip white space.
  for (const { pos, message } of document.errors)
    notYaml(pos[0] + Math.max(0, text.slice(pos[0]).search(/\S/)), message);
  return { document, positionAt, notYaml };
}
