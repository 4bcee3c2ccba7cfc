/** The ways in which a node can be read as a string. */
import { isNamespaceDeclaration } from '../core/names.js';
import { Field, Flag, type RecordTree } from '../core/record-tree.js';

const XML_ESCAPES: Record<string, string> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  '\t': '&#9;',
  '\n': '&#10;',
  '\r': '&#13;',
};

export function escapeXmlText(text: string): string {
  return text.replace(/[&<>\r]/g, (found) => XML_ESCAPES[found]);
}

export function escapeXmlAttribute(text: string): string {
  return text.replace(/[&<"\t\n\r]/g, (found) => XML_ESCAPES[found]);
}

export function elements(tree: RecordTree, node: number): number[] {
  return childrenWith(tree, node, 0);
}

export function attributes(tree: RecordTree, node: number): number[] {
  return childrenWith(tree, node, Flag.Attribute);
}

function childrenWith({ nodes }: RecordTree, node: number, attributeFlag: number): number[] {
  const found = [];
  for (let child = node + Field.Size; child < nodes[node + Field.End]; child = nodes[child + Field.End]) {
    if ((nodes[child + Field.Flags] & Flag.Attribute) === attributeFlag) found.push(child);
  }
  return found;
}

/** All the text in the node, in order. A JSON object or array gives its JSON. */
export function allText(tree: RecordTree, node: number): string {
  if (tree.has(node, Flag.List | Flag.Object)) return asJson(tree, node);
  if (!tree.has(node, Flag.Branch)) return tree.lead(node);
  return elements(tree, node).reduce((text, child) => text + allText(tree, child) + tree.tail(child), tree.lead(node));
}

/** Joins the texts of a node's children, such as paragraphs. A node that has text of its own gives `allText`. */
export function separatedText(tree: RecordTree, node: number, separator: string): string {
  if (!tree.has(node, Flag.Branch) || ownText(tree, node).trim() !== '') return allText(tree, node);
  const parts = elements(tree, node).map((child) => allText(tree, child).trim());
  return parts.filter((part) => part !== '').join(separator);
}

/** The text of the node that is not inside a child element. */
export function ownText(tree: RecordTree, node: number): string {
  return elements(tree, node).reduce((text, child) => text + tree.tail(child), tree.lead(node));
}

export function innerXml(tree: RecordTree, node: number): string {
  return elements(tree, node).reduce(
    (xml, child) => {
      const name = tree.nameOf(child);
      const pairs = attributes(tree, child).map(
        (attribute) => ` ${tree.nameOf(attribute).slice(1)}="${escapeXmlAttribute(tree.lead(attribute))}"`,
      );
      const inner = innerXml(tree, child);
      return `${xml}<${name}${pairs.join('')}${inner ? `>${inner}</${name}>` : '/>'}${escapeXmlText(tree.tail(child))}`;
    },
    escapeXmlText(tree.lead(node)),
  );
}

/** The node's structure. From XML, attributes are `@name`, text beside them is `#text`, and repeats are arrays. */
export function asJson(tree: RecordTree, node: number): string {
  if (tree.has(node, Flag.Null)) return 'null';
  if (tree.has(node, Flag.Literal)) return tree.lead(node);
  const children = tree.children(node).filter((child) => !isNamespaceDeclaration(tree.nameOf(child)));
  if (tree.has(node, Flag.List)) return `[${children.map((child) => asJson(tree, child)).join(',')}]`;
  if (children.length === 0 && !tree.has(node, Flag.Object)) return JSON.stringify(tree.lead(node));

  const members = new Map<string, string[]>();
  for (const child of children) {
    const name = tree.nameOf(child);
    if (!members.has(name)) members.set(name, []);
    members.get(name)!.push(asJson(tree, child));
  }
  if (ownText(tree, node).trim() !== '') members.set('#text', [JSON.stringify(allText(tree, node))]);
  const pairs = Array.from(members, ([name, values]) => {
    return `${JSON.stringify(name)}:${values.length === 1 ? values[0] : `[${values.join(',')}]`}`;
  });
  return `{${pairs.join(',')}}`;
}
