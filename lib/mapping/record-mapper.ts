import { type EncodedRows, RecordStatus } from '../core/batch.js';
import type { Cell } from '../core/copy-text.js';
import { isOutsideRecords } from '../core/origin.js';
import type { RecordTree } from '../core/record-tree.js';
import { loadFunctions } from './clean.js';
import { Digests } from './digest.js';
import type { Mapping } from './mapping.js';
import { TableMapper } from './table-mapper.js';
import { compileConditions, type Scope, valuesOf } from './values.js';

/** Turns the record in a tree into rows of all the tables. If any table fails, the record gives no rows at all. */
export class RecordMapper {
  private readonly scope: Scope;
  private readonly where: (() => boolean) | undefined;
  private readonly tables: TableMapper[] = [];
  /** The tables for the records, and those for what lies outside the records in this kind of document. */
  private readonly recordTables: TableMapper[];
  private readonly documentTables: TableMapper[];

  private constructor(mapping: Mapping, tree: RecordTree, document: string | undefined) {
    this.scope = {
      tree,
      digests: new Digests(tree),
      source: '',
      record: 0,
      here: 0,
      index: 0,
      row: 0,
      corrupt: null,
      rescued: null,
    };
    this.where = compileConditions(mapping.where, this.scope);
    for (const table of mapping.tables) this.tables.push(new TableMapper(table, this.scope, this.tables, document));
    this.recordTables = this.tables.filter(({ mapping }) => mapping.schema.document === undefined);
    this.documentTables = this.tables.filter(({ mapping }) => document && mapping.schema.document === document);
  }

  static async create(mapping: Mapping, tree: RecordTree, document?: string): Promise<RecordMapper> {
    await loadFunctions(valuesOf(mapping).flatMap(({ value }) => value.clean));
    return new RecordMapper(mapping, tree, document);
  }

  /** Discards the rows made so far. `source` is the name of the input that the next records come from. */
  reset(source: string): void {
    this.scope.source = source;
    for (const table of this.tables) table.rows.truncate(0);
  }

  /**
   * Maps the record at `root`, which is number `record` of its segment. If this throws a BadRecord, the record leaves
   * no rows. If `corrupt` is given (the record's raw text), bad values become NULL in the columns that are not
   * required.
   */
  map(root: number, record: number, corrupt: Cell = null, rescued: Cell = null): RecordStatus {
    const { scope } = this;
    const tables = isOutsideRecords(scope.tree.origin.piece) ? this.documentTables : this.recordTables;
    scope.record = scope.here = root;
    scope.corrupt = corrupt;
    scope.rescued = rescued;
    scope.digests.nextRecord();
    if (this.where !== undefined && !this.where()) return RecordStatus.Filtered;

    let status = RecordStatus.Filtered;
    let done = 0;
    try {
      while (done < tables.length) {
        const table = tables[done++];
        table.firstRow = table.rows.count;
        table.map(record);
        if (table.rows.count > table.firstRow) status = RecordStatus.Mapped;
      }
    } catch (error) {
      for (const table of tables.slice(0, done)) table.rows.truncate(table.firstRow);
      throw error;
    }
    return status;
  }

  /** Views of the rows made since `reset`, valid until the next call of `map` or `reset`. */
  rows(): EncodedRows[] {
    return this.tables.map((table) => table.rows.rows());
  }
}
