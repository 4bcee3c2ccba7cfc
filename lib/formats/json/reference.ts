import { jsonParser, type Token } from 'stream-json/core/parser.js';
import { Field, Flag, Node, type RecordTree } from '../../core/record-tree.js';
import type { ReferenceParser } from '../base-reader.js';

/** Assembles a value from the tokens of stream-json, which keep each number as it was written. */
export function jsonReference(tree: RecordTree): ReferenceParser {
  const { text, names } = tree;
  return (record) => {
    const tokenize = jsonParser({ streamValues: false, maxDepth: Infinity, maxPackedLength: Infinity });
    // The added space ends a final number, so the parser need not be flushed.
    const output = tokenize(`${record.toString()} `) as { values?: Token[] };
    let parent: number = Node.Document;
    let key = '';
    const add = (flags: number, value = ''): number => {
      const start = text.length;
      text.text(value);
      return tree.add(names.idOf(tree.has(parent, Flag.Object) ? key : ''), parent, flags, start, text.length);
    };
    for (const token of output.values ?? []) {
      if (token.name === 'keyValue') key = token.value;
      else if (token.name === 'startObject') parent = add(Flag.Object | Flag.Branch);
      else if (token.name === 'startArray') parent = add(Flag.List | Flag.Branch);
      else if (token.name === 'stringValue') add(Flag.String, token.value);
      else if (token.name === 'nullValue') add(Flag.Null);
      else if ('value' in token) add(Flag.Literal, String(token.value));
      else {
        tree.close(parent);
        parent = tree.nodes[parent + Field.Parent];
      }
    }
    if (parent !== Node.Document || tree.top === Field.Size) throw new Error('the value is not whole.');
  };
}
