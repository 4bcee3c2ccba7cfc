import { Piece } from '../../core/origin.js';
import { Flag, Node } from '../../core/record-tree.js';
import { skipByteOrderMarks } from '../lines.js';
import { closeAncestors } from '../parts.js';
import { BAD_ENCODING, ReadStep } from '../reader.js';
import { CsvReader } from './csv-reader.js';

const TITLE_FIELD = 'title';

/** A CsvReader that hands out the title lines as the start of a document, which the rows then belong to. */
export class CsvPartReader extends CsvReader {
  /** The ledger adds the id of the document's row to the context, which must therefore be JSON. */
  override context(): string {
    return this.state === '' ? '' : `{"frames":[],"state":"${this.state}"}`;
  }

  override next(): ReadStep {
    const { origin } = this.tree;
    if (this.state === '' && this.options.skipLines > 0) return this.readTitle();
    origin.piece = Piece.Record;
    origin.node = Node.None;
    origin.section = '';
    return super.next();
  }

  override blankRecord(): number {
    return this.tree.origin.piece === Piece.Record ? super.blankRecord() : this.assemble('');
  }

  private readTitle(): ReadStep {
    if (!this.skipPreamble()) return ReadStep.Done;
    const { chunk, position } = this;
    const { origin } = this.tree;
    this.unmapped.clear();
    this.start = skipByteOrderMarks(chunk, 0);
    this.end = position;
    this.lastPart = { context: '', opens: true };
    origin.piece = Piece.DocumentStart;
    origin.section = undefined;
    if (!this.isValid(this.start, position)) return this.reject(position, BAD_ENCODING);
    this.assemble(this.titleIn(chunk.toString('utf8', this.start, position)));
    return ReadStep.Record;
  }

  /** Spreadsheets fill each line up with separators. */
  private titleIn(lines: string): string {
    const { separator } = this.options;
    const withoutPadding = (line: string): string => {
      while (line.endsWith(separator)) line = line.slice(0, -separator.length);
      return line;
    };
    return lines
      .split(/\r\n?|\n/)
      .map(withoutPadding)
      .join('\n')
      .trim();
  }

  private assemble(title: string): number {
    const { tree } = this;
    this.resetTree();
    const root = tree.add(tree.names.idOf(''), Node.Document, Flag.Branch | Flag.Object | Flag.Opened, 0, 0);
    const start = tree.text.length;
    tree.text.text(title);
    if (title !== '') tree.add(tree.names.idOf(TITLE_FIELD), root, Flag.String, start, tree.text.length);
    tree.origin.node = root;
    closeAncestors(tree, root);
    return root;
  }
}
