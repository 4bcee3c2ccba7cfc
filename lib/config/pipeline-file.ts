import { readdir, readFile } from 'node:fs/promises';
import { dirname, join, parse, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Document, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from 'yaml';
import { EtlError, messageOf, systemCode } from '../core/errors.js';
import { suggest } from '../core/suggest.js';
import { decodeWhole } from '../sources/decode.js';
import { Mistake, type Place } from './mistake.js';
import { compilePipeline, type Pipeline } from './pipeline.js';

const BUNDLED = fileURLToPath(new URL('../../pipelines', import.meta.url));
const VARIABLE = /\$(\$?)\{(\w+)(?::?-([^}]*))?\}/g;

/** Reads a bundled pipeline by its name, or a YAML file. */
export async function readPipeline(nameOrFile: string, environment = process.env): Promise<Pipeline> {
  const bundled = (await readdir(BUNDLED)).map((file) => parse(file).name);
  const file = bundled.includes(nameOrFile) ? join(BUNDLED, `${nameOrFile}.yaml`) : nameOrFile;
  const bytes = await readFile(file).catch((cause: unknown) => {
    const reason = systemCode(cause) === 'ENOENT' ? 'there is no such file or bundled pipeline.' : messageOf(cause);
    throw new EtlError('ETL_PIPELINE', reason, { position: { source: file }, hint: suggest(file, bundled), cause });
  });

  const lineCounter = new LineCounter();
  const fail = (offset: number, reason: string, hint?: string): never => {
    throw new EtlError('ETL_PIPELINE', reason, {
      hint,
      position: { source: file, line: lineCounter.linePos(offset).line },
    });
  };
  const text = (await decodeWhole(bytes)).replace(/\r\n?/g, '\n');
  const document = parseDocument(text, { lineCounter, prettyErrors: false, merge: true });
  const notYaml = (offset: number, reason: string): never =>
    fail(
      offset,
      `this is not valid YAML: ${reason}.`,
      'Check the indentation, and put values with @ * { or : in quotes.',
    );
  // After a key without a value, the next key is said to start where that one ends.
  for (const { pos, message } of document.errors)
    notYaml(pos[0] + Math.max(0, text.slice(pos[0]).search(/\S/)), message);
  if (!document.contents) fail(0, 'the file is empty.', 'A pipeline needs at least tables.');
  // Variables go into values that are already parsed, so that what they hold can never change the structure.
  visit(document, {
    Alias(_, alias) {
      if (!alias.resolve(document)) notYaml(alias.range![0], `no &${alias.source} comes before *${alias.source}`);
    },
    Scalar(role, scalar) {
      if (typeof scalar.value === 'symbol' || (scalar.value === null && role !== 'key')) return;
      scalar.value = (scalar.source ?? '').replace(
        VARIABLE,
        (whole, escaped: string, name: string, fallback?: string) => {
          if (escaped) return whole.slice(1);
          const hint = `Set it, or give it a default: \${${name}:-value}.`;
          const value = Object.hasOwn(environment, name) ? environment[name] : undefined;
          return (value || (fallback ?? value)) ?? fail(scalar.range![0], `the variable ${name} is not set.`, hint);
        },
      );
    },
  });

  try {
    const pipeline = await compilePipeline(document.toJS(), parse(file).name, dirname(file));
    return { ...pipeline, file: file === nameOrFile ? resolve(file) : nameOrFile };
  } catch (error) {
    if (error instanceof ReferenceError) return notYaml(0, error.message);
    if (!(error instanceof Mistake)) throw error;
    const keys = error.place.filter((key) => typeof key === 'string').join('.');
    return fail(offsetOf(document, error.place), keys ? `${keys}: ${error.message}` : error.message, error.hint);
  }
}

/** Where a place is written, or else the nearest one around it. */
function offsetOf(document: Document, place: Place): number {
  let node: unknown = document.contents;
  let offset = 0;
  for (const key of place) {
    if (typeof key === 'number' && !isSeq(node)) continue;
    const pair = isMap(node) ? node.items.find((item) => isScalar(item.key) && item.key.value === key) : undefined;
    const found = isSeq(node) ? node.items[key as number] : pair?.key;
    if (!isNode(found)) break;
    offset = found.range![0];
    node = pair ? pair.value : found;
  }
  return offset;
}
