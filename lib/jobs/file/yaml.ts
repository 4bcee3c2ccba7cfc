import { isAlias, isMap, isNode, isScalar, isSeq } from 'yaml';
import { parseYamlText } from '../../config/yaml/yaml-text.js';
import type { Position } from '../../core/errors.js';
import type { ConfigField, ConfigNode } from './config-node.js';

/** As in pipeline files: `${name}`, `${name:-default}`, and `$${name}` for a literal `${name}`. */
const VARIABLE = /(\$?\$\{[\w.-]+(?::-[^}]*)?\})/;

/** Parses YAML into the same syntax tree as HOCON, so that variables mean the same in both. */
export function parseYaml(text: string, source: string): ConfigNode {
  const { document, positionAt, notYaml } = parseYamlText(text, source, 'ETL_JOB');
  const converted = new Map<unknown, ConfigNode>();
  const convert = (node: unknown): ConfigNode => {
    const result = read(node, isNode(node) ? node.range![0] : 0);
    converted.set(node, result);
    return result;
  };
  const read = (node: unknown, offset: number): ConfigNode => {
    const position = positionAt(offset);
    if (isAlias(node)) {
      return converted.get(node.resolve(document)) ?? notYaml(offset, `no &${node.source} ends before *${node.source}`);
    }
    if (isSeq(node)) return { kind: 'list', items: node.items.map(convert), position };
    if (isScalar(node)) return node.value === null ? { kind: 'text', text: null } : scalar(node.source!, position);
    if (!isMap(node)) return { kind: 'text', text: null };
    const fields = node.items.map(({ key, value }) => ({
      path: [isScalar(key) ? key.source! : notYaml(offset, 'a key is not plain text')],
      value: convert(value),
    }));
    const isMerge = ({ path }: ConfigField): boolean => path[0] === '<<';
    // In YAML a key replaces an inherited key entirely, whereas HOCON would merge two objects.
    const inherited = fields.filter(isMerge).flatMap(({ value }) => mergedFields(value));
    const byKey = new Map(
      [...inherited, ...fields.filter((field) => !isMerge(field))].map((field) => [field.path[0], field]),
    );
    return { kind: 'object', fields: [...byKey.values()], position };
  };
  return convert(document.contents);
}

function mergedFields(value: ConfigNode): ConfigField[] {
  if (value.kind === 'list') return value.items.toReversed().flatMap(mergedFields);
  return value.kind === 'object' ? value.fields : [];
}

function scalar(text: string, position: Position): ConfigNode {
  const parts = text.split(VARIABLE).flatMap((piece, at): ConfigNode[] => {
    if (at % 2 === 0) return piece ? [{ kind: 'text', text: piece }] : [];
    if (piece.startsWith('$$')) return [{ kind: 'text', text: piece.slice(1) }];
    const [, name, fallback] = /^\$\{([^:]+)(?::-(.*))?\}$/s.exec(piece)!;
    return [{ kind: 'variable', path: name.split('.'), fallback, position }];
  });
  return parts.length > 1 ? { kind: 'joined', parts, position } : (parts[0] ?? { kind: 'text', text });
}
