import { isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import { EtlError, type Position } from '../../core/errors.js';
import type { Written, WrittenField } from './document.js';

/** As in pipeline files: `${name}`, `${name:-default}`, and `$${name}` for the text itself. */
const VARIABLE = /(\$?\$\{[\w.-]+(?::-[^}]*)?\})/;

/** Parses YAML into the form that HOCON has, so that variables mean the same in both. */
export function parseYaml(text: string, source: string): Written {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, prettyErrors: false });
  const positionAt = (offset: number): Position => ({ source, line: lineCounter.linePos(offset).line });
  const fail = (reason: string, position: Position): never => {
    const hint = 'Check the indentation, and put values with @ * { or : in quotes.';
    throw new EtlError('ETL_JOB', `this is not valid YAML: ${reason}.`, { position, hint });
  };
  for (const { pos, message } of document.errors) fail(message, positionAt(pos[0]));

  const done = new Map<unknown, Written>();
  const convert = (node: unknown): Written => {
    const written = read(node, positionAt(isNode(node) ? node.range![0] : 0));
    done.set(node, written);
    return written;
  };
  const read = (node: unknown, position: Position): Written => {
    if (isAlias(node)) {
      return done.get(node.resolve(document)) ?? fail(`no &${node.source} ends before *${node.source}`, position);
    }
    if (isSeq(node)) return { kind: 'list', items: node.items.map(convert), position };
    if (isScalar(node)) return node.value === null ? { kind: 'text', text: null } : scalar(node.source!, position);
    if (!isMap(node)) return { kind: 'text', text: null };
    const fields = node.items.map(({ key, value }) => ({
      path: [isScalar(key) ? key.source! : fail('a key is not plain text', position)],
      value: convert(value),
    }));
    const isMerge = ({ path }: WrittenField): boolean => path[0] === '<<';
    const inherited = fields.filter(isMerge).flatMap(({ value }) => mergedFields(value));
    return { kind: 'object', fields: [...inherited, ...fields.filter((field) => !isMerge(field))], position };
  };
  return convert(document.contents);
}

function mergedFields(value: Written): WrittenField[] {
  if (value.kind === 'list') return value.items.toReversed().flatMap(mergedFields);
  return value.kind === 'object' ? value.fields : [];
}

function scalar(text: string, position: Position): Written {
  const parts = text.split(VARIABLE).flatMap((piece, at): Written[] => {
    if (at % 2 === 0) return piece ? [{ kind: 'text', text: piece }] : [];
    if (piece.startsWith('$$')) return [{ kind: 'text', text: piece.slice(1) }];
    const [, name, fallback] = /^\$\{([^:]+)(?::-(.*))?\}$/s.exec(piece)!;
    return [{ kind: 'variable', path: name.split('.'), fallback, position }];
  });
  return parts.length > 1 ? { kind: 'joined', parts, position } : (parts[0] ?? { kind: 'text', text });
}
