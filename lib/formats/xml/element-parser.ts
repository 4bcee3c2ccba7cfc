import { BadRecord, type Problem } from '../../core/errors.js';
import type { Limits } from '../../core/limits.js';
import { Node, type RecordTree } from '../../core/record-tree.js';
import { type Declarations, Entities, parseDeclarations } from './entities.js';
import { assembleWithSax } from './sax-tokenizer.js';
import { XmlScanner } from './scanner.js';

/** The two tokenizers, with the entities of the current document. */
export class ElementParser {
  private readonly scanner: XmlScanner;
  private entities: Entities;
  private doctype = '';

  /** `external` are the entities of an external DTD. */
  constructor(
    private readonly tree: RecordTree,
    private readonly external: Declarations,
    private readonly limits: Limits,
  ) {
    this.scanner = new XmlScanner(tree, limits.depth);
    this.entities = this.entitiesOf('');
  }

  useDoctype(doctype: string): void {
    if (doctype === this.doctype) return;
    this.doctype = doctype;
    this.entities = this.entitiesOf(doctype);
  }

  /** Reads the element at `start` of the chunk with the byte scanner. Returns its end, or a negative XmlScan. */
  scan(start: number, parent: number, mayNest: boolean): number {
    return this.scanner.scan(start, parent, this.entities, mayNest);
  }

  /** Reads the element with sax. Returns what is wrong with it, if anything is. */
  parse(xml: string, parent: number): Problem | undefined {
    try {
      assembleWithSax(xml, this.tree, parent, this.entities, this.limits.depth);
      return undefined;
    } catch (error) {
      if (error instanceof BadRecord) return error;
      throw error;
    }
  }

  /** The text with its entities resolved, or undefined if it is not well-formed. */
  decode(text: string): string | undefined {
    const { tree } = this;
    const node = tree.top;
    const decoded = this.parse(`<text>${text}</text>`, Node.Document) ? undefined : tree.lead(node);
    tree.top = node;
    return decoded;
  }

  private entitiesOf(doctype: string): Entities {
    return new Entities([parseDeclarations(doctype), this.external], this.limits.entityExpansion);
  }
}
