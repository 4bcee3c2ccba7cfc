import { readdir, readFile } from 'node:fs/promises';
import { join, parse } from 'node:path';
import { type Document, isMap, isNode, isPair, isScalar, isSeq, visit } from 'yaml';
import { EtlError, messageOf, systemCode } from '../../core/errors.js';
import { BUNDLED_PIPELINES } from '../../core/package.js';
import { suggest } from '../../core/suggest.js';
import { decodeWhole } from '../../sources/encoding/decode.js';
import { ConfigError, type KeyPath } from '../config-error.js';
import { parseYamlText } from './yaml-text.js';

/** `${NAME}`, `${NAME:-default}`, or the escaped form `$${NAME}`. */
const VARIABLE = /\$(\$?)\{(\w+)(?::?-([^}]*))?\}/g;

export interface YamlFile {
  path: string;
  has(key: string): boolean;
  /**
   * Passes the file's values to `compile`, and adds the line to any ConfigError that it throws. A variable that is not
   * set is an error, except under a top-level key in `optional`: that key is dropped, and `compile` gets the error.
   */
  compile<T>(
    compile: (written: unknown, unset: EtlError | undefined) => Promise<T> | T,
    optional?: string[],
  ): Promise<T>;
}

/** Reads a bundled file by its name, or any YAML file, and fills in the environment variables. */
export async function readYaml(nameOrFile: string, environment = process.env): Promise<YamlFile> {
  const bundled = (await readdir(BUNDLED_PIPELINES))
    .filter((file) => file.endsWith('.yaml'))
    .map((file) => parse(file).name);
  const file = bundled.includes(nameOrFile) ? join(BUNDLED_PIPELINES, `${nameOrFile}.yaml`) : nameOrFile;
  const bytes = await readFile(file).catch((cause: unknown) => {
    const reason = systemCode(cause) === 'ENOENT' ? 'there is no such file or bundled pipeline.' : messageOf(cause);
    throw new EtlError('ETL_PIPELINE', reason, { position: { source: file }, hint: suggest(file, bundled), cause });
  });

  const text = (await decodeWhole(bytes)).replace(/\r\n?/g, '\n');
  const { document, positionAt, notYaml } = parseYamlText(text, file, 'ETL_PIPELINE');
  const errorAt = (offset: number, reason: string, hint?: string): EtlError =>
    new EtlError('ETL_PIPELINE', reason, { hint, position: positionAt(offset) });
  const fail = (offset: number, reason: string, hint?: string): never => {
    throw errorAt(offset, reason, hint);
  };
  if (!document.contents) fail(0, 'the file is empty.', 'A pipeline needs tables, or a key such as table or rename.');
  const unset: { key: unknown; error: EtlError }[] = [];
  // Variables are filled in after parsing, so that the value of a variable can never change the file's structure.
  visit(document, {
    Alias(_, alias) {
      if (!alias.resolve(document)) notYaml(alias.range![0], `no &${alias.source} comes before *${alias.source}`);
    },
    Scalar(role, scalar, [, , topLevel]) {
      if (typeof scalar.value === 'symbol' || (scalar.value === null && role !== 'key')) return;
      scalar.value = (scalar.source ?? '').replace(
        VARIABLE,
        (whole, escaped: string, name: string, fallback?: string) => {
          if (escaped) return whole.slice(1);
          const hint = `Set it, or give it a default: \${${name}:-value}.`;
          const value = Object.hasOwn(environment, name) ? environment[name] : undefined;
          const filled = value || (fallback ?? value);
          if (filled !== undefined) return filled;
          const error = errorAt(scalar.range![0], `the variable ${name} is not set.`, hint);
          unset.push({ key: isPair(topLevel) && isScalar(topLevel.key) && topLevel.key.value, error });
          return whole;
        },
      );
    },
  });

  return {
    path: file,
    has: (key) => isMap(document.contents) && document.has(key),
    async compile(compile, optional = []) {
      for (const { key, error } of unset) {
        if (!optional.includes(key as string)) throw error;
        document.delete(key);
      }
      try {
        return await compile(document.toJS(), unset[0]?.error);
      } catch (error) {
        // The yaml package throws a ReferenceError for an alias that it cannot, or will not, expand.
        if (error instanceof ReferenceError) return notYaml(0, error.message);
        if (!(error instanceof ConfigError)) throw error;
        return fail(offsetOf(document, error.keyPath), error.fullReason, error.hint);
      }
    },
  };
}

/** The offset of a key in the file. If the key is missing, the offset of the nearest key that encloses it. */
function offsetOf(document: Document, keyPath: KeyPath): number {
  let node: unknown = document.contents;
  let offset = 0;
  for (const key of keyPath) {
    // A list of one item may be written without brackets.
    if (typeof key === 'number' && !isSeq(node)) continue;
    const pair = isMap(node) ? node.items.find((item) => isScalar(item.key) && item.key.value === key) : undefined;
    const found = isSeq(node) ? node.items[key as number] : pair?.key;
    if (!isNode(found)) break;
    offset = found.range![0];
    node = pair ? pair.value : found;
  }
  return offset;
}
