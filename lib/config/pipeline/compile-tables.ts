import { recordTag, withoutPrefix } from '../../core/names.js';
import { type ColumnSchema, type Owner, serialOf, type TableSchema } from '../../core/schema.js';
import { suggest } from '../../core/suggest.js';
import type { ColumnMapping, TableMapping } from '../../mapping/mapping.js';
import { parsePath, quoteStep } from '../../mapping/path.js';
import { compileFormat } from '../../mapping/temporal.js';
import { at, ConfigError, type KeyPath } from '../config-error.js';
import { checkMerging, defaultType, identitiesOf, needsIdentities } from './compile-merging.js';
import { hasSource, type ValueCompiler } from './compile-values.js';
import type { ColumnSpec, PipelineSpec, TableSpec } from './pipeline-schema.js';

/** The types that each of these keys can apply to. */
const TYPE_KEYS = {
  length: ['text'],
  precision: ['decimal'],
  scale: ['decimal'],
  format: ['date', 'timestamp'],
  zone: ['timestamp'],
};

/** Compiles the tables of a pipeline, each after those that it references. */
export class TableCompiler {
  private readonly done = new Map<string, TableMapping>();
  private readonly underWay = new Set<string>();

  constructor(
    private readonly pipeline: PipelineSpec,
    private readonly values: ValueCompiler,
  ) {}

  all(): TableMapping[] {
    const names = Object.keys(this.pipeline.tables);
    if (names.length === 0) throw new ConfigError(['tables'], 'there is no table.');
    checkDistinct(names, ['tables']);
    for (const name of names) this.table(name);
    const tables = [...this.done.values()];
    if (!this.pipeline.identity) return tables;

    const identity = this.values.value(this.pipeline.identity, ['identity']);
    if (!tables.some(({ schema }) => schema.merging)) {
      throw new ConfigError(
        ['identity'],
        'no table merges its rows.',
        'To have one row for each record, give its table a key.',
      );
    }
    const identities = tables
      .filter(({ schema }) => needsIdentities(schema))
      .map((each) => identitiesOf(each, identity));
    checkDistinct([...names, ...identities.map(({ schema }) => schema.name)], ['tables']);
    return [...tables, ...identities];
  }

  private table(name: string): TableMapping {
    if (this.done.has(name)) return this.done.get(name)!;
    const place = ['tables', name];
    const spec = this.pipeline.tables[name];
    this.check(name, spec, place);
    this.underWay.add(name);

    const key = spec.key ?? [];
    const declared = Object.keys(spec.columns);
    const order = [...key, ...declared.filter((column) => !key.includes(column))];
    const columns = order.map((column) => {
      const basics = { name: column, position: declared.indexOf(column), required: key.includes(column) };
      return this.column(name, basics, spec.columns[column], [...place, 'columns', column]);
    });
    const json = columns.find(({ schema }) => schema.type === 'json' && key.includes(schema.name));
    if (json) throw new ConfigError([...place, 'key'], `${json.schema.name} is JSON, which cannot be in a key.`);

    const first = Object.keys(this.pipeline.tables).find((other) => this.pipeline.tables[other].record === spec.record);
    const schema: TableSchema = {
      name,
      columns: columns.map((each) => each.schema),
      key,
      keep: spec.keep,
      main: first === name,
    };
    if (schema.columns.some(({ merge }) => merge)) schema.merging = true;
    checkMerging(schema, place);
    checkIds(schema, spec, place);
    schema.owner = this.owner(schema, spec, place);
    const where = this.values.conditions(spec.where, [...place, 'where']);
    const mapping = {
      schema,
      record: spec.record,
      each: spec.each,
      where,
      columns: columns.map((each) => each.mapping),
    };
    this.underWay.delete(name);
    this.done.set(name, mapping);
    return mapping;
  }

  private check(name: string, { columns, key = [], each, record }: TableSpec, place: KeyPath): void {
    const declared = Object.keys(columns);
    if (name.startsWith('_etl_')) throw new ConfigError(place, 'names that start with _etl_ are reserved.');
    if (declared.length === 0) throw new ConfigError([...place, 'columns'], 'there is no column.');
    checkDistinct(declared, [...place, 'columns']);
    checkDistinct(key, [...place, 'key']);
    const unknown = key.find((column) => !declared.includes(column));
    if (unknown !== undefined)
      throw new ConfigError([...place, 'key'], `"${unknown}" is not a column.`, suggest(unknown, declared));
    const tagOf = (selector: string): string => withoutPrefix(recordTag(selector));
    if (record !== undefined && !this.pipeline.record?.some((other) => ['*', tagOf(record)].includes(tagOf(other)))) {
      throw new ConfigError(
        [...place, 'record'],
        `"${record}" is not a record of the pipeline.`,
        suggest(record, this.pipeline.record ?? []),
      );
    }
    at([...place, 'each'], () => parsePath(each ?? '.'));
  }

  private column(
    table: string,
    basics: Pick<ColumnSchema, 'name' | 'position' | 'required'>,
    spec: ColumnSpec,
    place: KeyPath,
  ): { schema: ColumnSchema; mapping: ColumnMapping } {
    const { type = defaultType(spec), length, precision, scale, format, zone, index, lookup, merge } = spec;
    const required = basics.required || spec.required === true;
    let schema: ColumnSchema = {
      ...basics,
      required,
      type,
      length,
      precision,
      scale,
      zoned: zone !== undefined,
      index,
      lookup,
      merge,
      list: spec.list === true || merge === 'distinct' || undefined,
    };
    if (spec.meta === 'id') schema = { ...schema, type: 'bigint', required: true, serial: table };
    if (spec.references) schema = { ...schema, ...this.reference(spec, [...place, 'references']) };

    for (const [key, types] of Object.entries(TYPE_KEYS)) {
      if (!(key in spec) || types.includes(schema.type)) continue;
      throw new ConfigError(
        [...place, key],
        `${key} does not apply to the type ${schema.type}.`,
        `Set type: ${types.join(' or ')}.`,
      );
    }
    if ((scale ?? 0) > (precision ?? 30))
      throw new ConfigError([...place, 'scale'], 'scale may be no larger than the precision, or than 30 without one.');
    if (lookup && Object.hasOwn(this.pipeline.tables, lookup.table)) {
      throw new ConfigError(
        [...place, 'lookup'],
        `${lookup.table} is filled by the look-up.`,
        'Take it out of tables.',
      );
    }
    format?.forEach((written) => at([...place, 'format'], () => compileFormat(written)));
    if (zone) at([...place, 'zone'], () => new Intl.DateTimeFormat('en', { timeZone: zone }));

    const implied = merge === 'count' ? { value: '1' } : { path: [quoteStep(basics.name)] };
    const source = hasSource(spec) ? spec : { ...spec, ...implied };
    const value = schema.reference?.copied ? undefined : this.values.value(source, place);
    return { schema, mapping: { value, onInvalid: spec.onInvalid ?? 'reject', formats: format, zone } };
  }

  /** The reference, and the type that the column takes from its parent. */
  private reference(spec: ColumnSpec, place: KeyPath): Partial<ColumnSchema> {
    const [, table, column] = /^(.+)\.([^.]+)$/s.exec(spec.references!)!;
    const copied = !hasSource(spec);
    if (spec.lookup) throw new ConfigError(place, 'references and lookup exclude each other.');
    if (copied && spec.clean)
      throw new ConfigError(place, 'a value that is copied from its parent cannot be cleaned.', 'Give it a path.');
    if (this.underWay.has(table)) {
      throw new ConfigError(
        place,
        `the reference to ${table} goes in a circle, so no table can be written first.`,
        'Make it a plain column.',
      );
    }
    if (!Object.hasOwn(this.pipeline.tables, table)) {
      if (!copied) return { reference: { table, column, keyIndex: 0, copied } };
      const hint = `${suggest(table, Object.keys(this.pipeline.tables))} For a table outside the pipeline, give the column a path.`;
      throw new ConfigError(place, `the pipeline has no table "${table}".`, hint);
    }

    const { key, columns } = this.table(table).schema;
    if (copied && serialOf(this.table(table).schema)?.name === column) {
      return { type: 'bigint', serial: table, reference: { table, column, keyIndex: 0, copied } };
    }
    const keyIndex = key.indexOf(column);
    if (keyIndex < 0) throw new ConfigError(place, `"${column}" is not in the key of ${table}.`, suggest(column, key));
    if (key.length > 1 && !copied)
      throw new ConfigError(place, `the key of ${table} has several columns.`, 'Leave out the path, to copy it.');
    if (columns[keyIndex].lookup)
      throw new ConfigError(place, `${spec.references} is a look-up.`, 'Use the same look-up here.');
    const { type, length, precision, scale, zoned } = columns[keyIndex];
    return { type, length, precision, scale, zoned, reference: { table, column, keyIndex, copied } };
  }

  private owner({ columns, key, merging }: TableSchema, { replace }: TableSpec, place: KeyPath): Owner | undefined {
    const copies = columns.filter(({ reference }) => reference?.copied);
    let owner: Owner | undefined;
    for (const parent of new Set(copies.map(({ reference }) => this.done.get(reference!.table)!))) {
      const { name: table, key: parentKey, main } = parent.schema;
      const byId = copies.find(({ serial }) => serial === table)?.reference!.column;
      const ownerColumns = byId ? [byId] : parentKey;
      const holders = ownerColumns.map((column) => {
        const holder = copies.find(({ reference }) => reference!.table === table && reference!.column === column);
        if (holder) return holder.name;
        throw new ConfigError(
          [...place, 'columns'],
          `a part of the key of ${table} is missing.`,
          `Add a column that references ${table}.${column}.`,
        );
      });
      const tied = key.length === 0 || holders.every((holder) => key.includes(holder));
      // A group is not one record's, and has no versions.
      if (main && parent.each === undefined && parentKey.length > 0 && tied && !merging && !parent.schema.merging)
        owner = { table, columns: holders, ownerColumns, replace: replace ?? key.length === 0 };
    }
    if (replace && !owner) {
      const hint = "Reference the key of the pipeline's first table, and have it in this table's key if there is one.";
      throw new ConfigError([...place, 'replace'], 'the rows of this table belong to no record.', hint);
    }
    // Rows that have no key and are not replaced are simply appended, however often their record comes.
    return key.length === 0 && !owner?.replace ? undefined : owner;
  }
}

/** Ids are given out as rows are written, so they cannot take part in deciding which rows to write. */
function checkIds({ name, columns, key, main }: TableSchema, { each }: TableSpec, place: KeyPath): void {
  const ids = columns.filter(({ serial }) => serial !== undefined);
  if (ids.filter(({ serial }) => serial === name).length > 1) throw new ConfigError(place, 'a table can have one id.');
  const sound = main && each === undefined && ids.every((id) => id.serial === name && !key.includes(id.name));
  if (key.length === 0 || ids.length === 0 || sound) return;
  const hint = "Only the record's own table can have both, and its id may not be in the key.";
  throw new ConfigError([...place, 'key'], 'this table cannot have a key, since it has generated ids.', hint);
}

function checkDistinct(names: string[], place: KeyPath): void {
  const folded = names.map((name) => name.toLowerCase());
  const twice = names.find((_, index) => folded.indexOf(folded[index]) < index);
  if (twice !== undefined)
    throw new ConfigError([...place, twice], `"${twice}" stands twice.`, 'Names must differ by more than case.');
}
