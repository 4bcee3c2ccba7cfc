import { DedupStatus } from '../core/batch.js';
import { doubled } from '../core/byte-writer.js';
import { cellEnd, cellStart } from '../core/copy-text.js';
import { recordTag } from '../core/names.js';
import { Field, Flag, type RecordTree } from '../core/record-tree.js';
import { cellIndex, type TableSchema } from '../core/schema.js';
import { CellWriter, missingValue } from './cell-writer.js';
import { type EnvelopeCell, envelopeCellOf } from './envelope-cells.js';
import type { TableMapping } from './mapping.js';
import { encloses } from './path.js';
import { RowBuffer } from './row-buffer.js';
import { RowWriter } from './row-writer.js';
import { Selector } from './selector.js';
import { compileConditions, type Scope } from './values.js';

/** A cell that is copied from the row of another table. */
interface CopiedCell {
  parent: TableMapper;
  cell: number;
  /** The cell is the last of the parent's key. */
  endsKey: boolean;
  /** The cell is the parent's generated id, which at this stage is the index of the parent's row in the record. */
  isId: boolean;
  /** The parent's node contains this row's node. If the parent's node gave no row, this table gets no row either. */
  enclosing: boolean;
  /** The parent row of the current row, or -1. */
  row: number;
}

/** Above this many rows in one record, a Set finds equal keys faster than comparing all pairs. */
const MAX_PAIRWISE_ROWS = 32;

/** Makes the rows of one table from the current record. */
export class TableMapper {
  readonly rows: RowBuffer;
  /** The first row of the current record. */
  firstRow = 0;
  private readonly schema: TableSchema;
  private readonly each: Selector | undefined;
  /** False if `each` is shared with an earlier table, which has already selected the nodes. */
  private readonly runsSelector: boolean;
  private readonly where: (() => boolean) | undefined;
  private readonly writer: RowWriter;
  private readonly keyed: boolean;
  private readonly copies: (CopiedCell | undefined)[];
  private readonly envelopeCells: (EnvelopeCell | undefined)[];
  private readonly parents: CopiedCell[];
  /** The innermost parent below the record. The row index restarts with each row of this parent. */
  private readonly indexParent: CopiedCell | undefined;
  private readonly owner: TableMapper | undefined;
  private readonly recordName: number;
  /**
   * The node of each row of the current record, in ascending order, so a child table finds its parent by binary search.
   */
  private rowNodes: Int32Array = new Int32Array(64);

  constructor(
    readonly mapping: TableMapping,
    private readonly scope: Scope,
    earlier: TableMapper[],
    /** The id of the input's kind of document, if the load keeps track of it. */
    document: string | undefined,
  ) {
    const { schema, each, record } = mapping;
    const named = (name: string): TableMapper => earlier.find((table) => table.schema.name === name)!;
    this.schema = schema;
    this.rows = new RowBuffer(schema.key.length > 0 || schema.owner !== undefined);
    const sameEach = earlier.find(
      ({ mapping: other }) =>
        each !== undefined &&
        other.each === each &&
        other.record === record &&
        other.schema.document === schema.document,
    );
    this.each = each === undefined ? undefined : (sameEach?.each ?? new Selector(scope.tree, each));
    this.runsSelector = sameEach === undefined;
    this.where = compileConditions(mapping.where, scope);
    this.owner = schema.owner && named(schema.owner.table);
    this.recordName = record === undefined ? -1 : scope.tree.names.idOf(recordTag(record));
    this.keyed = schema.key.length > 0;
    const writers = mapping.columns.map(({ value, ...rest }, cell) => {
      return value && new CellWriter(schema, schema.columns[cell], { value, ...rest }, scope);
    });
    this.envelopeCells = schema.columns.map((column) => envelopeCellOf(column, document, scope.tree.origin));
    this.copies = schema.columns.map(({ reference, serial, enclosing }, index) => {
      if (!reference?.copied || enclosing || writers[index]) return undefined;
      const parent = named(reference.table);
      const cell = cellIndex(parent.schema, reference.column);
      return {
        parent,
        cell,
        endsKey: cell === parent.schema.key.length - 1,
        isId: serial !== undefined,
        enclosing: encloses(parent.mapping.each, each),
        row: -1,
      };
    });
    // Of two paths that enclose this table's path, the longer is the deeper.
    const depth = ({ parent, enclosing }: CopiedCell): number =>
      enclosing && parent.mapping.each !== each ? (parent.mapping.each?.length ?? 0) : -1;
    this.parents = this.copies.filter((copy) => copy !== undefined).sort((a, b) => depth(b) - depth(a));
    this.indexParent = this.parents.find((copy) => depth(copy) > 0);

    this.writer = new RowWriter(writers, this, schema.key.length, scope);
  }

  /** Adds the rows of the scope's record, which is number `record` of its segment. */
  map(record: number): void {
    const { scope, each } = this;
    const { origin } = scope.tree;
    if (this.recordName >= 0) {
      const name = scope.tree.nodes[scope.record + Field.Name];
      if (name !== this.recordName && scope.tree.names.locals[name] !== this.recordName) return;
    }
    const count = each === undefined ? 1 : this.runsSelector ? each.select(scope.record, scope.record) : each.count;
    for (let found = 0, index = 0, parentRow = -1; found < count; found++) {
      scope.here = each === undefined ? scope.record : each.found[found];
      if ((each !== undefined && !each.findsEntries && isAbsent(scope.tree, scope.here)) || !this.findParents())
        continue;
      if (this.indexParent !== undefined && this.indexParent.row !== parentRow) {
        parentRow = this.indexParent.row;
        index = 0;
      }
      scope.index = scope.here === origin.node ? origin.index : index++;
      scope.row = this.rows.count - this.firstRow;
      if (this.where === undefined || this.where()) this.addRow(record);
    }
    if (this.owner !== undefined && this.rows.count > this.firstRow) this.tieToOwner(this.owner);
  }

  private findParents(): boolean {
    const { parents } = this;
    for (let index = 0; index < parents.length; index++) {
      const copy = parents[index];
      const { parent } = copy;
      if (!copy.enclosing) copy.row = parent.rows.count > parent.firstRow ? parent.firstRow : -1;
      else if ((copy.row = parent.enclosingRow(this.scope.here)) < 0) return false;
    }
    return true;
  }

  private enclosingRow(node: number): number {
    let low = 0;
    let high = this.rows.count - this.firstRow;
    if (this.each === undefined) return high === 0 ? -1 : this.firstRow;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.rowNodes[middle] <= node) low = middle + 1;
      else high = middle;
    }
    const { nodes } = this.scope.tree;
    // Only a `//` path gives nested rows, where an earlier row than the nearest may be the one that encloses the node.
    while (--low >= 0) if (node < nodes[this.rowNodes[low] + Field.End]) return this.firstRow + low;
    return -1;
  }

  private addRow(record: number): void {
    const { rows, scope } = this;
    const keyEnd = this.writer.write(rows.out);
    const row = rows.add(record);
    if (this.keyed) rows.hashKey(row, keyEnd);
    if (scope.tree.has(scope.here, Flag.Opened | Flag.Continued)) {
      rows.mark(row, scope.tree.has(scope.here, Flag.Opened) ? DedupStatus.Opened : DedupStatus.Continued);
    }
    if (row - this.firstRow === this.rowNodes.length) this.rowNodes = doubled(this.rowNodes);
    this.rowNodes[row - this.firstRow] = scope.here;
  }

  /** Called by RowWriter to write a cell that is copied from a parent row, or that says where the record lies. */
  copyCell(cell: number): void {
    const copy = this.copies[cell];
    const { out } = this.rows;
    if (copy === undefined) return this.envelopeCells[cell]!(out);
    const { parent, cell: parentCell, endsKey, isId, row } = copy;
    if (row < 0) out.text('\\N');
    else if (isId) out.digits(row - parent.firstRow);
    else {
      const { bytes, words } = parent.rows.out;
      const from = cellStart(bytes, parent.rows.startOf(row), parentCell);
      out.copyWords(words, from, endsKey ? parent.rows.keyEnds[row] : cellEnd(bytes, from));
    }
    if (row < 0 && this.schema.columns[cell].required) {
      throw missingValue(this.schema, this.schema.columns[cell], `the row of ${parent.schema.name}`);
    }
  }

  /**
   * Gives the record's rows their owner's hashes, because they are deduplicated together with the owner. Before that,
   * marks the keys that repeat within the record.
   */
  private tieToOwner(owner: TableMapper): void {
    const { rows, firstRow } = this;
    const { hashes, count } = rows;
    if (this.keyed) {
      const seen = count - firstRow > MAX_PAIRWISE_ROWS ? new Set<number>() : undefined;
      for (let row = firstRow; row < count; row++) {
        const hash = hashes[2 * row];
        // The size is unchanged if the hash was already in the set. This saves a second look-up.
        let repeated = seen !== undefined && seen.size === seen.add(hash).size;
        for (let other = firstRow; seen === undefined && other < row; other++) repeated ||= hashes[2 * other] === hash;
        if (repeated) rows.mark(row, DedupStatus.Maybe);
      }
    }
    for (let row = firstRow; row < count; row++) {
      hashes[2 * row] = owner.rows.hashes[2 * owner.firstRow];
      hashes[2 * row + 1] = owner.rows.hashes[2 * owner.firstRow + 1];
    }
  }
}

/** A JSON member that is `null` gives no row, whereas a `null` item of an array gives one. Nor does the stand-in for an earlier part. */
function isAbsent(tree: RecordTree, node: number): boolean {
  if (!tree.has(node, Flag.Null)) return false;
  return tree.names.prefixed ? tree.has(node, Flag.Continued) : !tree.has(tree.nodes[node + Field.Parent], Flag.List);
}
