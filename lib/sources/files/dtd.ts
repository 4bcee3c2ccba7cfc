import { EtlError, formatCount } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import { Markup, MarkupLexer } from '../../formats/xml/markup.js';
import { decodeWhole } from '../encoding/decode.js';
import { cannotOpen, type Input } from '../input.js';
import { oneInput } from '../inputs.js';

const MAX_DTD_BYTES = 16 * MEGABYTE;
const SYSTEM_ID = /^<!DOCTYPE\s+\S+\s+(?:SYSTEM|PUBLIC\s+(?:"[^"]*"|'[^']*'))\s+(?:"([^"]*)"|'([^']*)')/i;

/**
 * The DTD that declares the input's entities: the file `named`, else the one that the DOCTYPE names, else, without a
 * DOCTYPE, every DTD in the input's folder. Of a system id only the base name counts, so no document can point
 * outside its own folder.
 */
export async function findDtdText(input: Input, head: Buffer, named?: string): Promise<string | undefined> {
  if (named !== undefined) return readText(await oneInput(named));

  const doctype = findDoctype(head);
  const [, double, single] = SYSTEM_ID.exec(doctype ?? '') ?? [];
  const baseName = (double ?? single)?.split(/[/\\]/).at(-1);
  if (doctype === undefined ? !usesEntities(head) : baseName === undefined) return undefined;

  const wanted = (name: string): boolean => (doctype === undefined ? /^[^.].*\.dtd$/i.test(name) : name === baseName);
  const files = (await input.beside?.(wanted, baseName))?.filter(({ size = 0 }) => size <= MAX_DTD_BYTES) ?? [];
  return files.length === 0 ? undefined : (await Promise.all(files.map(readText))).join('\n');
}

function findDoctype(head: Buffer): string | undefined {
  const lexer = new MarkupLexer(head, true);
  for (let at = lexer.find(0); at >= 0; at = lexer.find(lexer.end)) {
    const kind = lexer.read(at);
    if (kind === Markup.Doctype) return head.toString('utf8', at, lexer.end);
    if (kind !== Markup.Comment && kind !== Markup.Instruction) break;
  }
  return undefined;
}

/** Whether there is a reference that XML does not define by itself. */
function usesEntities(head: Buffer): boolean {
  return /&(?!#|(?:amp|lt|gt|quot|apos);)[^\s&;<]+;/.test(head.toString('latin1'));
}

async function readText(dtd: Input): Promise<string> {
  const stream = dtd.open();
  const pieces = [];
  let length = 0;
  try {
    for await (const piece of stream) {
      length += piece.length;
      if (length > MAX_DTD_BYTES) throw new Error(`it has more than ${formatCount(MAX_DTD_BYTES)} bytes`);
      pieces.push(Buffer.from(piece));
    }
    return await decodeWhole(Buffer.concat(pieces));
  } catch (cause) {
    throw cause instanceof EtlError ? cause : cannotOpen(dtd.name, cause);
  } finally {
    stream.destroy();
  }
}
